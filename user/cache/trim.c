/* Chooses what to evict when the cache is over its limit. */
#include "cache/holders.h"

#include <stdlib.h>
#include <string.h>

enum {
	/* How many items a trim may pass over in search of each rank. */
	PASSES = 64,
	PASSES_PER_NEWCOMER = 8,
	/* It looks this many times further before one seed displaces another. */
	SEED_PATIENCE = 16,
	/* A feature that was refused this often is in demand, and may displace any other. */
	MAX_REFUSALS = 2,
	REFUSAL_COUNT_MASK = 3,
	CACHE_BYTES_PER_REFUSAL = 512,
	MIN_REFUSAL_SLOTS = 64,
};

struct trim {
	struct cache *cache;
	const struct replacement_policy *policy;
	struct holders holders;
	unsigned hops_to_origin;
	size_t allowance, passed[RANKS];
	bool adopts; /* room is being made for an adopted item */
};

/* The disk counts as one more holder. */
static unsigned count_holders(struct holders *holders, const struct item *item)
{
	struct copies copies = holders_of_cached(holders, item);

	return (unsigned)__builtin_popcount(copies.held) + copies.stored;
}

/* Whether a copy elsewhere puts an item in this rank, one of the two below RANK_SOLE. */
static bool has_copy(struct trim *trim, const struct item *item, enum rank rank)
{
	bool neighbors_count = item->residence.borrowed || rank == RANK_SHARED;
	struct copies copies;

	if (!neighbors_count && !trim->cache->holdings->stored_count)
		return false;
	copies = holders_of_cached(&trim->holders, item);
	return copies.stored || (neighbors_count && copies.held);
}

static double benefit_of(struct trim *trim, const struct item *item)
{
	struct appraisal appraisal = { .clock = trim->cache->clock,
		                       .hops_to_origin = trim->hops_to_origin };

	if (trim->policy->collaborative)
		appraisal.holders = count_holders(&trim->holders, item);
	return trim->policy->benefit(item, &appraisal);
}

static bool is_evictable(const struct item *item)
{
	return !item->residence.held;
}

static bool is_placed(const struct item *item)
{
	return item->residence.parent && item->residence.parent->residence.placed;
}

/* A newer form of its node is cached, and has taken over the children that did not change. */
static bool is_outdated(const struct item *item)
{
	const struct item *node = item->level ? item : item->residence.parent;

	return node && node->residence.superseded;
}

static bool is_over_limit(const struct cache *cache)
{
	return cache->occupancy.bytes > cache->occupancy.limit;
}

static void evict(struct cache *cache, struct item *item)
{
	cache_evict(cache, item);
	cache->evictions++;
}

/* A leaf below the item that has been unused longest. NULL if the cache is empty. */
static struct item *any_victim(struct cache *cache)
{
	struct item *leaf = list_empty(&cache->recency)
	                            ? NULL
	                            : list_first(&cache->recency, struct item, residence.recency);

	while (leaf && leaf->residence.held)
		leaf = cache_child(cache, leaf, (unsigned)__builtin_ctz(leaf->residence.held));
	return leaf;
}

/*
 * Picks a leaf of the cached tree to evict, or NULL if it is empty. It looks at twice `window`
 * items at most, and then at one path down the tree.
 */
static struct item *choose_victim(struct trim *trim)
{
	struct cache *cache = trim->cache;
	const struct replacement_policy *policy = trim->policy;
	size_t visits = MIN(2 * (size_t)policy->window, cache->items.count), leaves = 0;
	struct item *item, *victim = NULL;
	double least = 0;

	list_for_each(item, &cache->recency, residence.recency) {
		double benefit;

		if (!visits-- || leaves == policy->window)
			break;
		if (!is_evictable(item) || is_placed(item)) {
			list_move_to_end(&cache->recency, &item->residence.recency);
			continue;
		}
		benefit = benefit_of(trim, item);
		if (!leaves++ || benefit < least) {
			victim = item;
			least = benefit;
		}
	}
	return victim ? victim : any_victim(cache);
}

/*
 * Whether an item is a leaf of this rank or a lower one. A query does not displace its own items,
 * nor an adoption those adopted since the last query.
 */
static bool is_candidate(struct trim *trim, const struct item *item, enum rank rank)
{
	const struct residence *home = &item->residence;
	const struct cache *cache = trim->cache;

	if (!is_evictable(item) ||
	    (home->used == cache->clock && (home->arrival == ARRIVAL_ADOPTED) == trim->adopts))
		return false;
	if (home->seeded || is_placed(item))
		return rank >= RANK_SEEDED;
	if (is_outdated(item))
		return true;
	/* What was once in use must not fill the cache, or nothing new could prove its worth. */
	if (cache_is_reused(item) && cache->reused_bytes <= cache->occupancy.limit / 4 * 3)
		return rank >= RANK_REUSED;
	/* A neighbor that hands an item over still advertises it, but is about to leave. */
	if (rank >= RANK_SOLE || home->arrival == ARRIVAL_ADOPTED)
		return rank >= RANK_SOLE;
	return has_copy(trim, item, rank);
}

static struct item *item_at(struct list *member)
{
	return container_of(member, struct item, residence.recency);
}

/*
 * Moves the rank's hand on to a candidate, and picks the lowest in benefit of the window that
 * starts there. NULL once the hand has passed over as many items as one trim allows.
 */
static struct item *find_in_rank(struct trim *trim, enum rank rank)
{
	struct list *end = &trim->cache->recency, **hand = &trim->cache->hands[rank], *at;
	struct item *victim = NULL;
	double least = 0;

