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
	/* A shortlist takes no more nodes once it has this many items, and a full window. */
	SHORTLIST_ENOUGH = 128,
	SHORTLIST_ITEMS = 256 + NODE_MAX_ENTRIES,
	/* In place of a rank: any item that may be evicted, and that no group has placed here. */
	UNRANKED = RANKS,
};

struct candidate {
	struct resident resident;
	uint32_t idle;
	float benefit; /* negative until it is needed */
};

/*
 * Only nodes are kept in the order of their use, which saves each feature a place in a list. So
 * the candidates of the next few nodes are sorted here, those that have been unused longest first.
 */
struct shortlist {
	unsigned rank, first, end;
	struct candidate at[SHORTLIST_ITEMS];
};

struct trim {
	struct cache *cache;
	const struct replacement_policy *policy;
	struct holders holders;
	unsigned hops_to_origin;
	size_t allowance, passed[RANKS];
	uint32_t spent; /* bit n: the hand of rank n has gone as far as it may */
	bool adopts;    /* room is being made for an adopted item */
	struct shortlist shortlist;
};

static const struct resident NOTHING = { 0 };

/* The disk counts as one more holder. */
static unsigned count_holders(struct holders *holders, struct resident resident)
{
	struct copies copies = holders_of_cached(holders, resident);

	return (unsigned)__builtin_popcount(copies.held) + copies.stored;
}

/* Whether a copy elsewhere puts an item in this rank, one of the two below RANK_SOLE. */
static bool has_copy(struct trim *trim, struct resident resident, enum rank rank)
{
	bool neighbors_count = resident_usage(resident)->borrowed || rank == RANK_SHARED;
	struct copies copies;

	if (!neighbors_count && !trim->cache->holdings->stored_count)
		return false;
	copies = holders_of_cached(&trim->holders, resident);
	return copies.stored || (neighbors_count && copies.held);
}

static double benefit_of(struct trim *trim, struct resident resident)
{
	struct appraisal appraisal = { .clock = trim->cache->clock,
		                       .hops_to_origin = trim->hops_to_origin };

	if (trim->policy->collaborative)
		appraisal.holders = count_holders(&trim->holders, resident);
	return trim->policy->benefit(resident_usage(resident), &appraisal);
}

static bool is_evictable(struct resident resident)
{
	return !resident_is_node(resident) || !resident.node->residence.held;
}

static bool is_placed(struct resident resident)
{
	return resident_parent(resident) && resident_parent(resident)->residence.placed;
}

static bool is_over_limit(const struct cache *cache)
{
	return cache->occupancy.bytes > cache->occupancy.limit;
}

static bool is_same(struct resident one, struct resident other)
{
	return one.node == other.node && one.place == other.place;
}

static void evict(struct trim *trim, struct resident victim)
{
	struct shortlist *list = &trim->shortlist;
	const struct item *parent = resident_parent(victim);

	for (unsigned i = list->first; i < list->end; i++)
		if (is_same(list->at[i].resident, victim)) {
			memmove(&list->at[list->first + 1], &list->at[list->first],
			        (i - list->first) * sizeof(*list->at));
			list->first++;
			break;
		}
	cache_evict(trim->cache, victim);
	trim->cache->evictions++;
	/* A parent that has lost its last child may be the best candidate now. */
	if (parent && !parent->residence.held)
		list->first = list->end;
}

/*
 * Whether an item is a leaf of this rank or a lower one. A query does not displace its own items,
 * nor an adoption those adopted since the last query.
 */
static bool is_candidate(struct trim *trim, struct resident resident, unsigned rank)
{
	const struct usage *usage = resident_usage(resident);
	const struct cache *cache = trim->cache;

	if (rank == UNRANKED)
		return is_evictable(resident) && !is_placed(resident);
	if (!is_evictable(resident) ||
	    (usage->used == cache->clock && (usage->arrival == ARRIVAL_ADOPTED) == trim->adopts))
		return false;
	if (usage->seeded || is_placed(resident))
		return rank >= RANK_SEEDED;
	/* A newer form of its node has taken over the children that did not change. */
	if (resident.node->residence.superseded)
		return true;
	/* What was once in use must not fill the cache, or nothing new could prove its worth. */
	if (usage_is_reused(usage) && cache->reused_bytes <= cache->occupancy.limit / 4 * 3)
		return rank >= RANK_REUSED;
	/* A neighbor that hands an item over still advertises it, but is about to leave. */
	if (rank >= RANK_SOLE || usage->arrival == ARRIVAL_ADOPTED)
		return rank >= RANK_SOLE;
	return has_copy(trim, resident, rank);
}

