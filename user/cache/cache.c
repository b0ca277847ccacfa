#include "cache/cache.h"

#include <stdlib.h>

#include "cache/adverts.h"
#include "cache/names.h"

enum {
	/* The allocator's header, a share of the table, and a record in the holdings. */
	NODE_OVERHEAD_BYTES = 16 + 32 + 128,
	LEAF_OVERHEAD_BYTES = sizeof(struct pack),
	/* Items leave holes as they come and go: in the slabs, the heap and the indexes. */
	HOLES_ONE_IN = 8,
	LINE_BYTES = 64,
	WARMED_NODE_BYTES = sizeof(struct item) + NODE_MAX_ENTRIES * sizeof(struct entry),
};

static size_t feature_cost(size_t bytes)
{
	return bytes + bytes / HOLES_ONE_IN + (size_t)2 * INDEX_BYTES_PER_VALUE;
}

static size_t node_cost(size_t size, unsigned level)
{
	return sizeof(struct item) + size + size / HOLES_ONE_IN + NODE_OVERHEAD_BYTES +
	       (level == 1 ? LEAF_OVERHEAD_BYTES : 0);
}

size_t cache_cost(const struct item *item)
{
	return item->level ? node_cost(item->size, item->level)
	                   : feature_cost(record_bytes_for(item));
}

size_t cache_cost_with_leaf(const struct item *feature)
{
	return cache_cost(feature) +
	       node_cost(NODE_MAX_ENTRIES * sizeof(struct entry), 1) / NODE_MAX_ENTRIES;
}

size_t resident_cost(struct resident resident)
{
	return resident_is_node(resident) ? cache_cost(resident.node)
	                                  : feature_cost(record_bytes(resident_record(resident)));
}

void cache_init(struct cache *cache, size_t limit_bytes, struct holdings *holdings)
{
	*cache = (struct cache){ .occupancy.limit = limit_bytes, .holdings = holdings };
	list_init(&cache->recency);
	slabs_init(&cache->slabs, limit_bytes);
	replies_init(&cache->replies);
	adverts_init(cache);
	for (unsigned rank = 0; rank < RANKS; rank++)
		cache->hands[rank] = &cache->recency;
}

void cache_free(struct cache *cache)
{
	struct item *node;

	replies_free(cache);
	list_for_each(node, &cache->recency, residence.recency) {
		pack_release(node->residence.pack);
		node->residence = (struct residence){ 0 };
		item_release(node);
	}
	table_free(&cache->nodes);
	slabs_free(&cache->slabs);
	index_free(&cache->leaves);
	index_free(&cache->names);
	vector_free(&cache->newcomers);
	free(cache->refusals);
}

static uint32_t serial_hash(uint32_t layer, uint32_t id)
{
	return (uint32_t)mix64(table_key(layer, id));
}

static struct resident find_feature(const struct cache *cache, uint32_t layer, uint32_t id)
{
	uint32_t hash = serial_hash(layer, id), leaf_id;

	for (size_t probes = 0; (leaf_id = index_next(&cache->leaves, hash, &probes));) {
		struct item *leaf = cache_get(cache, layer, leaf_id);
		const struct entry *entry = leaf ? leaf->content : NULL;

		for_each_bit(place, leaf ? leaf->starts : 0)
			if (entry++->id == id && packed_places(leaf) & BIT(place))
				return (struct resident){ leaf, place };
	}
	return (struct resident){ 0 };
}

struct resident cache_find(const struct cache *cache, uint32_t layer, uint32_t id, unsigned level,
                           const struct hash *hash)
{
	struct resident found = level ? (struct resident){ cache_get(cache, layer, id), PLACE_SELF }
	                              : find_feature(cache, layer, id);

	if (level ? !item_is(found.node, level, hash)
	          : found.node && hash &&
	                    !hash_equal(hash, &item_entry(found.node, found.place)->hash))
		found.node = NULL;
	return found;
}

struct usage *cache_usage(const struct cache *cache, uint32_t layer, const struct item *item)
{
	struct resident resident = cache_find_item(cache, layer, item);

	return resident.node ? resident_usage(resident) : NULL;
}

struct item *cache_unpack_by_id(const struct cache *cache, uint32_t layer,
                                const struct wanted_feature *wanted)
{
	struct resident found = cache_find(cache, layer, wanted->entry->id, 0,
	                                   wanted->brief ? NULL : &wanted->entry->hash);

	return found.node ? record_unpack(resident_record(found),
	                                  item_entry(found.node, found.place), wanted->scratch)
	                  : NULL;
}

