#include "peers/routes.h"

#include "peers/peers_internal.h"

/* Long enough for a withdrawal to spread, which takes one beacon for each hop. */
#define HOLD_DOWN_US (500 * MILLISECOND_US)

/* Penalties added to a link's hop count. Each outweighs any hop count; the lowest rank wins. */
enum {
	RANK_OFF_KERNEL_ROUTE = 1 << 8,
	RANK_ABSENT = 1 << 9,
	RANK_NONE = 1 << 10,
};

static uint32_t via_of(uint64_t boot)
{
	return MAX((uint32_t)boot & ROUTE_VIA_MASK, 1);
}

/* The route as this gateway would advertise it. */
static struct peer_route route_over(const struct peers *peers, const struct link *link,
                                    uint32_t origin, uint64_t now_us)
{
	const struct peer_route none = { origin, NO_ROUTE };

	if (!link_is_usable(link, now_us))
		return none;
	if (link->kind == LINK_UPLINK)
		return link->hello.origin == origin
		               ? (struct peer_route){ origin, 1, 0, link->hello.writable }
		               : none;
	for (const struct peer_route *route = contact_of(peers, link)->routes;
	     route < contact_of(peers, link)->routes + MAX_ORIGINS; route++)
		if (route->origin && route->origin == origin && route->hops < MAX_HOPS &&
		    route->via != via_of(peers->context->settings.boot))
			return (struct peer_route){ origin, route->hops + 1,
				                    via_of(link->hello.boot), route->writable };
	return none;
}

unsigned routes_hops_over(const struct peers *peers, const struct link *link, uint32_t origin,
                          uint64_t now_us)
{
	return route_over(peers, link, origin, now_us).hops;
}

static unsigned rank(const struct peers *peers, const struct link *link, uint32_t origin,
                     const struct avoided *avoided, uint64_t now_us)
{
	struct peer_route route = route_over(peers, link, origin, now_us);

	if (route.hops == NO_ROUTE || (avoided && avoided->read_only && !route.writable) ||
	    (avoided && avoided->copies && link->hello.is_copy))
		return RANK_NONE;
	for (size_t i = 0; avoided && i < MAX_FORWARD_TRIES; i++)
		if (avoided->failed[i] == link->serial || avoided->asker == link->serial)
			return RANK_NONE;
	return route.hops + (uplinks_route_through(peers, link) ? 0 : RANK_OFF_KERNEL_ROUTE) +
	       (link->absent ? RANK_ABSENT : 0);
}

static bool has_no_route(const struct peers *peers, const struct link *link, uint32_t origin)
{
	for (unsigned i = 0; i < MAX_ORIGINS; i++)
		if (contact_of(peers, link)->routes[i].origin == origin)
			return false;
	return true;
}

/*
 * Whether the route over a neighbor may be an echo of one of `lost_hops`. One that comes back
 * through two others is at least three hops longer. One whose next hop has withdrawn is stale.
 */
static bool may_be_echo(const struct peers *peers, const struct link *link, uint32_t origin,
                        unsigned lost_hops)
{
	for (const struct peer_route *route = contact_of(peers, link)->routes;
	     route < contact_of(peers, link)->routes + MAX_ORIGINS; route++) {
		if (route->origin != origin)
			continue;
		if (route->hops + 1U >= lost_hops + 3)
			return true;
		for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
			if (peers->neighbors[slot] &&
			    via_of(peers->neighbors[slot]->hello.boot) == route->via)
				return has_no_route(peers, peers->neighbors[slot], origin);
	}
	return false;
}

/* `lost_hops` is 0 unless the route is held down. */
static struct link *pick(struct peers *peers, uint32_t origin, const struct avoided *avoided,
                         unsigned lost_hops, uint64_t now_us)
{
	unsigned best_rank = RANK_NONE;
	struct link *best = NULL;

	for (unsigned i = 0; i < MAX_UPLINKS + MAX_NEIGHBORS; i++) {
		struct link *link = i < MAX_UPLINKS ? peers->uplinks[i].link
		                                    : peers->neighbors[i - MAX_UPLINKS];
		unsigned link_rank = link ? rank(peers, link, origin, avoided, now_us) : RANK_NONE;

		if (link_rank < best_rank && !(lost_hops && i >= MAX_UPLINKS &&
		                               may_be_echo(peers, link, origin, lost_hops))) {
			best_rank = link_rank;
			best = link;
		}
	}
	return best;
}

/* A request is worth trying even over a route that is held down: a relay refuses one that loops. */
struct link *routes_pick(struct peers *peers, uint32_t origin, const struct avoided *avoided,
                         uint64_t now_us)
{
	return pick(peers, origin, avoided, 0, now_us);
}

bool routes_lead_over(struct peers *peers, struct link *link, uint64_t now_us)
{
	for (unsigned i = 0; i < peers->context->settings.trusted_count; i++)
		if (routes_pick(peers, peers->context->origins[i], NULL, now_us) == link)
			return true;
	return false;
}

unsigned routes_hops(const struct peers *peers, uint32_t origin)
{
	unsigned hops = NO_ROUTE;

	for (unsigned i = 0; i < peers->context->settings.trusted_count; i++)
		if (!origin || peers->context->origins[i] == origin)
			hops = MIN(hops, peers->routes[i].hops);
	return hops;
}

/* The route to advertise in place of `peers->routes[index]`. */
static struct peer_route best_route(struct peers *peers, unsigned index, uint64_t now_us)
{
	const struct peer_route *old = &peers->routes[index];
	struct hold_down *hold = &peers->hold_downs[index];
	struct peer_route best = route_over(peers, routes_pick(peers, old->origin, NULL, now_us),
	                                    old->origin, now_us);

	if (now_us >= hold->until_us)
		*hold = best.hops > old->hops
		                ? (struct hold_down){ now_us + HOLD_DOWN_US, old->hops }
		                : (struct hold_down){ 0 };
	if (!hold->until_us)
		return best;
	context_wake_at(peers->context, hold->until_us);
	return route_over(peers, pick(peers, old->origin, NULL, hold->hops, now_us), old->origin,
	                  now_us);
}

void routes_on_time(struct peers *peers, uint64_t now_us)
{
	for (unsigned i = 0; i < peers->context->settings.trusted_count; i++) {
		uint64_t until_us = peers->hold_downs[i].until_us;

		if (now_us < until_us)
			context_wake_at(peers->context, until_us);
		else if (until_us)
			peers->links->ways_changed = true;
	}
}

void routes_update(struct peers *peers, uint64_t now_us)
{
	unsigned before = routes_hops(peers, 0), after;

	peers->links->ways_changed = false;
	for (unsigned i = context_is_origin(peers->context);
	     i < peers->context->settings.trusted_count; i++) {
		struct peer_route *route = &peers->routes[i];
		struct peer_route best = best_route(peers, i, now_us);

		/* The origin that takes writes may not be the nearest copy. */
		for (unsigned uplink = 0; uplink < MAX_UPLINKS; uplink++)
			best.writable |= route_over(peers, peers->uplinks[uplink].link,
			                            route->origin, now_us)
			                         .writable;
		peers->beacons.urgent |= memcmp(route, &best, sizeof(best)) != 0;
		*route = best;
	}
	after = routes_hops(peers, 0);
	if (after == NO_ROUTE && before != NO_ROUTE)
		context_log(peers->context, "no origin in reach; answering from the caches");
	else if (after != NO_ROUTE && before == NO_ROUTE)
		context_log(peers->context, "an origin is in reach, %u %s away", after,
		            after == 1 ? "hop" : "hops");
	uplinks_poll(peers, now_us);
}
