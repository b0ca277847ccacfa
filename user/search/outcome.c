/* What a search leaves behind: the client's answer, and what the cache keeps of it. */
#include "search/search_internal.h"
#include "tree/feature.h"
#include "tree/sieve.h"

void searches_trim_cache(struct searches *searches, uint32_t origin)
{
	const struct mesh_settings *settings = &searches->context->settings;
	struct sat *sat = searches->context->driver->sat;
	unsigned hops = routes_hops(searches->peers, origin);

	cache_trim(searches->cache, settings->replacement, sat,
	           MIN(hops, MAX_HOPS) + settings->uplink_weight);
	if (sat)
		sat->stats->cache = searches->cache->occupancy;
}

/*
 * A seed's own fetch, or a neighbor's share of it. The policies' other fetches prefetch, name
 * a source or skip copies, except a group's placement, which is_placement() tells apart.
 */
static bool is_seeding(const struct search *search)
{
	const struct background_terms *terms = &search->terms;

	return terms->budget_bytes && search->caller == search->searches->hooks_owner &&
	       terms->arrival != ARRIVAL_PREFETCHED && !terms->only && !terms->skips_held;
}

static bool is_placement(const struct search *search, struct resident item)
{
	return search->context->settings.groups && search->terms.arrival &&
	       (resident_is_node(item) || item.node->residence.placed);
}

static void admit_one(struct search *search, const struct sighting *sighting, bool may_evict)
{
	struct cache *cache = search->searches->cache;
	struct resident cached = { 0 };

	if (may_evict || cache_cost(sighting->item) <= cache_free_bytes(cache))
		cache_admit(cache, search->searches->catalog, search->task.layer, sighting);
	if (is_seeding(search))
		cached = cache_find_item(cache, search->task.layer, sighting->item);
	if (cached.node && !is_placement(search, cached))
		resident_usage(cached)->seeded = true;
}

/*
 * With `hoards_offline`, the cache is guarded, and a query evicts nothing while the origin is out
 * of reach. A cached item may be the mesh's last copy, whereas a new item is still held by the
 * neighbor that sent it. With a disk, an evicted item is still there.
 */
static void admit(struct search *search, const struct walk *walk)
{
	struct searches *searches = search->searches;
	const struct mesh_settings *settings = &searches->context->settings;
	bool may_evict = !settings->hoards_offline || search->task.background ||
	                 disk_takes_cached(searches->disk) ||
	                 routes_hops(searches->peers, search->task.origin) != NO_ROUTE;
	/* Making room costs as much as reading again, so leaves from the disk must be asked twice.
	 */
	unsigned least_level = search_is_passing(search) ? 2 : 0;

	searches->cache->guarded =
		settings->hoards_offline && settings->replacement->may_be_guarded;
	for (size_t i = 0; walk && i < walk->touched.count; i++)
		admit_one(search, &walk->touched.at[i],
		          may_evict && walk->touched.at[i].item->level >= least_level);
	for (const struct viewed *viewed = search->view.first; viewed; viewed = viewed->next)
		admit_one(search, &viewed->sighting,
		          may_evict && viewed->sighting.item->level >= least_level);
}

/* A relay is not told the version, so this follows a cached item's parents up to a root. */
static const struct version *version_fetched(const struct search *search)
{
	const struct searches *searches = search->searches;
	const struct layer *layer = catalog_tagged(searches->catalog, search->task.layer);
	const struct item *top = NULL;

	for (const struct viewed *at = search->view.first; at && !top; at = at->next)
		top = cache_find_item(searches->cache, search->task.layer, at->sighting.item).node;
	while (top && top->residence.parent)
		top = top->residence.parent;
	for (size_t age = 0; top && layer && layer->versions[age]; age++)
		if (layer->versions[age]->head.root.id == top->id)
			return layer->versions[age];
	return NULL;
}

static void admit_as_stock(struct search *search, const struct walk *walk)
{
	struct searches *searches = search->searches;
	uint64_t before = cache_count(searches->cache) + searches->cache->evictions, after;
	const struct version *version;

	admit(search, walk);
	after = cache_count(searches->cache) + searches->cache->evictions;
	version = after > before && !context_serves(search->context, search->task.origin)
	                  ? version_fetched(search)
	                  : NULL;
	if (version)
		catalog_add_stock(searches->catalog, version, after - before);
}

