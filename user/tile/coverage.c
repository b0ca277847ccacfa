#include "tile/coverage.h"

#include "tile/stored.h"

struct rect tile_coverage_window(struct rect area, unsigned z)
{
	struct tile_range ranges[TILE_MAX_RANGES];

	return tiles_meeting(area, z, ranges) == 1
	               ? stored_window(ranges[0])
	               : rect_union(stored_window(ranges[0]), stored_window(ranges[1]));
}

static bool is_held(const struct grid *held, struct rect window, struct rect cell, unsigned z)
{
	struct tile_range ranges[TILE_MAX_RANGES];

	for (unsigned i = 0, count = tiles_meeting(cell, z, ranges); i < count; i++)
		if (!grid_has(held, grid_cells(window, box_around(stored_window(ranges[i])))))
			return false;
	return true;
}

struct grid tile_coverage_project(const struct grid *held, struct rect area, unsigned z)
{
	struct rect window = tile_coverage_window(area, z);
	double width = (area.east - area.west) / GRID_SIDE,
	       height = (area.north - area.south) / GRID_SIDE;
	struct grid projected = { 0 };

	for (unsigned row = 0; row < GRID_SIDE; row++) {
		for (unsigned column = 0; column < GRID_SIDE; column++) {
			double west = area.west + column * width, south = area.south + row * height;

			if (is_held(held, window,
			            (struct rect){ west, south, west + width, south + height }, z))
				projected.rows[row] |= UINT64_C(1) << column;
		}
	}
	return projected;
}