/* The addresses may lie past the end of the block, so they are not pointers. */
static inline void prefetch(const void *start, size_t bytes)
{
#pragma GCC unroll 20
	for (size_t at = 0; at < bytes; at += LINE_BYTES)
		/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
		__builtin_prefetch((const void *)((uintptr_t)start + at));
}

void cache_warm(const struct cache *cache, uint32_t layer, const struct item *node, uint32_t parts)
{
	const struct item *children[NODE_MAX_ENTRIES];
	unsigned count = 0;

	if (node->level == 1) {
		/* In a full form, parts are places. The CPU reads ahead for the rest of a record.
		 */
		for_each_bit(place, item_is_compact(node) ? 0 : parts & node->residence.held)
			prefetch(pack_record(node->residence.pack, place), (size_t)4 * LINE_BYTES);
		return;
	}
	for_each_bit(index, cache->nodes.count ? parts : 0)
		__builtin_prefetch(&cache->nodes.slots[table_home(
			&cache->nodes, table_key(layer, node->content[index].id))]);
	for_each_bit(index, parts) {
		children[count] = cache_get(cache, layer, node->content[index].id);
		if (children[count])
			prefetch(children[count++], WARMED_NODE_BYTES);
	}
	for (unsigned i = 0; i < count; i++)
		prefetch(children[i]->residence.pack, (size_t)2 * LINE_BYTES);
}

static void attach(struct cache *cache, struct item *parent, unsigned place)
{
	parent->residence.held |= BIT(place);
	adverts_update(cache, parent);
}

/* `heir` is the node that takes the child over, or NULL if the child is evicted. */
static void detach(struct cache *cache, struct item *parent, unsigned place,
                   const struct item *heir)
{
	parent->residence.superseded |= heir && heir->id > parent->id;
	parent->residence.held &= ~BIT(place);
	adverts_update(cache, parent);
}

static void set_parent(struct cache *cache, struct item *node, struct item *parent, unsigned place)
{
	struct residence *home = &node->residence;

	if (home->parent)
		detach(cache, home->parent, home->place, parent);
	home->parent = parent;
	home->place = (uint8_t)place;
	if (parent)
		attach(cache, parent, place);
	adverts_update(cache, node);
}

static void move_to_end(struct cache *cache, struct item *node)
{
	node->residence.moved = cache->clock;
	list_move_to_end(&cache->recency, &node->residence.recency);
}

static void unlist(struct cache *cache, struct item *item)
{
	struct list *member = &item->residence.recency;

	for (unsigned rank = 0; rank < RANKS; rank++)
		if (cache->hands[rank] == member)
			cache->hands[rank] = member->next;
	list_remove(member);
}

/* Changes what an item counts for in the cache's totals. */
static void recount(struct cache *cache, const struct usage *usage, size_t before, size_t after)
{
	cache->occupancy.bytes = cache->occupancy.bytes - before + after;
	cache->adopted_bytes += usage->arrival ? after - before : 0;
	cache->reused_bytes += usage_is_reused(usage) ? after - before : 0;
}

static void remove_feature(struct cache *cache, struct resident feature)
{
	struct item *leaf = feature.node;
	uint32_t layer = leaf->residence.layer, id = item_entry(leaf, feature.place)->id;

	index_remove(&cache->leaves, serial_hash(layer, id), leaf->id);
	index_remove(&cache->names, name_hash(layer, record_id(resident_record(feature))), id);
	pack_remove(&cache->slabs, &leaf->residence.pack, feature.place);
	detach(cache, leaf, feature.place, NULL);
	cache->occupancy.features--;
}

static void remove_node(struct cache *cache, struct item *node)
{
	for_each_bit(place, node->residence.held)
		cache_evict(cache, node->level == 1
		                           ? (struct resident){ node, place }
		                           : (struct resident){ cache_child(cache, node, place),
		                                                PLACE_SELF });
	node->residence.cached = false;
	set_parent(cache, node, NULL, 0);
	unlist(cache, node);
	table_remove(&cache->nodes, table_key(node->residence.layer, node->id));
	cache->occupancy.nodes--;
	item_release(node);
}

void cache_evict(struct cache *cache, struct resident resident)
{
	recount(cache, resident_usage(resident), resident_cost(resident), 0);
	if (resident_is_node(resident))
		remove_node(cache, resident.node);
	else
		remove_feature(cache, resident);
}

