/* Finds a cached feature by its GeoJSON id, without reading the others. */
#pragma once

#include "cache/cache.h"
#include "tree/locate.h"

/*
 * Does what locate() does for `locator->name`, among cached items alone. `locator->source` must
 * give the cached nodes.
 */
bool cache_locate(const struct cache *cache, uint32_t layer, struct locator *locator,
                  const struct lead *root);

/* The key of `cache->names` for the JSON text of an id. 7 and "7" have the same. */
uint32_t name_hash(uint32_t layer, struct bytes id);
