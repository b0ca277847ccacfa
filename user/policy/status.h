/* What the policies show an operator. */
#pragma once

#include "geo/mgrs.h"

enum {
	REGIONS = 4 /* how many regions a gateway takes part in */
};

/* Why something is fetched in the background. The first three are sent in offers. */
enum motive {
	MOTIVE_HANDOVER = 0,
	MOTIVE_REFRESH = 1,
	MOTIVE_SEED_SHARE = 2,
	MOTIVE_SEED,
	MOTIVE_TOP_UP,
	MOTIVE_PREFETCH,
	MOTIVE_PLACEMENT,
	MOTIVE_KEEP,
	MOTIVES,
};

struct background_status {
	uint64_t bytes; /* on the wire, times hops */
	uint64_t features[MOTIVES];
	uint64_t offers_sent, offers_taken, offers_refused;
	uint64_t catch_ups; /* of writes, that were finished in the background */
	unsigned pulls;
};

struct group_status {
	bool is_master;
	unsigned members, placed_here, ranked;
	uint64_t role_changes, master_asked;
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
	int master_slot; /* -1 if this gateway has no master */
};
