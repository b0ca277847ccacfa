#include "cache/pins.h"

enum {
	/* What a feature is taken to cost before any has come: a point with a few fields. */
	GUESSED_FEATURE_BYTES = 400
};

struct sweeper {
	const struct pin_sweep *sweep;
	uint32_t layer;
	struct window window;
	struct tally tally;
};

static void pin(struct cache *cache, struct item *item)
{
	cache->kept_bytes += item->residence.kept ? 0 : cache_cost(item);
	item->residence.kept = true;
}

static double overlap(int32_t low, int32_t high, int32_t from, int32_t to)
{
	return ((double)MIN(high, to) - MAX(low, from) + 1) / ((double)high - low + 1);
}

/* The fraction of a box that lies in the window. */
static double share_inside(const struct window *window, struct box box)
{
	double share = 0;

	for (const struct box *part = window->boxes; part < window->boxes + window->count; part++)
		if (box_meets(*part, box))
			share += overlap(box.west, box.east, part->west, part->east) *
			         overlap(box.south, box.north, part->south, part->north);
	return MIN(share, 1);
}

static void note_gap(struct sweeper *sweeper, const struct entry *entry, uint64_t key,
                     double features, struct sighting where)
{
	const struct pin_sweep *sweep = sweeper->sweep;
	struct tally *tally = &sweeper->tally;
	double share = share_inside(&sweeper->window, entry->box);

	if (sweep->is_elsewhere &&
	    sweep->is_elsewhere(sweep->context, sweeper->layer, entry, key, where)) {
		tally->elsewhere += MAX(features * share, 1);
		return;
	}
	if (!tally->gaps++)
		tally->gap_key = key;
	tally->lacking += MAX(features * share, 1);
	tally->lacking_inside += share == 1 ? features : 0;
}

static void note_item(struct sweeper *sweeper, struct item *item)
{
	const struct pin_sweep *sweep = sweeper->sweep;
	struct tally *tally = &sweeper->tally;
	size_t cost = cache_cost(item);

	if (item->residence.kept || sweep->cache->kept_bytes + cost <= sweep->pin_limit)
		pin(sweep->cache, item);
	else
		tally->unpinned_bytes += cost;
	tally->bytes += cost;
	tally->unsaved += !item->residence.saved;
	if (item->level)
		return;
	tally->least_feature_bytes =
		tally->features++ ? MIN(tally->least_feature_bytes, cost) : cost;
	tally->feature_bytes += cost;
}

/*
 * `features` estimates how many lie below the entry. Versions share subtrees, and `residence.held`
 * knows only an item's newest parent, so children are looked up by their entries.
 */
static void descend(struct sweeper *sweeper, const struct entry *entry, unsigned level,
                    uint64_t key, double features, struct sighting where)
{
	const struct pin_sweep *sweep = sweeper->sweep;
	struct item *item;

	if (box_is_empty(entry->box) || !window_meets_box(&sweeper->window, entry->box))
		return;
	item = entry->id ? cache_get(sweep->cache, sweeper->layer, entry->id) : NULL;
	if (!item && entry->id && sweep->load)
		item = sweep->load(sweep->context, sweeper->layer, entry, level, where);
	if (!item_is(item, level, &entry->hash)) {
		note_gap(sweeper, entry, key, features, where);
		return;
	}
	note_item(sweeper, item);
	for_each_bit(place, level ? item->starts : 0) {
		int places = __builtin_popcount(part_places(item->starts, item->count, place));

		descend(sweeper, &item->content[part_index(item->starts, place)], level - 1,
		        path_key(key, level, place),
		        level == 1 ? places : features * places / item->count,
		        (struct sighting){ .parent = item->id, .place = (uint8_t)place });
	}
}

struct tally pins_sweep(const struct pin_sweep *sweep, const struct version *version,
                        struct rect area)
{
	struct sweeper sweeper = { sweep, version->layer };

	window_init(&sweeper.window, area);
	if (version->head.root.id)
		descend(&sweeper, &version->head.root, version->head.root_level, 0,
		        (double)version->description.count, (struct sighting){ 0 });
	return sweeper.tally;
}

size_t tally_total_bytes(const struct tally *tally)
{
	double each = tally->features ? (double)tally->feature_bytes / (double)tally->features
	                              : GUESSED_FEATURE_BYTES;
	double with_index = each + sizeof(struct entry);

	return tally->bytes + (size_t)MIN(tally->lacking * with_index, (double)(SIZE_MAX / 1024));
}

void pins_take(struct cache *cache, const struct catalog *catalog, uint32_t layer,
               const struct walk *walk)
{
	vector_for_each(sighting, &walk->touched) {
		struct item *item;

		cache_admit(cache, catalog, layer, sighting);
		item = cache_get(cache, layer, sighting->item->id);
		if (item)
			pin(cache, item);
	}
}

void pins_clear(struct cache *cache)
{
	struct item *item;

	if (cache->kept_bytes)
		list_for_each(item, &cache->recency, residence.recency)
			item->residence.kept = false;
	cache->kept_bytes = 0;
}
