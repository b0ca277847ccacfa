/*
 * A gateway's cache of nodes and features. An item is admitted only if its ancestors are cached, up
 * to a signed root, so replacement evicts leaves of the cached tree. Nodes are items in a table.
 * Each feature is packed with the others of its newest cached leaf (pack.h).
 */
#pragma once

#include "base/index.h"
#include "cache/catalog.h"
#include "cache/pack.h"
#include "cache/replies.h"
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

enum {
	PLACE_SELF = NODE_MAX_ENTRIES
};

/* A cached item: a node, or the feature at one place of a leaf. Valid until it is evicted, or until
 * the next admission. */
struct resident {
	struct item *node; /* NULL if the item is not cached */
	unsigned place;    /* PLACE_SELF for the node itself */
};

struct newcomer {
	uint32_t layer, id;
	uint8_t level;
};

struct cache {
	struct table nodes;
	struct slabs slabs; /* the memory of the leaves' packs */
	struct index
		leaves; /* from a feature's serial id to that of the leaf that it is packed in */
	struct index names;  /* from a feature's GeoJSON id to its serial id */
	struct list recency; /* of nodes, least recently used first */
	struct replies replies;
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
	VECTOR(struct newcomer) newcomers; /* admitted over the limit since the last trim */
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
	double (*benefit)(const struct usage *usage, const struct appraisal *appraisal);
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

/* The same, with a feature's share of a full leaf. For estimates of how many features will fit. */
size_t cache_cost_with_leaf(const struct item *feature);

size_t resident_cost(struct resident resident);

static inline bool resident_is_node(struct resident resident)
{
	return resident.place == PLACE_SELF;
}

static inline struct record *resident_record(struct resident feature)
{
	return pack_record(feature.node->residence.pack, feature.place);
}

static inline struct usage *resident_usage(struct resident resident)
{
	return resident_is_node(resident) ? &resident.node->residence.usage
	                                  : &resident_record(resident)->usage;
}

/* NULL for a root. */
static inline struct item *resident_parent(struct resident resident)
{
	return resident_is_node(resident) ? resident.node->residence.parent : resident.node;
}

/* Its place in that parent. */
static inline unsigned resident_place(struct resident resident)
{
	return resident_is_node(resident) ? resident.node->residence.place : resident.place;
}

/* The places of the features that are packed in a node. */
static inline uint32_t packed_places(const struct item *node)
{
	return node->level == 1 ? node->residence.held : 0;
}

static inline bool usage_is_reused(const struct usage *usage)
{
	return usage->hits > 1;
}

static inline size_t cache_count(const struct cache *cache)
{
	return (size_t)(cache->occupancy.nodes + cache->occupancy.features);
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

/* The cached node with this id; or NULL. It does not find features. */
static inline struct item *cache_get(const struct cache *cache, uint32_t layer, uint32_t id)
{
	return table_get(&cache->nodes, table_key(layer, id));
}

/* Finds a node or a feature. With no `hash`, the level must do. */
struct resident cache_find(const struct cache *cache, uint32_t layer, uint32_t id, unsigned level,
                           const struct hash *hash);

/* Finds the cache's own copy of an item. */
static inline struct resident cache_find_item(const struct cache *cache, uint32_t layer,
                                              const struct item *item)
{
	return cache_find(cache, layer, item->id, item->level, &item->hash);
}

/* That copy's usage, until the cache changes; or NULL. */
struct usage *cache_usage(const struct cache *cache, uint32_t layer, const struct item *item);

/* The feature, as record_unpack() gives it; or NULL. */
struct item *cache_unpack_by_id(const struct cache *cache, uint32_t layer,
                                const struct wanted_feature *wanted);

/* The same, but it needs no index for a feature that is packed in the leaf that led to it. */
static inline struct item *cache_unpack(const struct cache *cache, uint32_t layer,
                                        const struct wanted_feature *wanted)
{
	const struct item *leaf = wanted->leaf;

	if (!leaf || !(leaf->residence.held & BIT(wanted->place)))
		return cache_unpack_by_id(cache, layer, wanted);
	return record_unpack(pack_record(leaf->residence.pack, wanted->place), wanted->entry,
	                     wanted->scratch);
}

/* The cached node with the id of this child of a cached node; or NULL. */
static inline struct item *cache_child(const struct cache *cache, const struct item *node,
                                       unsigned place)
{
	const struct entry *entry = item_entry(node, place);

	return entry ? cache_get(cache, node->residence.layer, entry->id) : NULL;
}

/* Removes an item, and all that is cached below it. */
void cache_evict(struct cache *cache, struct resident resident);

/* Prefetches these parts' children into the CPU cache together, so that their misses overlap. */
void cache_warm(const struct cache *cache, uint32_t layer, const struct item *node, uint32_t parts);

/*
 * Caches the item, by reference or as a copy, if it is a known root or matches an entry of its
 * cached parent. May exceed the limit; call cache_trim() afterward.
 */
void cache_admit(struct cache *cache, const struct catalog *catalog, uint32_t layer,
                 const struct sighting *sighting);

/* Counts a use of each of these items that is cached. Parents must come first. */
void cache_refresh(struct cache *cache, uint32_t layer, const struct sighting *sightings,
                   size_t count);

/*
 * Evicts until the cache fits its limit, or is empty. A guarded
 * cache may evict what it has just admitted. `sat` may be NULL.
 */
void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin);