/* If memory has run out, the feature stays where it is, and is found there by its id. */
static void move_feature(struct cache *cache, struct resident from, struct item *leaf,
                         unsigned place)
{
	if (!pack_add_copy(&cache->slabs, &leaf->residence.pack, place, resident_record(from)))
		return;
	index_replace(&cache->leaves,
	              serial_hash(leaf->residence.layer, item_entry(leaf, place)->id),
	              from.node->id, leaf->id);
	pack_remove(&cache->slabs, &from.node->residence.pack, from.place);
	detach(cache, from.node, from.place, leaf);
	attach(cache, leaf, place);
}

/*
 * Versions share subtrees. Attach each cached child to its newest parent, so that the older
 * version's nodes can be evicted.
 */
static void adopt_children(struct cache *cache, struct item *node)
{
	for_each_bit(place, node->starts & ~node->residence.held) {
		const struct entry *entry = item_entry(node, place);
		struct resident child = { 0 };

		if (entry)
			child = cache_find(cache, node->residence.layer, entry->id,
			                   node->level - 1U, &entry->hash);
		if (!child.node ||
		    (resident_parent(child) && resident_parent(child)->id >= node->id))
			continue;
		if (resident_is_node(child))
			set_parent(cache, child.node, node, place);
		else
			move_feature(cache, child, node, place);
	}
}

static bool is_rooted(const struct cache *cache, const struct catalog *catalog, uint32_t layer,
                      const struct sighting *sighting)
{
	const struct item *parent = cache_get(cache, layer, sighting->parent);

	if (!sighting->parent)
		return sighting->item->level &&
		       catalog_has_root(catalog, layer, &sighting->item->hash);
	return parent && item_entry(parent, sighting->place) &&
	       item_is(sighting->item, parent->level - 1U,
	               &item_entry(parent, sighting->place)->hash);
}

/* If `other` has more detail than the cached `node`, replaces `node` with their merged form. */
static void refine(struct cache *cache, struct item *node, struct item *other)
{
	struct item *finer = item_is_refined_by(node, other) ? item_merge(node, other) : NULL;

	if (!finer)
		return;
	table_probe(&cache->nodes, table_key(node->residence.layer, node->id))->value = finer;
	unlist(cache, node);
	finer->residence = node->residence;
	if (finer->residence.pack)
		finer->residence.pack->owner = &finer->residence.pack;
	list_append(&cache->recency, &finer->residence.recency);
	recount(cache, &finer->residence.usage, cache_cost(node), cache_cost(finer));
	for_each_bit(place, node->level > 1 ? node->residence.held : 0)
		cache_child(cache, finer, place)->residence.parent = finer;
	node->residence = (struct residence){ 0 };
	item_release(node);
	adopt_children(cache, finer);
}

static bool add_node(struct cache *cache, uint32_t layer, const struct sighting *sighting,
                     struct usage usage)
{
	struct item *node = sighting->item;

	if (!table_put(&cache->nodes, table_key(layer, node->id), node))
		return false;
	item_retain(node)->residence = (struct residence){
		.layer = layer, .moved = cache->clock, .usage = usage, .cached = true
	};
	list_append(&cache->recency, &node->residence.recency);
	cache->occupancy.nodes++;
	set_parent(cache, node, cache_get(cache, layer, sighting->parent), sighting->place);
	adopt_children(cache, node);
	return true;
}

static bool add_feature(struct cache *cache, uint32_t layer, const struct sighting *sighting,
                        struct usage usage)
{
	struct item *leaf = cache_get(cache, layer, sighting->parent);
	struct record *record =
		pack_add(&cache->slabs, &leaf->residence.pack, sighting->place, sighting->item);
	uint32_t id = sighting->item->id;

	if (!record)
		return false;
	if (!index_add(&cache->leaves, serial_hash(layer, id), leaf->id))
		goto remove_record;
	if (!index_add(&cache->names, name_hash(layer, record_id(record)), id))
		goto remove_from_leaves;
	record->usage = usage;
	cache->occupancy.features++;
	cache->prefetched += usage.arrival == ARRIVAL_PREFETCHED;
	attach(cache, leaf, sighting->place);
	move_to_end(cache, leaf);
	return true;

remove_from_leaves:
	index_remove(&cache->leaves, serial_hash(layer, id), leaf->id);
remove_record:
	pack_remove(&cache->slabs, &leaf->residence.pack, sighting->place);
	return false;
}

/* The cached item of the same kind and id, whatever its hash. */
static struct resident namesake_of(const struct cache *cache, uint32_t layer,
                                   const struct item *item)
{
	return item->level ? (struct resident){ cache_get(cache, layer, item->id), PLACE_SELF }
	                   : find_feature(cache, layer, item->id);
}