	for (; *hand == end || !is_candidate(trim, item_at(*hand), rank); *hand = (*hand)->next) {
		if (trim->passed[rank] > MIN(trim->allowance, trim->cache->items.count))
			return NULL;
		trim->passed[rank]++;
	}
	at = *hand;
	for (unsigned left = trim->policy->window; left && at != end; left--, at = at->next) {
		double benefit;

		if (victim && !is_candidate(trim, item_at(at), rank))
			continue;
		benefit = benefit_of(trim, item_at(at));
		if (!victim || benefit < least) {
			victim = item_at(at);
			least = benefit;
		}
	}
	return victim;
}

/* A victim of the lowest rank that can be found, up to `highest`; or NULL. */
static struct item *find_up_to(struct trim *trim, enum rank highest)
{
	struct item *victim = NULL;

	for (unsigned rank = 0; rank <= highest && !victim; rank++)
		victim = find_in_rank(trim, rank);
	return victim;
}

/*
 * Notes that an item found no room, and returns how often that happened before. A slot has a part
 * of the item's hash and a count. Items overwrite each other, so a long scan leaves little trace.
 */
static unsigned count_refusal(struct cache *cache, const struct item *item)
{
	size_t slots = cache->refusal_slots;
	uint16_t mark, *slot;
	uint64_t bits;
	unsigned count;

	if (!slots) {
		slots = (size_t)cache->occupancy.limit / CACHE_BYTES_PER_REFUSAL +
		        MIN_REFUSAL_SLOTS;
		cache->refusals = calloc(slots, sizeof(*cache->refusals));
		if (!cache->refusals)
			return 0;
		cache->refusal_slots = slots;
	}
	bits = le64_load(item->hash.bytes);
	slot = &cache->refusals[(uint32_t)bits % slots];
	mark = (uint16_t)(bits >> 32) | REFUSAL_COUNT_MASK;
	count = (*slot | REFUSAL_COUNT_MASK) == mark ? *slot & REFUSAL_COUNT_MASK : 0;
	*slot = (uint16_t)((mark ^ REFUSAL_COUNT_MASK) | MIN(count + 1, MAX_REFUSALS));
	return count;
}

/* The highest rank that a new item may displace. */
static enum rank claim_of(struct trim *trim, const struct item *item)
{
	const struct residence *home = &item->residence;

	if (home->seeded && !home->arrival)
		return RANK_SEEDED;
	if (home->arrival == ARRIVAL_ADOPTED || is_placed(item))
		return RANK_REUSED;
	if (!home->arrival && count_holders(&trim->holders, item))
		return RANK_BORROWED;
	return RANK_SOLE;
}

/*
 * Evicts ranks up to `claim` until the cache fits, or else evicts the new item. Returns false if
 * the item stays because it is in demand, and room must be made for it at any cost.
 */
static bool contest(struct trim *trim, struct item *item, enum rank claim)
{
	struct cache *cache = trim->cache;

	trim->adopts = item->residence.arrival == ARRIVAL_ADOPTED;
	while (is_over_limit(cache)) {
		struct item *victim = find_up_to(trim, claim);

		if (!victim && claim == RANK_SOLE && !item->level && !item->residence.arrival &&
		    count_refusal(cache, item) == MAX_REFUSALS)
			return false;
		if (!victim || victim == item) {
			evict(cache, item);
			break;
		}
		evict(cache, victim);
	}
	return true;
}

/*
 * As in the SECC paper, new items compete with the cached ones and may lose. The weakest claims are
 * settled first, so that no sole copy goes while a new second copy stays. Newcomers are taken last
 * to first, which puts children before their parents.
 */
static void settle_newcomers(struct trim *trim)
{
	static const enum rank claims[] = { RANK_BORROWED, RANK_SOLE, RANK_REUSED, RANK_SEEDED };
	struct cache *cache = trim->cache;

	for (size_t i = 0; i < ARRAY_SIZE(claims); i++) {
		if (claims[i] == RANK_SEEDED)
			trim->allowance *= SEED_PATIENCE;
		for (size_t n = cache->newcomers.count; n-- && is_over_limit(cache);) {
			struct node_key key = cache->newcomers.at[n];
			struct item *item = cache_get(cache, key.layer, key.node);

			if (item && is_evictable(item) && claim_of(trim, item) <= claims[i] &&
			    !contest(trim, item, claims[i]))
				cache->newcomers.at[n] = (struct node_key){ 0 };
		}
	}
}

void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin)
{
	struct trim trim;

	trim.cache = cache;
	trim.policy = policy;
	trim.adopts = false;
	trim.hops_to_origin = hops_to_origin;
	trim.allowance = PASSES + PASSES_PER_NEWCOMER * cache->newcomers.count;
	memset(trim.passed, 0, sizeof(trim.passed));
	holders_init(&trim.holders, cache, sat);
	/* A use has moved the item under a hand to the end. Older items must still go first. */
	for (unsigned rank = 0; rank < RANKS; rank++)
		if (cache->hands[rank] != &cache->recency &&
		    item_at(cache->hands[rank])->residence.used > cache->trimmed)
			cache->hands[rank] = &cache->recency;
	cache->trimmed = cache->clock;
	settle_newcomers(&trim);
	vector_free(&cache->newcomers);
	while (is_over_limit(cache)) {
		struct item *victim = cache->guarded ? find_up_to(&trim, RANK_SEEDED) : NULL;

		if (!victim)
			victim = choose_victim(&trim);
		if (!victim)
			return;
		evict(cache, victim);
	}
}
