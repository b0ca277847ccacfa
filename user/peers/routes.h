/*
 * Chooses the next hop to each origin: the neighbor that is the kernel's next hop, if that neighbor
 * runs Cairn and has a route; otherwise the link with the fewest hops.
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
	bool read_only; /* also avoid links to an origin that has writes off */
	bool copies;    /* also avoid uplinks to an origin that takes no field edits */
};

/*
 * For a moment after a route is lost or gets longer, neighbors may still advertise routes that
 * depend on it. Taking those would form a loop, in which the hops count up to MAX_HOPS while every
 * gateway believes the origin to be in reach. So they are not advertised or counted on meanwhile.
 */
struct hold_down {
	uint64_t until_us;
	unsigned hops; /* of the route that was lost */
};

/* Hops to the origin with this tag, starting over `link`; or NO_ROUTE. */
unsigned routes_hops_over(const struct peers *peers, const struct link *link, uint32_t origin,
                          uint64_t now_us);

/* The best link toward the origin, or NULL if there is no route. `avoided` may be NULL. */
struct link *routes_pick(struct peers *peers, uint32_t origin, const struct avoided *avoided,
                         uint64_t now_us);

/* Whether the link is the next hop to some origin. */
bool routes_lead_over(struct peers *peers, struct link *link, uint64_t now_us);

/* Hops to the origin, as advertised in our beacons, or NO_ROUTE. Tag 0 means the nearest origin. */
unsigned routes_hops(const struct peers *peers, uint32_t origin);

void routes_on_time(struct peers *peers, uint64_t now_us);
void routes_update(struct peers *peers, uint64_t now_us);