/* The feature of a sighting, if it is packed in the leaf where it was met. */
static inline bool is_packed_in(const struct item *leaf, const struct sighting *sighting)
{
	return leaf && sighting->place < leaf->count &&
	       packed_places(leaf) & BIT(sighting->place) &&
	       (item_is_compact(leaf) ? item_entry(leaf, sighting->place)
	                              : &leaf->content[sighting->place])
	                       ->id == sighting->item->id;
}

void cache_admit(struct cache *cache, const struct catalog *catalog, uint32_t layer,
                 const struct sighting *sighting)
{
	struct item *item = sighting->item;
	struct usage usage = { .born = cache->clock,
		               .used = cache->clock,
		               .arrival = sighting->arrival,
		               .borrowed =
		                       sighting->provenance == FROM_PEERS && !sighting->arrival };
	struct resident namesake;
	size_t cost;

	if (item->residence.cached || !is_rooted(cache, catalog, layer, sighting) ||
	    is_packed_in(cache_get(cache, layer, sighting->parent), sighting))
		return;
	cost = cache_cost(item);
	if (cost > cache->occupancy.limit / 2)
		return;
	namesake = namesake_of(cache, layer, item);
	if (namesake.node && cache_find_item(cache, layer, item).node) {
		if (item->level)
			refine(cache, namesake.node, item);
		return;
	}
	if (sighting->arrival && cost > cache_room_to_adopt(cache))
		return;
	/* Same id, different hash: a store that was rebuilt under the same key reuses ids. */
	if (namesake.node)
		cache_evict(cache, namesake);
	if ((namesake.node && !is_rooted(cache, catalog, layer, sighting)) ||
	    !(item->level ? add_node : add_feature)(cache, layer, sighting, usage))
		return;
	slabs_tidy(&cache->slabs);
	recount(cache, &usage, 0, cost);
	/* If memory has run out, the item competes like those that were here before. */
	if (cache->guarded && cache->occupancy.bytes > cache->occupancy.limit)
		(void)vector_push(&cache->newcomers,
		                  (struct newcomer){ layer, item->id, item->level });
}

/* An item's first two uses move its bytes between the cache's totals. */
__attribute__((noinline)) static void reclassify(struct cache *cache, struct resident resident)
{
	struct usage *usage = resident_usage(resident);

	if (usage->arrival) {
		cache->adopted_bytes -= resident_cost(resident);
		cache->prefetched_used +=
			!resident_is_node(resident) && usage->arrival == ARRIVAL_PREFETCHED;
		usage->arrival = ARRIVAL_ASKED;
	}
	if (usage->hits == 1)
		cache->reused_bytes += resident_cost(resident);
}

static inline void count_use(struct cache *cache, struct resident resident, struct usage *usage)
{
	if (!usage_is_reused(usage))
		reclassify(cache, resident);
	usage->used = cache->clock;
	if (usage->hits < UINT16_MAX)
		usage->hits++;
}

/*
 * Counts the uses of the features just before `end` that were met in this leaf and are packed in
 * it. Returns the first of them.
 */
static const struct sighting *refresh_siblings(struct cache *cache, struct item *leaf,
                                               const struct sighting *first,
                                               const struct sighting *end)
{
	uint32_t id = leaf->id, held = packed_places(leaf);

	for (; end > first && end[-1].parent == id; end--) {
		unsigned place = end[-1].place % NODE_MAX_ENTRIES;

		if (!(held & BIT(place)))
			break;
		count_use(cache, (struct resident){ leaf, place },
		          &pack_record(leaf->residence.pack, place)->usage);
	}
	return end;
}

void cache_refresh(struct cache *cache, uint32_t layer, const struct sighting *sightings,
                   size_t count)
{
	/* Backwards, so that a parent is never older than its children. */
	while (count) {
		const struct sighting *sighting = &sightings[--count];
		struct resident resident = { sighting->item, PLACE_SELF };

		if (!sighting->item->level) {
			resident = (struct resident){ cache_get(cache, layer, sighting->parent),
				                      sighting->place };
			if (!is_packed_in(resident.node, sighting))
				resident = cache_find_item(cache, layer, sighting->item);
		}
		if (!resident.node || !resident.node->residence.cached)
			continue;
		count_use(cache, resident, resident_usage(resident));
		move_to_end(cache, resident.node);
		count = (size_t)(refresh_siblings(cache, resident.node, sightings, sighting) -
		                 sightings);
	}
}
