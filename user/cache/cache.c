#include "cache/cache.h"

#include <stdlib.h>

#include "cache/adverts.h"

enum {
	/* The allocator's header and the item's share of the table. */
	ITEM_OVERHEAD_BYTES = 48,
	/* Items of many sizes leave gaps in the heap as they come and go. */
	HOLES_ONE_IN = 8,
	/* A node's record in the holdings. */
	NODE_OVERHEAD_BYTES = 128,
	LINE_BYTES = 64,
	/* Bytes to prefetch for a feature and its header. The CPU reads ahead for the rest. */
	WARMED_BYTES = 7 * LINE_BYTES,
};

size_t cache_cost(const struct item *item)
{
	return sizeof(*item) + item->size + item->size / HOLES_ONE_IN + ITEM_OVERHEAD_BYTES +
	       (item->level ? NODE_OVERHEAD_BYTES : 0);
}

void cache_init(struct cache *cache, size_t limit_bytes, struct holdings *holdings)
{
	*cache = (struct cache){ .occupancy.limit = limit_bytes, .holdings = holdings };
	list_init(&cache->recency);
	adverts_init(cache);
	for (unsigned rank = 0; rank < RANKS; rank++)
		cache->hands[rank] = &cache->recency;
}

void cache_free(struct cache *cache)
{
	struct item *item;

	list_for_each(item, &cache->recency, residence.recency)
		item_release(item);
	table_free(&cache->items);
	vector_free(&cache->newcomers);
	free(cache->refusals);
}

void cache_warm(const struct cache *cache, uint32_t layer, const uint32_t *ids, unsigned count,
                unsigned level)
{
	size_t bytes = level ? sizeof(struct item) + NODE_MAX_ENTRIES * sizeof(struct entry)
	                     : WARMED_BYTES;

	for (unsigned i = 0; i < count && cache->items.count; i++)
		__builtin_prefetch(
			&cache->items.slots[table_home(&cache->items, table_key(layer, ids[i]))]);
	for (unsigned i = 0; i < count; i++) {
		uintptr_t item = (uintptr_t)cache_get(cache, layer, ids[i]);

		for (size_t at = 0; item && at < bytes; at += LINE_BYTES)
			__builtin_prefetch(
				(const void *)(item + at)); /* NOLINT(performance-no-int-to-ptr) */
	}
}

static void set_parent(struct cache *cache, struct item *item, struct item *parent, unsigned place)
{
	struct residence *home = &item->residence;

	if (home->parent) {
		home->parent->residence.superseded |= parent && parent->id > home->parent->id;
		home->parent->residence.held &= ~BIT(home->place);
		adverts_update(cache, home->parent);
	}
	home->parent = parent;
	home->place = (uint8_t)place;
	if (parent) {
		parent->residence.held |= BIT(place);
		adverts_update(cache, parent);
	}
	adverts_update(cache, item);
}

static void unlist(struct cache *cache, struct item *item)
{
	struct list *member = &item->residence.recency;

	for (unsigned rank = 0; rank < RANKS; rank++)
		if (cache->hands[rank] == member)
			cache->hands[rank] = member->next;
	list_remove(member);
}

void cache_evict(struct cache *cache, struct item *item)
{
	for_each_bit(place, item->residence.held)
		cache_evict(cache, cache_child(cache, item, place));
	item->residence.cached = false;
	cache->adopted_bytes -= item->residence.arrival ? cache_cost(item) : 0;
	set_parent(cache, item, NULL, 0);
	unlist(cache, item);
	cache->reused_bytes -= cache_is_reused(item) ? cache_cost(item) : 0;
	table_remove(&cache->items, table_key(item->residence.layer, item->id));
	cache->occupancy.bytes -= cache_cost(item);
	--*(item->level ? &cache->occupancy.nodes : &cache->occupancy.features);
	item_release(item);
}

/*
 * Versions share subtrees. Attach each cached child to its newest parent, so that the older
 * version's nodes can be evicted.
 */
