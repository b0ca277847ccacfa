/* What this folder keeps about the other side of each link. */
#pragma once

#include "peers/peers.h"
#include "peers/repair.h"
#include "peers/rivals.h"

struct contact {
	struct peer_route routes[MAX_ORIGINS]; /* as its beacons give them */

	/* repair.c */
	uint64_t repair_due_us, repair_asked_us, repair_gap_us;
	bool repairing;

	/* gossip.c */
	bool pulling;
	uint32_t pulled_heads, shown_heads; /* its digest and this side's, at the last pull */
	uint64_t pulled_us;
};

static inline struct contact *contact_of(const struct peers *peers, const struct link *link)
{
	return link_state_at(link, peers->link_offset);
}
