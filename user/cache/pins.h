/* Pins an area's items, so that replacement spares them, and measures how much of it is cached. */
#pragma once

#include "cache/cache.h"
#include "geo/window.h"

/* What the cache holds of one area in one version. Bytes are those of cache_cost(). */
struct tally {
	size_t bytes, features;
	size_t feature_bytes, least_feature_bytes;
	size_t unpinned_bytes; /* cached, but past the limit on pins */
	size_t unsaved;        /* items */

	size_t gaps;      /* entries that are not cached */
	uint64_t gap_key; /* the path key of the first */
	/* Estimates of the features below the gaps, and below those that lie wholly in the area. */
	double lacking, lacking_inside;
	double elsewhere; /* the same for the entries that `is_elsewhere` has excused */
};

/* What the area would take if it were whole: an estimate, unless there are no gaps. */
size_t tally_total_bytes(const struct tally *tally);

/* One traversal of an area. Either function may be NULL. */
struct pin_sweep {
	struct cache *cache;
	size_t pin_limit; /* pin until `cache->kept_bytes` is this; 0 only measures */
	/* Tries to bring a missing item into the cache, and returns it or NULL. */
	struct item *(*load)(void *context, uint32_t layer, const struct entry *entry,
	                     unsigned level, struct sighting where);
	/* Whether a missing item should not count as a gap. */
	bool (*is_elsewhere)(void *context, uint32_t layer, const struct entry *entry, uint64_t key,
	                     struct sighting where);
	void *context;
};

/* Visits every node and feature whose box meets `area`, a window as window_init() takes it. */
struct tally pins_sweep(const struct pin_sweep *sweep, const struct version *version,
                        struct rect area);

/* Caches and pins all that a walk has touched. */
void pins_take(struct cache *cache, const struct catalog *catalog, uint32_t layer,
               const struct walk *walk);

void pins_clear(struct cache *cache);