static void consider(struct trim *trim, struct resident resident)
{
	struct shortlist *list = &trim->shortlist;
	uint32_t idle = trim->cache->clock - resident_usage(resident)->used;
	unsigned at = list->end;

	if (!is_candidate(trim, resident, list->rank))
		return;
	for (list->end++; at && list->at[at - 1].idle < idle; at--)
		list->at[at] = list->at[at - 1];
	list->at[at] = (struct candidate){ resident, idle, -1 };
}

/* Shortlists the candidates among a node's features, or else the node. Returns whether any is. */
static bool shortlist_add(struct trim *trim, struct item *node)
{
	unsigned before = trim->shortlist.end;

	for_each_bit(place, packed_places(node))
		consider(trim, (struct resident){ node, place });
	if (!node->residence.held)
		consider(trim, (struct resident){ node, PLACE_SELF });
	return trim->shortlist.end > before;
}

static bool shortlist_has_room(const struct trim *trim)
{
	return trim->shortlist.end <
	       CLAMP(trim->policy->window, SHORTLIST_ENOUGH, SHORTLIST_ITEMS - NODE_MAX_ENTRIES);
}

/* Returns false, and empties the shortlist, unless it still has candidates of this rank. */
static bool shortlist_resume(struct trim *trim, unsigned rank)
{
	struct shortlist *list = &trim->shortlist;

	if (list->rank == rank && list->first < list->end)
		return true;
	list->rank = rank;
	list->first = list->end = 0;
	return false;
}

/* The lowest in benefit of the policy's window. */
static struct resident shortlist_pick(struct trim *trim)
{
	struct shortlist *list = &trim->shortlist;
	const struct candidate *least = NULL;

	for (unsigned i = list->first; i < MIN(list->end, list->first + trim->policy->window);
	     i++) {
		struct candidate *candidate = &list->at[i];

		if (candidate->benefit < 0)
			candidate->benefit = (float)benefit_of(trim, candidate->resident);
		if (!least || candidate->benefit < least->benefit)
			least = candidate;
	}
	return least ? least->resident : NOTHING;
}

static struct item *node_at(struct list *member)
{
	return container_of(member, struct item, residence.recency);
}

/* A leaf below the node that has been unused longest; nothing if the cache is empty. */
static struct resident any_victim(struct cache *cache)
{
	struct item *node = list_empty(&cache->recency) ? NULL : node_at(cache->recency.next);

	while (node && node->residence.held) {
		unsigned place = (unsigned)__builtin_ctz(node->residence.held);

		if (node->level == 1)
			return (struct resident){ node, place };
		node = cache_child(cache, node, place);
	}
	return (struct resident){ node, PLACE_SELF };
}

/*
 * Picks a leaf of the cached tree to evict, unless it is empty. It looks at twice `window` nodes at
 * most, and then at one path down the tree.
 */
static struct resident choose_victim(struct trim *trim)
{
	struct cache *cache = trim->cache;
	size_t visits = MIN(2 * (size_t)trim->policy->window, cache->nodes.count), nodes = 0;
	struct resident victim;
	struct item *node;

	if (shortlist_resume(trim, UNRANKED))
		return shortlist_pick(trim);
	list_for_each(node, &cache->recency, residence.recency) {
		if (!visits-- || nodes == trim->policy->window || !shortlist_has_room(trim))
			break;
		if (shortlist_add(trim, node))
			nodes++;
		else
			list_move_to_end(&cache->recency, &node->residence.recency);
	}
	victim = shortlist_pick(trim);
	return victim.node ? victim : any_victim(cache);
}

/*
 * Moves the rank's hand on to a node with a candidate, and picks among the window that starts
 * there. It finds nothing once the hand has passed over as many items as one trim allows.
 */
static struct resident find_in_rank(struct trim *trim, enum rank rank)
{
	struct list *end = &trim->cache->recency, **hand = &trim->cache->hands[rank], *at;

	if (trim->spent & BIT(rank))
		return NOTHING;
	if (shortlist_resume(trim, rank))
		return shortlist_pick(trim);
	for (; *hand == end || !shortlist_add(trim, node_at(*hand)); *hand = (*hand)->next) {
		if (trim->passed[rank] > MIN(trim->allowance, cache_count(trim->cache))) {
			trim->spent |= BIT(rank);
			return NOTHING;
		}
		trim->passed[rank] +=
			1 + (*hand == end
		                     ? 0
		                     : (size_t)__builtin_popcount(packed_places(node_at(*hand))));
	}
	at = (*hand)->next;
	for (unsigned left = trim->policy->window; --left && at != end && shortlist_has_room(trim);
	     at = at->next)
		shortlist_add(trim, node_at(at));
	return shortlist_pick(trim);
}

