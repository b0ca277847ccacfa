/* Sends this gateway's beacons: heartbeats, changes and routes, within a share of the airtime. */
#pragma once

#include "mesh/holdings.h"
#include "mesh/mesh.h"

struct beacons {
	struct sat_identity identity;
	struct mesh_interface interfaces[MAX_INTERFACES]; /* ifindex 0: it cannot send */
	uint64_t counter;                                 /* of the last beacon */
	uint64_t heartbeat_due_us, sample_due_us;
	uint64_t paid_until_us; /* the airtime used so far is earned by then */
	unsigned newcomers;     /* neighbors admitted since the last beacon */
	bool urgent;            /* the header has news */
	bool draining;          /* changes are left over from the last beacon */
};

/* NULL unless it is a mesh interface that can send. */
const struct mesh_interface *beacons_interface(const struct mesh *mesh, uint32_t ifindex);

/* Writes a beacon of the present state, with no MAC, and returns its size. */
size_t beacons_write(const struct mesh *mesh, const struct tuples *tuples, uint8_t flags,
                     uint8_t body[BEACON_MAX_BYTES]);

/* Sends what is due. */
void beacons_poll(struct mesh *mesh, uint64_t now_us);
