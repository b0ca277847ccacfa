/* Squares of the Military Grid Reference System, on WGS 84: UTM, and UPS near the poles. */
#pragma once

#include "geo/box.h"

struct grid_point {
	uint8_t zone; /* 1 to 60; 0 for UPS */
	bool is_north;
	double easting, northing; /* metres */
};

struct square {
	struct grid_point corner; /* the south-western */
	struct rect bounds;       /* its longitudes may pass 180 */
	char name[16];            /* as in 35VLG8572 */
};

/* In the zone that the place belongs to. */
struct grid_point grid_point_at(struct point place);
/* In the zone of `frame`, wherever the place is. */
struct grid_point grid_point_in(struct point place, struct grid_point frame);
struct point grid_place(struct grid_point at);

/* `side_m` is a power of ten, up to 100,000. */
struct square square_at(struct point place, unsigned side_m);

static inline bool square_is(const struct square *one, const struct square *other)
{
	return one->corner.zone == other->corner.zone &&
	       one->corner.is_north == other->corner.is_north &&
	       one->corner.easting == other->corner.easting &&
	       one->corner.northing == other->corner.northing;
}
