/* The parameters of a simulated world. */
#pragma once

#include "base/util.h"

struct model {
	unsigned seed;
	double duration_s;

	unsigned clients, origins;
	double side_m; /* of the square that all of it happens in */
	double speed_min, speed_max, pause_s;

	double range_m, rate_kbps, loss;
	unsigned overhead_bytes, packet_bytes;

	unsigned objects;
	double object_kb, zipf;
	size_t page_bytes;

	double think_s, window_m2;
	unsigned k_max;

	double cache_percent, sampling_s;
	unsigned lambda;
};

/* A place, in metres from the south-west corner. */
struct spot {
	double x, y;
};
