/* Chooses what to evict when the cache is over its limit. */
#include "cache/cache.h"
#include "sat/signatures.h"

static unsigned count_holders(struct signatures *signatures, const struct item *item)
{
	const struct residence *home = &item->residence;

	return (unsigned)__builtin_popcount(
		home->parent
			? signature_of_child(signatures, home->layer, home->parent->id, home->place)
			: signature_of_node(signatures, home->layer, item->id));
}

/*
 * Picks a leaf of the cached tree to evict. The work is bounded: at most twice `window` items, and
 * then one path down the tree.
 */
static struct item *choose_victim(struct cache *cache, const struct replacement_policy *policy,
                                  struct signatures *signatures, unsigned hops_to_origin)
{
	struct appraisal appraisal = { .clock = cache->clock, .hops_to_origin = hops_to_origin };
	size_t visits = MIN(2 * (size_t)policy->window, cache->items.count), leaves = 0;
	struct item *item, *victim = NULL;
	double least = 0;

	list_for_each(item, &cache->recency, residence.recency) {
		double benefit;

		if (!visits-- || leaves == policy->window)
			break;
		if (item->residence.held ||
		    (item->residence.parent && item->residence.parent->residence.placed)) {
			list_move_to_end(&cache->recency, &item->residence.recency);
			continue;
		}
		if (policy->collaborative)
			appraisal.holders = count_holders(signatures, item);
		benefit = policy->benefit(item, &appraisal);
		if (!leaves++ || benefit < least) {
			victim = item;
			least = benefit;
		}
	}
	if (!victim)
		victim = list_first(&cache->recency, struct item, residence.recency);
	while (victim->residence.held)
		victim =
			cache_child(cache, victim, (unsigned)__builtin_ctz(victim->residence.held));
	return victim;
}

void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin)
{
	struct signatures signatures;

	signatures_init(&signatures, sat);
	for (; cache->occupancy.bytes > cache->occupancy.limit; cache->evictions++)
		cache_evict(cache, choose_victim(cache, policy, &signatures, hops_to_origin));
}
