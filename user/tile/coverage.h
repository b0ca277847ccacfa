/* Turns the coverage of a tile set's plane (stored.h) into that of a box on the Earth. */
#pragma once

#include "geo/grid.h"
#include "tile/address.h"

/* The window of the plane that has the tiles of zoom `z` in `area`. */
struct rect tile_coverage_window(struct rect area, unsigned z);

/* From a grid over that window, the cells of a grid over `area` whose tiles are all held. */
struct grid tile_coverage_project(const struct grid *held, struct rect area, unsigned z);
