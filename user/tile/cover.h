/* The coarsest picture of shapes: which cells of a tile they touch. Its size has a fixed bound. */
#pragma once

#include "tile/clip.h"

enum {
	COVER_SIDE = 64,
	COVER_CELL = TILE_EXTENT / COVER_SIDE,
};

/* Bit x of row y. All zeros is an empty one. */
struct cover {
	uint64_t rows[COVER_SIDE];
};

/* Adds the lines and polygons that have been clipped. */
void cover_add_clipped(struct cover *cover, const struct clipping *clipping);
/* Adds a rectangle, from its northwest corner to its southeast one. */
void cover_add_rectangle(struct cover *cover, struct spot from, struct spot to);
/* Draws the cells as polygons. False when memory has run out. */
bool cover_draw(const struct cover *cover, struct pen *pen);
