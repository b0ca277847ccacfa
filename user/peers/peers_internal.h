/* What this folder keeps about the other side of each link. */
#pragma once

#include "peers/peers.h"
#include "peers/repair.h"
#include "peers/rivals.h"

struct contact {
	struct peer_route routes[MAX_ORIGINS]; /* from the peer's beacons */

	/* repair.c */
	uint64_t repair_due_us, repair_asked_us, repair_gap_us;
	bool repairing;

	/* gossip.c */
	bool awaits_heads;
	uint32_t their_heads, own_heads; /* the peer's digest and ours, when we last asked */
	uint64_t heads_asked_us;
};

static inline struct contact *contact_of(const struct peers *peers, const struct link *link)
{
	return link_state_at(link, peers->link_offset);
}
