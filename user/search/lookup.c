/* Turns a feature's id into its path key, after which fetching it is an ordinary query. */
#include "cache/names.h"
#include "geo/shape.h"
#include "search/search_internal.h"
#include "tree/feature.h"
#include "tree/locate.h"

void lookup_found(struct search *search, uint64_t key)
{
	search->lookup = LOOKUP_FOUND;
	search->task.query = (struct query){ .from.key = key, .until = key, .limit = 1 };
}

/* Gets the feature's serial id and box from the store, so that locate() can descend by box. */
static bool aim_at_stored(struct search *search, struct locator *locator)
{
	struct mesh_store *store = search->context->driver->store;
	uint32_t root = search->task.leads.at[0].entry.id;
	struct bytes name = locator->name;
	const struct item *feature;
	struct rect bounds;
	uint8_t provenance;

	locator->id = store->find(store, search->task.layer, root, name);
	if (!locator->id && name.size > 2)
		locator->id = store->find(store, search->task.layer, root,
		                          BYTES(name.data + 1, name.size - 2));
	/*
	 * If the feature is newer than the version queried, that version may have had another
	 * feature with the same GeoJSON id, so absence is not proven.
	 */
	locator->saw_gap = root && locator->id > root;
	feature = locator->id
	                  ? search->source.find(&search->source, locator->id, 0, NULL, &provenance)
	                  : NULL;
	if (!feature || !shape_bounds(feature_geometry(item_text(feature)), &bounds))
		return false;
	locator->box = box_around(bounds);
	return true;
}

static void look_here(struct search *search)
{
	const struct lead *root = &search->task.leads.at[0];
	struct locator locator = { .source = &search->source,
		                   .name = buffer_bytes(&search->task.name) };
	bool found;

	if (context_serves(search->context, search->task.origin))
		found = (!search->context->driver->store->find ||
		         aim_at_stored(search, &locator)) &&
		        locate(&locator, root);
	else
		found = cache_locate(search->searches->cache, search->task.layer, &locator, root);
	if (found)
		lookup_found(search, locator.key);
	else
		search->lookup = locator.saw_gap ? LOOKUP_ASKING : LOOKUP_ABSENT;
}

/* The SAT knows nothing of ids, so all are asked: first the neighbors, then all within reach. */
static bool ask_neighbors(struct search *search, uint64_t now_us)
{
	unsigned lambda = search->context->settings.lambda, pass = search->pass++;

	if (search->asker)
		return !pass && !search->task.forward && search->task.reach &&
		       rounds_ask_everyone(search, (uint8_t)(search->task.reach - 1), now_us);
	search->exhausted = 0;
	return pass < MIN(lambda, 2) &&
	       rounds_ask_everyone(search, pass ? (uint8_t)(lambda - 1) : 0, now_us);
}

bool lookup_step(struct search *search, uint64_t now_us)
{
	if (search->lookup == LOOKUP_NEW) {
		look_here(search);
		if (search->lookup == LOOKUP_ASKING && stored_find(search, now_us))
			return true;
	}
	if (search->lookup != LOOKUP_ASKING || search->state != SEARCH_ONLINE)
		return false;
	if (rounds_forward(search, now_us))
		return true;
	return ask_neighbors(search, now_us);
}
