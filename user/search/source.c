/*
 * Where a search's walks get their items: its own view, a lender's, the cache, and at an origin
 * the store.
 */
#include "search/search_internal.h"

enum {
	CROWD = 2 /* searches */
};

static struct item *load(struct search *search, uint32_t id, unsigned level,
                         const struct hash *hash)
{
	struct mesh_store *store = search->context->driver->store;
	struct sighting sighting = { .provenance = FROM_ORIGIN };
	struct buffer *body = &search->context->loaded;
	const struct viewed *viewed = NULL;

	buffer_clear(body);
	if (store->load(store, search->task.layer, id, body))
		sighting.item = item_new(id, level, buffer_bytes(body));
	if (item_is(sighting.item, level, hash)) {
		viewed = view_add(&search->view, &sighting);
		search->overflowed |= !viewed;
	}
	item_release(sighting.item);
	return viewed ? viewed->sighting.item : NULL;
}

/* Merges in any more detailed form of a compact node that the cache or a lender now has. */
static const struct viewed *refined(struct search *search, const struct viewed *viewed)
{
	const struct item *node = viewed->sighting.item;
	const struct viewed *lent = search->borrowed ? view_get(search->borrowed, node->id) : NULL;
	struct item *others[] = { cache_get(search->searches->cache, search->task.layer, node->id),
		                  lent ? lent->sighting.item : NULL };
	struct sighting sighting = viewed->sighting;

	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		sighting.item = others[i];
		if (item_is(sighting.item, node->level, &node->hash))
			search->overflowed |= !view_add(&search->view, &sighting);
	}
	return view_get(&search->view, node->id);
}

static inline struct item *find_cached_node(const struct search *search, uint32_t id,
                                            unsigned level, const struct hash *hash)
{
	struct item *node = cache_get(search->searches->cache, search->task.layer, id);

	if (!item_is(node, level, hash))
		return NULL;
	/* Counting the node's use will write to these, so start to load them now. */
	__builtin_prefetch(node->residence.recency.previous, 1);
	__builtin_prefetch(node->residence.recency.next, 1);
	return node;
}

/* Cached features are found only for a walk, which sets `wanted` and has room to unpack them. */
__attribute__((noinline)) static struct item *find_anywhere(struct search *search, uint32_t id,
                                                            unsigned level, const struct hash *hash,
                                                            uint8_t *provenance,
                                                            const struct wanted_feature *wanted)
{
	const struct viewed *viewed = view_get(&search->view, id);
	struct item *item;
	bool is_origin;

	if (viewed && item_is_compact(viewed->sighting.item))
		viewed = refined(search, viewed);

	if (!viewed && search->borrowed)
		viewed = view_get(search->borrowed, id);
	if (viewed && item_is(viewed->sighting.item, level, hash)) {
		*provenance = viewed->sighting.provenance;
		return viewed->sighting.item;
	}
	is_origin = context_serves(search->context, search->task.origin);
	*provenance = is_origin ? FROM_ORIGIN : FROM_LOCAL;
	item = wanted ? cache_unpack(search->searches->cache, search->task.layer, wanted)
	              : find_cached_node(search, id, level, hash);
	return item || !is_origin ? item : load(search, id, level, hash);
}

static void expect(struct tree_source *source, const struct item *node, uint32_t parts)
{
	struct search *search = container_of(source, struct search, source);

	cache_warm(search->searches->cache, search->task.layer, node, parts);
}

/* A gateway's search that has gathered nothing yet, as in every hit, need look only there. */
static inline bool has_only_the_cache(const struct search *search)
{
	return !search->view.first && !search->borrowed && !context_is_origin(search->context);
}

static struct item *find(struct tree_source *source, uint32_t id, unsigned level,
                         const struct hash *hash, uint8_t *provenance)
{
	struct search *search = container_of(source, struct search, source);

	if (!has_only_the_cache(search))
		return find_anywhere(search, id, level, hash, provenance, NULL);
	*provenance = FROM_LOCAL;
	return find_cached_node(search, id, level, hash);
}

static struct item *find_feature(struct tree_source *source, const struct wanted_feature *wanted,
                                 uint8_t *provenance)
{
	struct search *search = container_of(source, struct search, source);

	if (!has_only_the_cache(search))
		return find_anywhere(search, wanted->entry->id, 0,
		                     wanted->brief ? NULL : &wanted->entry->hash, provenance,
		                     wanted);
	*provenance = FROM_LOCAL;
	return cache_unpack(search->searches->cache, search->task.layer, wanted);
}

const struct tree_source search_tree_source = { find, expect, find_feature };

struct box search_box(const struct search *search, const struct sighting *sighting)
{
	const struct viewed *viewed = view_get(&search->view, sighting->parent);
	const struct item *parent = viewed ? viewed->sighting.item : NULL;
	unsigned place = sighting->place;
	const struct entry *entry;

	if (!parent) {
		struct resident resident = cache_find_item(search->searches->cache,
		                                           search->task.layer, sighting->item);

		parent = resident.node ? resident_parent(resident) : NULL;
		place = parent ? resident_place(resident) : 0;
	}
	entry = parent ? item_entry(parent, place) : NULL;
	return entry ? entry->box : BOX_EMPTY;
}

void search_walk(struct search *search, struct walk *walk)
{
	const struct remainder *task = &search->task;
	struct walk_plan plan = { .query = task->query,
		                  .leads = task->leads.at,
		                  .lead_count = task->leads.count,
		                  .marks = task->marks.at,
		                  .mark_count = task->marks.count,
		                  .budget_bytes = task->budget_bytes,
		                  .serving = search->asker,
		                  .lenient = task->lenient };

	walk_run(walk, &plan, &search->source);
	search->overflowed |= walk->end == WALK_OVERFLOW;
}

/*
 * Holding a packed feature takes a copy, and the copies of many waiting searches add up. So in a
 * crowd, a client's search leaves them in the cache, and fetches any that are evicted meanwhile.
 */
static bool holds_copies(const struct search *search)
{
	return search->asker || search->task.background || search->state != SEARCH_ONLINE ||
	       search->searches->foreground <= CROWD;
}

void search_pin(struct search *search, const struct walk *walk)
{
	bool copies = holds_copies(search);

	vector_for_each(sighting, &walk->touched)
		if (copies || sighting->item->references)
			search->overflowed |= !view_add(&search->view, sighting);
}

struct tree_source *search_source(struct search *search)
{
	return &search->source;
}

const struct walk *search_walk_aside(struct search *search, const struct walk_plan *plan)
{
	struct walk *walk = &search->searches->side_walk;

	walk_run(walk, plan, &search->source);
	search_pin(search, walk);
	return walk;
}
