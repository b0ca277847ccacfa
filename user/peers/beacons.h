/* Sends this gateway's beacons: heartbeats, changes and routes, within a share of the airtime. */
#pragma once

#include "context/keys.h"
#include "sat/holdings.h"

struct peers;

struct beacons {
	struct sat_identity identity;
	uint64_t counter; /* of the last beacon */
	uint64_t heartbeat_due_us, sample_due_us;
	uint64_t paid_until_us; /* when the rate limit has covered all beacons sent */
	unsigned newcomers;     /* neighbors admitted since the last beacon */
	bool urgent;            /* a route or interface changed: send a beacon now */
	bool draining;          /* changes are left over from the last beacon */
};

/* Writes a beacon of the present state, with no MAC, and returns its size. */
size_t beacons_write(const struct peers *peers, const struct tuples *tuples, uint8_t flags,
                     uint8_t body[BEACON_MAX_BYTES]);

/* Sends any beacons that are due, as far as the rate limit allows. */
void beacons_poll(struct peers *peers, uint64_t now_us);
