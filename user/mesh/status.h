/* What a mesh shows its operator. */
#pragma once

#include "mesh/group.h"
#include "mesh/regions.h"

enum {
	NO_ROUTE = 255
};

struct mesh_counters {
	uint64_t help_asked, forwards_asked; /* remainder queries sent, relayed ones too */
	uint64_t remainders_served;
	uint64_t remainder_bytes_sent; /* asks, replies and their keep-alives, on any link */
	uint64_t shared_fetches;
	uint64_t timeouts;
	uint64_t rejected_items; /* they did not match their parent's hash */
	uint64_t bad_frames;
	uint64_t writes_applied, writes_refused; /* at an origin */
	uint64_t beacons_sent, beacon_bytes_sent;
	uint64_t repairs_asked, repair_bytes_received;
	uint64_t uplink_bytes_sent, uplink_bytes_received;
	uint64_t mesh_bytes_sent, mesh_bytes_received; /* on all other links */
};

struct neighbor_status {
	char address[64]; /* fe80::1%wlan0 */
	unsigned slot;
	unsigned hops_to_origin; /* or NO_ROUTE */
	unsigned nodes;          /* index nodes that it holds, by the SAT */
	bool in_sync;            /* the SAT has all that it has advertised */
	bool next_hop;
	bool set_aside;
	uint64_t rejected_items;
	uint64_t silent_us;
};

struct region_status {
	char name[16];
	uint64_t features; /* by the origins' count */
};

struct policy_status {
	struct background_status background;
	size_t adopted_bytes;

	bool has_position;
	struct point position;
	struct region_status regions[REGIONS];
	unsigned region_count;
	uint64_t region_changes, positions_refused, regions_left, features_given, refreshes_offered;

	double tau_m, volume;
	uint64_t prefetched, prefetched_used, riders_sent, shutdowns;

	struct group_status group;
	int master_slot; /* -1 if it has none */
};

void mesh_policy_status(const struct mesh *mesh, struct policy_status *status);

struct uplink_status {
	bool connected;
	const char *failure; /* the last one; empty once it has connected */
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
	struct sat_stats beacons; /* zeros with no mesh interface */
	char forger[64];          /* the address of the last forged beacon; or empty */
};

const struct mesh_counters *mesh_counters(const struct mesh *mesh);

void mesh_status(struct mesh *mesh, struct mesh_status *status, uint64_t now_us);
