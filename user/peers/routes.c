#include "peers/routes.h"

#include "peers/peers_internal.h"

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

	if (route.hops == NO_ROUTE || (avoided && avoided->read_only && !route.writable))
		return RANK_NONE;
	for (size_t i = 0; avoided && i < MAX_FORWARD_TRIES; i++)
		if (avoided->failed[i] == link->serial || avoided->asker == link->serial)
			return RANK_NONE;
	return route.hops + (uplinks_route_through(peers, link) ? 0 : RANK_OFF_KERNEL_ROUTE) +
	       (link->absent ? RANK_ABSENT : 0);
}

struct link *routes_pick(struct peers *peers, uint32_t origin, const struct avoided *avoided,
                         uint64_t now_us)
{
	unsigned best_rank = RANK_NONE;
	struct link *best = NULL;

	for (unsigned i = 0; i < MAX_UPLINKS + MAX_NEIGHBORS; i++) {
		struct link *link = i < MAX_UPLINKS ? peers->uplinks[i].link
		                                    : peers->neighbors[i - MAX_UPLINKS];
		unsigned link_rank = link ? rank(peers, link, origin, avoided, now_us) : RANK_NONE;

		if (link_rank < best_rank) {
			best_rank = link_rank;
			best = link;
		}
	}
	return best;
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

void routes_update(struct peers *peers, uint64_t now_us)
{
	unsigned before = routes_hops(peers, 0), after;

	peers->links->ways_changed = false;
	for (unsigned i = context_is_origin(peers->context);
	     i < peers->context->settings.trusted_count; i++) {
		struct peer_route *route = &peers->routes[i];
		const struct link *link = routes_pick(peers, route->origin, NULL, now_us);
		struct peer_route best = route_over(peers, link, route->origin, now_us);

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
