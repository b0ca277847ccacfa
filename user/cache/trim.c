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

/* The first leaf that is not kept, or NULL. Kept items move to the end, out of the next one's way.
 */
static struct item *any_victim(struct cache *cache)
{
	for (size_t left = cache->items.count; left; left--) {
		struct item *first = list_first(&cache->recency, struct item, residence.recency);
		struct item *leaf = first;

		while (leaf->residence.held)
			leaf = cache_child(cache, leaf,
			                   (unsigned)__builtin_ctz(leaf->residence.held));
		if (!leaf->residence.kept)
			return leaf;
		list_move_to_end(&cache->recency, &first->residence.recency);
	}
	return NULL;
}

/*
 * Picks a leaf of the cached tree to evict, or NULL if all are kept. It looks at twice `window`
 * items at most, and then at one path down the tree, unless that ends at a kept item.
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
		if (item->residence.held || item->residence.kept ||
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
	return victim ? victim : any_victim(cache);
}

void cache_trim(struct cache *cache, const struct replacement_policy *policy, struct sat *sat,
                unsigned hops_to_origin)
{
	struct signatures signatures;

	signatures_init(&signatures, sat);
	for (; cache->occupancy.bytes > cache->occupancy.limit; cache->evictions++) {
		struct item *victim = choose_victim(cache, policy, &signatures, hops_to_origin);

		if (!victim)
			return;
		cache_evict(cache, victim);
	}
}
