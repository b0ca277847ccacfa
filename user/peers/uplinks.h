/*
 * Keeps a link open to each --origin address, unless the kernel's next hop to that address is a
 * neighbor that can relay to the origin.
 */
#pragma once

#include "link/link.h"

struct peers;

struct uplink {
	struct link *link;
	struct next_hop next_hop; /* ifindex 0: none */
	uint32_t origin;          /* the origin's tag, once it has answered */
	uint64_t dial_due_us, dial_gap_us;
	char failure[128]; /* the last error, kept so that repeats are not logged */
};

void uplinks_poll(struct peers *peers, uint64_t now_us);
void uplinks_link_ready(struct peers *peers, struct link *link);
void uplinks_link_gone(struct peers *peers, struct link *link, uint64_t now_us);

/* Whether this neighbor is the next hop of the kernel's route to some origin. */
bool uplinks_route_through(const struct peers *peers, const struct link *link);
