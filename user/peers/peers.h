/*
 * Tracks the neighbors, the uplinks, the route to each origin, and which heads each peer has.
 * Higher layers may read `struct peers`; only this folder changes it.
 */
#pragma once

#include "cache/catalog.h"
#include "link/links.h"
#include "peers/beacons.h"
#include "peers/gossip.h"
#include "peers/neighbors.h"
#include "peers/routes.h"
#include "peers/uplinks.h"

enum neighbor_event {
	NEIGHBOR_JOINED,
	NEIGHBOR_LEFT,
};

typedef void neighbor_fn(void *listener, unsigned slot, enum neighbor_event event, uint64_t now_us);

struct peers {
	struct context *context;
	struct links *links;
	struct catalog *catalog;
	struct holdings *holdings;

	struct link *neighbors[MAX_NEIGHBORS]; /* by slot */
	struct uplink uplinks[MAX_UPLINKS];
	struct peer_route routes[MAX_ORIGINS]; /* by trusted key; hops may be NO_ROUTE */
	struct hold_down hold_downs[MAX_ORIGINS];
	struct beacons beacons;
	uint64_t displace_after_us; /* until then, no neighbor loses its slot to a newcomer */
	uint32_t announced_heads;   /* the catalog digest last announced on the links */
	size_t link_offset;
	neighbor_fn *on_neighbor;
	void *listener;
};

void peers_init(struct peers *peers, struct links *links, struct catalog *catalog,
                struct holdings *holdings);

/* Has `on_neighbor` called whenever a neighbor takes a slot or loses it. */
void peers_listen(struct peers *peers, neighbor_fn *on_neighbor, void *listener);

/* These two do the work of mesh_set_interface() and mesh_set_next_hop(). */
void peers_set_interface(struct peers *peers, unsigned index,
                         const struct mesh_interface *interface);
void peers_set_next_hop(struct peers *peers, unsigned uplink, const struct next_hop *hop);

/* Signs beacons with the first of these keys from now on, and accepts either. */
void peers_rekey(struct peers *peers, const struct keyring *keys, uint64_t now_us);

/* Runs the timers of every link. */
void peers_on_time(struct peers *peers, uint64_t now_us);

/* Whether a request for heads is outstanding on a link that is not silent. */
bool peers_await_heads(const struct peers *peers);

/* Whether a repair of this neighbor's holdings in the SAT is under way. */
bool peers_await_repair(const struct peers *peers, const struct link *link);
