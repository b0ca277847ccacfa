/* How stations move. Mostly by waypoints: go to a random spot at a random speed, pause, and go
 * again. */
#pragma once

#include "sim/model.h"
#include "sim/random.h"

struct movement {
	struct random random;
	struct spot from, to;
	double left_s, arrives_s, leaves_s;
	double heading;
	struct spot offset; /* from its group's reference point */
};

void movement_init(struct movement *movement, const struct model *model, unsigned whose,
                   bool fixed);

/* The time must not go back. */
struct spot movement_spot(struct movement *movement, const struct model *model, uint64_t now_us);
