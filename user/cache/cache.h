/*
 * A gateway's cache of nodes and features. An item is admitted only if its ancestors are cached, up
 * to a signed root, so replacement evicts leaves of the cached tree.
 */
#pragma once

#include "cache/catalog.h"
#include "sat/holdings.h"
#include "tree/walk.h"

/* What losing an item would cost. A guarded cache evicts the lowest rank first. */
enum rank {
	RANK_BORROWED, /* a neighbor holds it and it came from one; or it is on disk, or outdated */
	RANK_SHARED,   /* it came from the origin, and a neighbor holds it */
	RANK_SOLE,     /* no neighbor holds it */
	RANK_REUSED,   /* more than one query has used it */
	RANK_SEEDED,
	RANKS,
};

struct cache {
	struct table items;
	struct list recency; /* least recently used first */
	struct cache_occupancy occupancy;
	struct holdings *holdings;
	const struct catalog *catalog; /* for holders.h to look in other versions; may be NULL */
	uint32_t clock;                /* counts queries */
	uint64_t evictions;
	size_t adopted_bytes;                 /* of items that no query has asked for or used */
	uint64_t prefetched, prefetched_used; /* features */

	/* Evict by rank, and let no new item displace one of a higher rank. */
	bool guarded;
	size_t reused_bytes;
	VECTOR(struct node_key) newcomers; /* admitted over the limit since the last trim */
	struct list *hands[RANKS];         /* where in `recency` each rank's search goes on */
	uint32_t trimmed;                  /* the clock at the last trim */
	uint16_t *refusals;                /* see count_refusal() */
	size_t refusal_slots;
};

/* What a replacement policy may consider, beside the item. */
struct appraisal {
	uint32_t clock;
	unsigned holders; /* neighbors that hold the item, if the policy is `collaborative` */
	unsigned hops_to_origin; /* with the uplink's weight */
};

struct replacement_policy {
	/* Of the `window` least recently used leaves, the lowest in benefit is evicted. */
	double (*benefit)(const struct item *item, const struct appraisal *appraisal);
	unsigned window;
	bool collaborative;
	bool may_be_guarded;
};

/* Collaborative cache replacement. */
extern const struct replacement_policy replacement_ccr;
/* The rule of proactive caching, which ignores neighbors. */
extern const struct replacement_policy replacement_grd3;

/* The rule of regional caching: hits divided by replicas. */
extern const struct replacement_policy replacement_value;

/* The bytes that an item counts for against the limit, overhead included. */
size_t cache_cost(const struct item *item);

static inline bool cache_is_reused(const struct item *item)
{
	return item->residence.hits > 1;
}

static inline size_t cache_free_bytes(const struct cache *cache)
{
	return (size_t)(cache->occupancy.limit -
	                MIN(cache->occupancy.bytes, cache->occupancy.limit));
}

/*
 * Bytes available to items that no query asked for. They may fill the free space, and may displace
 * other items until they take up a quarter of the cache.
 */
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

/* The cached item with the id of this child of a cached node; or NULL. */
static inline struct item *cache_child(const struct cache *cache, const struct item *node,
                                       unsigned place)
{
	const struct entry *entry = item_entry(node, place);

	return entry ? cache_get(cache, node->residence.layer, entry->id) : NULL;
}

/* Removes an item, and all that is cached below it. */
void cache_evict(struct cache *cache, struct item *item);

/* Prefetches these items into the CPU cache together, so that their cache misses overlap. */
void cache_warm(const struct cache *cache, uint32_t layer, const uint32_t *ids, unsigned count,
                unsigned level);

/*
 * Caches the item, taking a reference, if it is a known root or matches an entry of its cached
 * parent. May exceed the limit; call cache_trim() afterward.
 */
void cache_admit(struct cache *cache, const struct catalog *catalog, uint32_t layer,
                 const struct sighting *sighting);

/* Counts a use, if the item is cached. */
void cache_refresh(struct cache *cache, struct item *item);

/*
 * Evicts until the cache fits its limit, or is empty. A guarded
 * cache may evict what it has just admitted. `sat` may be NULL.
 */
void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin);