/* A victim of the lowest rank that can be found, up to `highest`. */
static struct resident find_up_to(struct trim *trim, enum rank highest)
{
	struct resident victim = NOTHING;

	for (unsigned rank = 0; rank <= highest && !victim.node; rank++)
		victim = find_in_rank(trim, rank);
	return victim;
}

/* Call it when what makes a candidate changes, or how far the hands may go. */
static void look_again(struct trim *trim)
{
	trim->spent = 0;
	trim->shortlist.first = trim->shortlist.end;
}

/*
 * Notes that an item found no room, and returns how often that happened before. A slot has a part
 * of the item's hash and a count. Items overwrite each other, so a long scan leaves little trace.
 */
static unsigned count_refusal(struct cache *cache, struct resident feature)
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
	bits = le64_load(
		feature.node->content[part_index(feature.node->starts, feature.place)].hash.bytes);
	slot = &cache->refusals[(uint32_t)bits % slots];
	mark = (uint16_t)(bits >> 32) | REFUSAL_COUNT_MASK;
	count = (*slot | REFUSAL_COUNT_MASK) == mark ? *slot & REFUSAL_COUNT_MASK : 0;
	*slot = (uint16_t)((mark ^ REFUSAL_COUNT_MASK) | MIN(count + 1, MAX_REFUSALS));
	return count;
}

/* The highest rank that a new item may displace. */
static enum rank claim_of(struct trim *trim, struct resident item)
{
	const struct usage *usage = resident_usage(item);

	if (usage->seeded && !usage->arrival)
		return RANK_SEEDED;
	if (usage->arrival == ARRIVAL_ADOPTED || is_placed(item))
		return RANK_REUSED;
	if (!usage->arrival && count_holders(&trim->holders, item))
		return RANK_BORROWED;
	return RANK_SOLE;
}

/*
 * Evicts ranks up to `claim` until the cache fits, or else evicts the new item. Returns false if
 * the item stays because it is in demand, and room must be made for it at any cost.
 */
static bool contest(struct trim *trim, struct resident item, enum rank claim)
{
	struct cache *cache = trim->cache;
	enum arrival arrival = resident_usage(item)->arrival;

	if (trim->adopts != (arrival == ARRIVAL_ADOPTED))
		look_again(trim);
	trim->adopts = arrival == ARRIVAL_ADOPTED;
	while (is_over_limit(cache)) {
		struct resident victim = find_up_to(trim, claim);

		if (!victim.node && claim == RANK_SOLE && !resident_is_node(item) && !arrival &&
		    count_refusal(cache, item) == MAX_REFUSALS)
			return false;
		if (!victim.node || is_same(victim, item)) {
			evict(trim, item);
			break;
		}
		evict(trim, victim);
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
		if (claims[i] == RANK_SEEDED && is_over_limit(cache)) {
			trim->allowance *= SEED_PATIENCE;
			look_again(trim);
		}
		for (size_t n = cache->newcomers.count; n-- && is_over_limit(cache);) {
			struct newcomer key = cache->newcomers.at[n];
			struct resident item =
				cache_find(cache, key.layer, key.id, key.level, NULL);

			if (item.node && is_evictable(item) && claim_of(trim, item) <= claims[i] &&
			    !contest(trim, item, claims[i]))
				cache->newcomers.at[n] = (struct newcomer){ 0 };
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
	trim.spent = trim.shortlist.rank = trim.shortlist.first = trim.shortlist.end = 0;
	trim.hops_to_origin = hops_to_origin;
	trim.allowance = PASSES + PASSES_PER_NEWCOMER * cache->newcomers.count;
	memset(trim.passed, 0, sizeof(trim.passed));
	holders_init(&trim.holders, cache, sat);
	/* A use has moved the item under a hand to the end. Older items must still go first. */
	for (unsigned rank = 0; rank < RANKS; rank++)
		if (cache->hands[rank] != &cache->recency &&
		    node_at(cache->hands[rank])->residence.moved > cache->trimmed)
			cache->hands[rank] = &cache->recency;
	cache->trimmed = cache->clock;
	replies_trim(cache, true);
	settle_newcomers(&trim);
	vector_free(&cache->newcomers);
	while (is_over_limit(cache)) {
		struct resident victim = cache->guarded ? find_up_to(&trim, RANK_SEEDED) : NOTHING;

		if (!victim.node)
			victim = choose_victim(&trim);
		if (!victim.node)
			break;
		evict(&trim, victim);
	}
	replies_trim(cache, false);
	slabs_tidy(&cache->slabs);
}
