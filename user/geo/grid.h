/* An area cut into equal steps of longitude and latitude, with a bit for each cell. */
#pragma once

#include "geo/box.h"

enum {
	GRID_SIDE = 64
};

/* Bit n of a row is its nth cell from the west. */
struct grid {
	uint64_t rows[GRID_SIDE]; /* from the south */
};

/* The cells that are in one of these rows and one of these columns. */
struct cells {
	uint64_t rows, columns;
};

/* Those that a box touches, edges included. The area's east may be up to 360 past its west. */
struct cells grid_cells(struct rect area, struct box box);

/* True of no cells at all. */
bool grid_has(const struct grid *grid, struct cells cells);
void grid_add(struct grid *grid, struct cells cells);

/* Adds every cell that `other` does not have. */
void grid_add_inverse(struct grid *grid, const struct grid *other);
