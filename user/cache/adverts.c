#include "cache/adverts.h"

static struct node_key key_of(const struct item *node)
{
	return (struct node_key){ node->residence.layer, node->id };
}

static bool is_whole(const struct cache *cache, const struct item *node)
{
	if (!node->count || node->residence.held != places_of(0, node->count))
		return false;
	for_each_bit(place, node->level > 1 ? node->residence.held : 0)
		if (!cache_child(cache, node, place)->residence.whole)
			return false;
	return true;
}

static bool is_below_whole(const struct item *node)
{
	return node->residence.parent && node->residence.parent->residence.covers;
}

static void report(struct cache *cache, const struct item *node)
{
	const struct residence *home = &node->residence;
	struct holding holding = { home->parent ? home->parent->id : 0, home->place, home->held,
		                   home->whole && node->level > 1, node->level };
	bool is_told = home->cached && (cache->holdings->itemizes || !is_below_whole(node));

	holdings_set(cache->holdings, key_of(node), is_told ? &holding : NULL);
}

/* Reports a node, and those below it for which it has begun or ceased to stand. */
static void report_down(struct cache *cache, struct item *node)
{
	const struct holding *stored = holdings_stored(cache->holdings, key_of(node));
	bool covers = node->residence.whole || is_below_whole(node) || (stored && stored->whole);

	report(cache, node);
	if (covers == node->residence.covers)
		return;
	node->residence.covers = covers;
	for_each_bit(place, node->level > 1 ? node->residence.held : 0)
		report_down(cache, cache_child(cache, node, place));
}

void adverts_update(struct cache *cache, struct item *item)
{
	if (item->residence.whole != is_whole(cache, item)) {
		item->residence.whole = !item->residence.whole;
		if (item->residence.parent)
			adverts_update(cache, item->residence.parent);
	}
	if (cache->holdings->sat)
		report_down(cache, item);
}

static void review(void *owner, const struct node_key *key)
{
	struct cache *cache = owner;
	struct item *item;

	if (key) {
		item = cache_get(cache, key->layer, key->node);
		if (item)
			adverts_update(cache, item);
		return;
	}
	list_for_each(item, &cache->recency, residence.recency)
		report(cache, item);
}

void adverts_init(struct cache *cache)
{
	cache->holdings->review = review;
	cache->holdings->cache = cache;
}