static void adopt_children(struct cache *cache, struct item *node)
{
	for (unsigned place = 0; place < node->count; place++) {
		struct item *child = cache_child(cache, node, place);

		if (child && item_is(child, node->level - 1U, &item_entry(node, place)->hash) &&
		    (!child->residence.parent || child->residence.parent->id < node->id))
			set_parent(cache, child, node, place);
	}
}

static bool is_rooted(const struct cache *cache, const struct catalog *catalog, uint32_t layer,
                      const struct sighting *sighting)
{
	const struct item *parent = cache_get(cache, layer, sighting->parent);

	if (!sighting->parent)
		return catalog_has_root(catalog, layer, &sighting->item->hash);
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
	table_probe(&cache->items, table_key(node->residence.layer, node->id))->value = finer;
	unlist(cache, node);
	finer->residence = node->residence;
	list_append(&cache->recency, &finer->residence.recency);
	cache->occupancy.bytes += cache_cost(finer) - cache_cost(node);
	cache->adopted_bytes += finer->residence.arrival ? cache_cost(finer) - cache_cost(node) : 0;
	cache->reused_bytes += cache_is_reused(finer) ? cache_cost(finer) - cache_cost(node) : 0;
	for_each_bit(place, node->residence.held)
		cache_child(cache, finer, place)->residence.parent = finer;
	node->residence = (struct residence){ 0 };
	item_release(node);
	adopt_children(cache, finer);
}

void cache_admit(struct cache *cache, const struct catalog *catalog, uint32_t layer,
                 const struct sighting *sighting)
{
	struct item *item = sighting->item, *namesake;

	if (item->residence.cached || cache_cost(item) > cache->occupancy.limit / 2 ||
	    !is_rooted(cache, catalog, layer, sighting))
		return;
	namesake = cache_get(cache, layer, item->id);
	if (item_is(namesake, item->level, &item->hash)) {
		refine(cache, namesake, item);
		return;
	}
	if (sighting->arrival && cache_cost(item) > cache_room_to_adopt(cache))
		return;
	/* Same id, different hash: a store that was rebuilt under the same key reuses ids. */
	if (namesake)
		cache_evict(cache, namesake);
	if ((namesake && !is_rooted(cache, catalog, layer, sighting)) ||
	    !table_put(&cache->items, table_key(layer, item->id), item))
		return;
	item_retain(item)->residence = (struct residence){ .layer = layer,
		                                           .born = cache->clock,
		                                           .used = cache->clock,
		                                           .cached = true,
		                                           .arrival = sighting->arrival };
	item->residence.borrowed = sighting->provenance == FROM_PEERS && !sighting->arrival;
	cache->adopted_bytes += sighting->arrival ? cache_cost(item) : 0;
	cache->prefetched += !item->level && sighting->arrival == ARRIVAL_PREFETCHED;
	list_append(&cache->recency, &item->residence.recency);
	cache->occupancy.bytes += cache_cost(item);
	++*(item->level ? &cache->occupancy.nodes : &cache->occupancy.features);
	set_parent(cache, item, cache_get(cache, layer, sighting->parent), sighting->place);
	adopt_children(cache, item);
	/* If memory has run out, the item competes like those that were here before. */
	if (cache->guarded && cache->occupancy.bytes > cache->occupancy.limit)
		(void)vector_push(&cache->newcomers, (struct node_key){ layer, item->id });
}

void cache_refresh(struct cache *cache, struct item *item)
{
	struct residence *home = &item->residence;

	if (!home->cached)
		return;
	if (home->arrival) {
		cache->adopted_bytes -= cache_cost(item);
		cache->prefetched_used += !item->level && home->arrival == ARRIVAL_PREFETCHED;
		home->arrival = ARRIVAL_ASKED;
	}
	home->used = cache->clock;
	if (home->hits == 1)
		cache->reused_bytes += cache_cost(item);
	if (home->hits < UINT16_MAX)
		home->hits++;
	list_move_to_end(&cache->recency, &home->recency);
}
