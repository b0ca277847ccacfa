/*
 * The part of each tree that a gateway keeps. Only what hangs from a signed root gets in, and a
 * cached item's ancestors stay cached, so replacement takes leaves.
 */
#pragma once

#include "cache/catalog.h"
#include "sat/holdings.h"
#include "tree/walk.h"

struct cache {
	struct table items;
	struct list recency; /* the longest unused first */
	struct cache_occupancy occupancy;
	struct holdings *holdings;
	uint32_t clock; /* counts queries */
	uint64_t evictions;
	size_t unsaved;
	size_t adopted_bytes;                 /* of what came unasked and has not been used */
	uint64_t prefetched, prefetched_used; /* features */
	VECTOR(struct node_key) saved_and_evicted;
};

/* What a replacement policy may consider, beside the item. */
struct appraisal {
	uint32_t clock;
	unsigned holders; /* neighbors that hold the item, if the policy is `collaborative` */
	unsigned hops_to_origin; /* with the uplink's weight */
};

struct replacement_policy {
	/* The leaf with the least benefit goes, among the `window` longest unused. */
	double (*benefit)(const struct item *item, const struct appraisal *appraisal);
	unsigned window;
	bool collaborative;
};

/* Collaborative cache replacement. */
extern const struct replacement_policy replacement_ccr;
/* That of proactive caching, which takes no account of neighbors. */
extern const struct replacement_policy replacement_grd3;

/* That of regional caching: hits over replicas. */
extern const struct replacement_policy replacement_value;

/* What it counts for against the limit. */
size_t cache_cost(const struct item *item);

static inline size_t cache_free_bytes(const struct cache *cache)
{
	return (size_t)(cache->occupancy.limit -
	                MIN(cache->occupancy.bytes, cache->occupancy.limit));
}

/* What comes unasked may take the free room, and displace others up to a quarter of the cache. */
static inline size_t cache_room_to_adopt(const struct cache *cache)
{
	size_t share = (size_t)cache->occupancy.limit / 4;

	return MAX(cache_free_bytes(cache), share - MIN(cache->adopted_bytes, share));
}

void cache_init(struct cache *cache, size_t limit_bytes, struct holdings *holdings);
void cache_free(struct cache *cache);

static inline struct item *cache_get(const struct cache *cache, uint32_t layer, uint32_t id)
{
	return table_get(&cache->items, table_key(layer, id));
}

/* Starts to read these items into the processor's cache together, since each is a miss or two. */
void cache_warm(const struct cache *cache, uint32_t layer, const uint32_t *ids, unsigned count,
                unsigned level);

/* Takes a reference if the item's parent is cached and names it. May overfill the cache. */
void cache_admit(struct cache *cache, const struct catalog *catalog, uint32_t layer,
                 const struct sighting *sighting);

/* Counts a use, if the item is cached. */
void cache_refresh(struct cache *cache, struct item *item);

static inline void cache_note_saved(struct cache *cache, struct item *item)
{
	cache->unsaved -= !item->residence.saved;
	item->residence.saved = true;
}

/* Evicts until the cache fits its limit. `sat` may be NULL. */
void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin);
