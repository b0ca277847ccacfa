#include "cache/census.h"

#include "geo/window.h"

struct sweep {
	const struct cache *cache;
	uint32_t layer;
	elsewhere_fn *is_elsewhere;
	void *context;
	struct window window;
	struct area_census census;
};

static void note_missing(struct sweep *sweep, const struct entry *entry, uint64_t key,
                         double features, struct sighting where)
{
	double inside = MAX(features * window_share_of_box(&sweep->window, entry->box), 1);

	if (sweep->is_elsewhere(sweep->context, sweep->layer, entry, key, where)) {
		sweep->census.elsewhere += inside;
	} else {
		sweep->census.gaps++;
		sweep->census.lacking += inside;
	}
}

/*
 * `features` estimates how many lie below the entry. Versions share subtrees, and `residence.held`
 * knows only an item's newest parent, so children are looked up by their entries.
 */
static void descend(struct sweep *sweep, const struct entry *entry, unsigned level, uint64_t key,
                    double features, struct sighting where)
{
	const struct item *item;

	if (box_is_empty(entry->box) || !window_meets_box(&sweep->window, entry->box))
		return;
	item = cache_find(sweep->cache, sweep->layer, entry->id, level, &entry->hash).node;
	if (!item) {
		note_missing(sweep, entry, key, features, where);
		return;
	}
	sweep->census.features += !level;
	for_each_bit(place, level ? item->starts : 0) {
		int places = __builtin_popcount(part_places(item->starts, item->count, place));

		descend(sweep, &item->content[part_index(item->starts, place)], level - 1,
		        path_key(key, level, place),
		        level == 1 ? places : features * places / item->count,
		        (struct sighting){ .parent = item->id, .place = (uint8_t)place });
	}
}

struct area_census census_take(const struct cache *cache, const struct version *version,
                               struct rect area, elsewhere_fn *is_elsewhere, void *context)
{
	struct sweep sweep = { cache, version->layer, is_elsewhere, context };

	window_init(&sweep.window, area);
	if (version->head.root.id)
		descend(&sweep, &version->head.root, version->head.root_level, 0,
		        (double)version->description.count, (struct sighting){ 0 });
	return sweep.census;
}
