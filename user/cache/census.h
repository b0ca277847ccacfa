/* Counts how much of an area the memory cache holds. */
#pragma once

#include "cache/cache.h"

struct area_census {
	size_t features;
	size_t gaps; /* entries that are not cached */
	/* Estimates of the features below the gaps, and below what `is_elsewhere` has excused. */
	double lacking, elsewhere;
};

/* Whether an entry that is not cached should not count as a gap. */
typedef bool elsewhere_fn(void *context, uint32_t layer, const struct entry *entry, uint64_t key,
                          struct sighting where);

/* Visits every node and feature whose box meets `area`, a window as window_init() takes it. */
struct area_census census_take(const struct cache *cache, const struct version *version,
                               struct rect area, elsewhere_fn *is_elsewhere, void *context);
