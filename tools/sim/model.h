/* The parameters of a simulated world. */
#pragma once

#include "base/util.h"

enum mobility {
	MOBILITY_WAYPOINT,
	MOBILITY_WANDER,    /* short legs, in any direction */
	MOBILITY_DIRECTED,  /* short legs that roughly keep their direction */
	MOBILITY_MANHATTAN, /* along a grid of streets */
	MOBILITY_GROUP,     /* about reference points that go by waypoints */
};

#define MOBILITY_NAMES "waypoint|wander|directed|manhattan|group"

enum workload {
	WORKLOAD_MIXED, /* windows and nearest queries, about where the user is */
	WORKLOAD_JOINS, /* and self-joins */
	WORKLOAD_TIDE,  /* nearest queries, whose k falls and rises */
	WORKLOAD_VISITS,
	WORKLOAD_SPOTS, /* windows on popular spots */
	/* The same, and then some that stray from it */
	WORKLOAD_TRANSITIONAL,
	WORKLOAD_RELAXED,
	WORKLOAD_CONSECUTIVE,
};

#define WORKLOAD_NAMES "mixed|joins|tide|visits|spots|transitional|relaxed|consecutive"

struct model {
	unsigned seed;
	double duration_s;
	double warm_up_s; /* nothing is measured until then */

	unsigned clients, origins;
	double side_m; /* of the square that all of it happens in */
	double speed_min, speed_max, pause_s;
	unsigned mobility;
	double leg_m;

	double range_m, rate_kbps, loss;
	unsigned overhead_bytes, packet_bytes;

	unsigned objects;
	double object_kb, zipf;
	size_t page_bytes;
	unsigned towns;     /* that the objects cluster in; 0 for an even spread */
	double data_side_m; /* of the square in the middle that holds them; 0 for all */
	const char *store;  /* its first layer's features are the objects; may be NULL */
	double lifetime_s;  /* an object is replaced this often; 0 for never */

	double think_s, window_m2;
	unsigned k_max;
	unsigned workload, spots;
	double roam_m, join_m, tide_s;
	double churn; /* the share of gateways that restart, empty, in a run */

	double cache_percent, sampling_s, beacon_s;
	unsigned lambda;
};

/* A place, in metres from the south-west corner. */
struct spot {
	double x, y;
};