void outcome_keep(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct searches *searches = search->searches;
	struct cache *cache = searches->cache;

	if (search->asker ? !searches->context->settings.relay_caches || search->task.background
	                  : search->state == SEARCH_ABANDONED && search->task.background)
		return;
	if (search->view.first)
		search_save(search, now_us);
	if (search->terms.keeps)
		return;
	if (search->terms.arrival) {
		for (struct viewed *viewed = search->view.first; viewed; viewed = viewed->next)
			viewed->sighting.arrival = (uint8_t)search->terms.arrival;
		walk = NULL;
	} else {
		cache->clock++;
	}
	if (search->view.first)
		admit_as_stock(search, walk);
	if (walk)
		cache_refresh(cache, search->task.layer, walk->touched.at, walk->touched.count);
	if (search->view.first)
		searches_trim_cache(searches, search->task.origin);
}

static void list_missing(struct searches *searches, const struct walk *walk)
{
	bool listed = true;

	searches->missing.count = 0;
	searches->answer.lacking = walk->end == WALK_EXHAUSTED ? 0 : NEVER;
	vector_for_each(lead, &walk->missing) {
		listed &= vector_push(&searches->missing, lead->entry.box);
		if (searches->answer.lacking != NEVER)
			searches->answer.lacking += UINT64_C(1) << 5 * MIN(lead->level, 8);
	}
	if (!box_is_empty(walk->more_missing))
		listed &= vector_push(&searches->missing, walk->more_missing);
	searches->answer.missing = searches->missing.at;
	searches->answer.missing_count = searches->missing.count;
	if (!listed)
		searches->answer = (struct answer){ .state = ANSWER_BUSY };
}

static void count_false_misses(struct search *search, const struct walk *walk)
{
	struct answer *answer = &search->searches->answer;
	size_t cached = walk->results.count;

	if (search->proven_at_once != SIZE_MAX) {
		vector_for_each(result, &walk->results)
			cached -= result->provenance != FROM_LOCAL;
		answer->false_misses =
			forms_false_misses(walk, &search->task.query, search->proven_at_once);
	}
	forms_note(&search->searches->forms, cached, answer->false_misses);
}

static void answer_from_walk(struct search *search, const struct walk *walk, enum ask_end end)
{
	struct searches *searches = search->searches;
	struct answer *answer = &searches->answer;
	bool whole = end != END_UNREACHABLE;

	*answer = (struct answer){ .state = whole ? ANSWER_COMPLETE : ANSWER_INCOMPLETE,
		                   .results = walk->results.at,
		                   .count = search->task.lenient ? walk->results.count
		                                                 : walk->proven };
	answer->bytes = walk->bytes;
	answer->proven = walk->proven;
	answer->touched = walk->touched.at;
	answer->touched_count = walk->touched.count;
	answer->byte_hops = search->byte_hops;
	answer->more = answer->count && (whole ? walk->more || walk->missing.count
	                                       : walk->more && search->task.lenient);
	answer->next = walk_position(walk->results.at, &search->task.query, answer->count);
	if (!whole)
		list_missing(searches, walk);
	else if (!search->task.background)
		count_false_misses(search, walk);
	/* A neighbor may have lied about the key, so check the id of the feature that it led to. */
	if (search->lookup == LOOKUP_FOUND) {
		bool found = answer->count &&
		             feature_id_matches(feature_id(item_text(answer->results[0].item)),
		                                buffer_bytes(&search->task.name));

		*answer = (struct answer){ found ? ANSWER_COMPLETE : ANSWER_INCOMPLETE,
			                   answer->results, found, walk->bytes };
	}
}

void outcome_answer(struct search *search, const struct walk *walk, enum ask_end end)
{
	static const enum answer_state states[] = { [END_UNREACHABLE] = ANSWER_INCOMPLETE,
		                                    [END_BUSY] = ANSWER_BUSY,
		                                    [END_ABSENT] = ANSWER_COMPLETE,
		                                    [END_FOUND] = ANSWER_COMPLETE };

	if (walk)
		answer_from_walk(search, walk, end);
	else
		search->searches->answer =
			(struct answer){ search->overflowed ? ANSWER_TOO_LARGE : states[end] };
	search->searches->answer.testimony = search->testimony;
	if (walk && search->overlaid.patches && search->searches->answer.state != ANSWER_BUSY)
		overlay_merge(&search->searches->overlay, &search->overlaid,
		              &search->searches->answer);
	for (const struct viewed *viewed = search->terms.keeps ? search->view.first : NULL; viewed;
	     viewed = viewed->next) {
		const struct item *item = viewed->sighting.item;

		/* A sender's budget counts a node in full, whatever form it sends. */
		search->searches->answer.fetched_bytes +=
			item->level ? item->count * sizeof(struct entry) : item->size;
		search->searches->answer.fetched_features += !viewed->sighting.item->level;
	}
}
