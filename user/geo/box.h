/* Bounding boxes in WGS 84: exact ones in degrees, and the tree's, in integers rounded outward. */
#pragma once

#include <math.h>

#include "base/util.h"

/* Data may run past the antimeridian as far as this; it is then found at either longitude. */
#define LONGITUDE_MAX 360.0
/* A power of two, so that converting is exact. One unit is 2.7 cm at the equator. */
#define BOX_UNITS_PER_DEGREE 4194304.0

struct point {
	double lon, lat;
};

struct rect {
	double west, south, east, north;
};

struct box {
	int32_t west, south, east, north;
};

/* The bounds of nothing: they meet nothing, and a union ignores them. */
#define RECT_EMPTY ((struct rect){ INFINITY, INFINITY, -INFINITY, -INFINITY })
#define BOX_EMPTY ((struct box){ INT32_MAX, INT32_MAX, INT32_MIN, INT32_MIN })

static inline bool rect_is_empty(struct rect rect)
{
	return !(rect.west <= rect.east && rect.south <= rect.north);
}

static inline struct rect rect_between(struct point a, struct point b)
{
	return (struct rect){ MIN(a.lon, b.lon), MIN(a.lat, b.lat), MAX(a.lon, b.lon),
		              MAX(a.lat, b.lat) };
}

static inline struct rect rect_union(struct rect a, struct rect b)
{
	return (struct rect){ MIN(a.west, b.west), MIN(a.south, b.south), MAX(a.east, b.east),
		              MAX(a.north, b.north) };
}

static inline bool rect_meets(struct rect a, struct rect b)
{
	return a.west <= b.east && a.east >= b.west && a.south <= b.north && a.north >= b.south;
}

static inline bool box_is_empty(struct box box)
{
	return box.west > box.east;
}

static inline bool box_meets(struct box a, struct box b)
{
	return a.west <= b.east && a.east >= b.west && a.south <= b.north && a.north >= b.south;
}

static inline struct box box_union(struct box a, struct box b)
{
	return (struct box){ MIN(a.west, b.west), MIN(a.south, b.south), MAX(a.east, b.east),
		             MAX(a.north, b.north) };
}

static inline struct rect box_to_rect(struct box box)
{
	return (struct rect){ box.west / BOX_UNITS_PER_DEGREE, box.south / BOX_UNITS_PER_DEGREE,
		              box.east / BOX_UNITS_PER_DEGREE, box.north / BOX_UNITS_PER_DEGREE };
}

/* The smallest box around `rect`, which must lie within LONGITUDE_MAX. */
static inline struct box box_around(struct rect rect)
{
	if (rect_is_empty(rect))
		return BOX_EMPTY;
	return (struct box){ (int32_t)floor(rect.west * BOX_UNITS_PER_DEGREE),
		             (int32_t)floor(rect.south * BOX_UNITS_PER_DEGREE),
		             (int32_t)ceil(rect.east * BOX_UNITS_PER_DEGREE),
		             (int32_t)ceil(rect.north * BOX_UNITS_PER_DEGREE) };
}

/* Brings a longitude into [-180, 180]; one that is already there is untouched. */
static inline double longitude_wrap(double lon)
{
	return fabs(lon) <= 180 ? lon : remainder(lon, 360);
}
