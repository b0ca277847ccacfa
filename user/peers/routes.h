/*
 * The way to each origin: the neighbor that is the kernel's next hop, if it runs Cairn and has a
 * way; otherwise the link with the fewest hops.
 */
#pragma once

#include "link/link.h"

struct peers;

enum {
	MAX_FORWARD_TRIES = 4,
	NO_ROUTE = 255, /* in place of a count of hops */
};

/* The serials of links that a search must not be forwarded over; 0 for none. */
struct avoided {
	uint32_t asker, failed[MAX_FORWARD_TRIES];
	bool read_only; /* nor over any that leads to an origin with writes off */
};

/* Hops to the origin with this tag, starting over `link`; or NO_ROUTE. */
unsigned routes_hops_over(const struct peers *peers, const struct link *link, uint32_t origin,
                          uint64_t now_us);

/* NULL if there is no way. `avoided` may be NULL. */
struct link *routes_pick(struct peers *peers, uint32_t origin, const struct avoided *avoided,
                         uint64_t now_us);

/* Whether the link is the way to some origin. */
bool routes_lead_over(struct peers *peers, struct link *link, uint64_t now_us);

/* As beacons give it. With tag 0, to the nearest origin. */
unsigned routes_hops(const struct peers *peers, uint32_t origin);

void routes_update(struct peers *peers, uint64_t now_us);
