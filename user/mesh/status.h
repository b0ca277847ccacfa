/* What a mesh shows its operator. */
#pragma once

#include "context/counters.h"
#include "mesh/mesh.h"
#include "peers/routes.h"
#include "policy/status.h"
#include "search/forms.h"

struct neighbor_status {
	char address[64]; /* fe80::1%wlan0 */
	unsigned slot;
	uint32_t capabilities;   /* that both ends have */
	unsigned hops_to_origin; /* or NO_ROUTE */
	unsigned nodes;          /* index nodes that it advertises, by the SAT */
	unsigned subtrees;       /* those of them that stand for all below them */
	bool in_sync;            /* the SAT has all that it has advertised */
	bool next_hop;
	bool set_aside;
	uint64_t rejected_items;
	uint64_t silent_us;
};

void mesh_policy_status(const struct mesh *mesh, struct policy_status *status);

struct uplink_status {
	bool connected;
	uint32_t capabilities; /* that both ends have */
	const char *failure;   /* the last one; empty once it has connected */
};

struct mesh_status {
	bool is_origin;
	unsigned hops_to_origin; /* to the nearest; 0 at an origin; or NO_ROUTE */
	struct neighbor_status neighbors[MAX_NEIGHBORS];
	unsigned neighbor_count;
	struct cache_occupancy cache;
	uint64_t evictions;
	struct forms forms;
	unsigned links, searches;
	struct mesh_counters counters;
	struct uplink_status uplinks[MAX_UPLINKS];
	struct sat_stats beacons;        /* zeros with no mesh interface */
	size_t advertised, unadvertised; /* nodes; the latter have found no room */
	bool adverts_pending;
	char forger[64]; /* the address of the last forged beacon; or empty */
};

const struct mesh_counters *mesh_counters(const struct mesh *mesh);

void mesh_status(struct mesh *mesh, struct mesh_status *status, uint64_t now_us);
