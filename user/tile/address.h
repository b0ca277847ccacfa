/* Tiles of the Web Mercator grid, in XYZ order: x grows eastward from 180° W, and y southward. */
#pragma once

#include "geo/box.h"

enum {
	TILE_MAX_ZOOM = 24,
	TILE_MAX_RANGES = 2, /* one on each side of the antimeridian */
};

/* The grid ends here, in the north and in the south. */
#define TILE_MAX_LATITUDE 85.0511287798066

struct tile_address {
	uint32_t z, x, y;
};

/* A rectangle of tiles of one zoom. Both ends are included. */
struct tile_range {
	uint32_t z, first_x, first_y, last_x, last_y;
};

static inline bool tile_address_is_valid(struct tile_address tile)
{
	return tile.z <= TILE_MAX_ZOOM && tile.x < BIT(tile.z) && tile.y < BIT(tile.z);
}

/* In degrees. */
struct rect tile_bounds(struct tile_address tile);

/*
 * The tiles of zoom `z` that meet a box, edges included; returns how many ranges they make. As in a
 * query, west above east crosses the antimeridian, and longitudes past 180 wrap. What lies beyond
 * TILE_MAX_LATITUDE belongs to the first or the last row.
 */
unsigned tiles_meeting(struct rect bbox, unsigned z, struct tile_range ranges[TILE_MAX_RANGES]);
