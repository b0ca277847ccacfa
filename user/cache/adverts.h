/*
 * Reports the cache's nodes to the holdings. A node is whole if everything below it is cached.
 * Nodes below one that is whole, in memory or on disk, are not reported: its tuple stands for them.
 */
#pragma once

#include "cache/cache.h"

/* Lets the holdings ask for new reports when the disk or the neighbors change. */
void adverts_init(struct cache *cache);

/* Call after a node has come or gone, or changed its parent or its `held` mask. */
void adverts_update(struct cache *cache, struct item *item);
