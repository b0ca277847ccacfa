#include "peers/uplinks.h"

#include <stdio.h>

#include "peers/peers_internal.h"

#define LEAST_GAP_US (125 * MILLISECOND_US)
#define MOST_GAP_US (2 * SECOND_US)

static bool is_next_hop(const struct uplink *uplink, const struct link *link)
{
	return link && link->kind == LINK_NEIGHBOR &&
	       uplink->next_hop.ifindex == link->peer.ifindex &&
	       !memcmp(uplink->next_hop.hardware, link->hello.hardware, HARDWARE_ADDRESS_BYTES);
}

bool uplinks_route_through(const struct peers *peers, const struct link *link)
{
	for (unsigned i = 0; i < peers->context->settings.uplink_count; i++)
		if (is_next_hop(&peers->uplinks[i], link))
			return true;
	return false;
}

static bool is_relayed(const struct peers *peers, const struct uplink *uplink, uint64_t now_us)
{
	uint32_t origin = peers->context->settings.trusted_count == 1 ? peers->context->origins[0]
	                                                              : uplink->origin;

	for (unsigned slot = 0; uplink->next_hop.ifindex && slot < MAX_NEIGHBORS; slot++)
		if (is_next_hop(uplink, peers->neighbors[slot]))
			return routes_hops_over(peers, peers->neighbors[slot], origin, now_us) !=
			       NO_ROUTE;
	return false;
}

static void retry_later(struct peers *peers, unsigned index, const char *failure, uint64_t now_us)
{
	struct uplink *uplink = &peers->uplinks[index];

	uplink->link = NULL;
	uplink->dial_gap_us = CLAMP(2 * uplink->dial_gap_us, LEAST_GAP_US, MOST_GAP_US);
	uplink->dial_due_us = now_us + uplink->dial_gap_us;
	context_wake_at(peers->context, uplink->dial_due_us);
	if (*failure && strcmp(failure, uplink->failure) != 0)
		context_log(peers->context, "origin %s: %s",
		            peers->context->settings.uplinks[index], failure);
	snprintf(uplink->failure, sizeof(uplink->failure), "%s", failure);
}

static void dial(struct peers *peers, unsigned index, uint64_t now_us)
{
	struct stream *stream = peers->context->driver->dial_uplink(peers->context->driver, index);
	struct link *link =
		stream ? link_new(peers->links, stream, LINK_UPLINK, true, NULL, now_us) : NULL;

	peers->uplinks[index].link = link;
	if (link)
		link->uplink = index;
	else
		retry_later(peers, index, "", now_us);
}

void uplinks_poll(struct peers *peers, uint64_t now_us)
{
	for (unsigned i = 0; i < peers->context->settings.uplink_count; i++) {
		struct uplink *uplink = &peers->uplinks[i];

		if (is_relayed(peers, uplink, now_us)) {
			if (uplink->link && !links_need(peers->links, uplink->link))
				link_fail(uplink->link, "");
		} else if (!uplink->link && now_us >= uplink->dial_due_us) {
			dial(peers, i, now_us);
		} else if (!uplink->link) {
			context_wake_at(peers->context, uplink->dial_due_us);
		}
	}
}

void uplinks_link_ready(struct peers *peers, struct link *link)
{
	struct uplink *uplink = &peers->uplinks[link->uplink];

	if (!link->hello.origin) {
		link_fail(link, "it is a gateway, not an origin (--origin)");
	} else if (!context_trusts(peers->context, link->hello.origin)) {
		link_fail(link,
		          "its key is not trusted; give --trust what 'cairn pubkey' prints there");
	} else {
		uplink->origin = link->hello.origin;
		uplink->dial_gap_us = 0;
		uplink->failure[0] = 0;
		peers->links->ways_changed = true;
	}
}

void uplinks_link_gone(struct peers *peers, struct link *link, uint64_t now_us)
{
	retry_later(peers, link->uplink, link->failure, now_us);
	peers->links->ways_changed = true;
}
