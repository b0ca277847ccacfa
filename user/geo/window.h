/* The window of a bbox query, cut into plain rectangles at the antimeridian. Edges are inside. */
#pragma once

#include "base/bytes.h"
#include "geo/box.h"

/* Two sides of the antimeridian, and their images in data that runs past it, east and west. */
enum {
	WINDOW_MAX_PARTS = 6
};

struct window {
	unsigned count;
	struct rect parts[WINDOW_MAX_PARTS];
	struct box boxes[WINDOW_MAX_PARTS];
};

/* West above east crosses the antimeridian, and longitudes past 180 wrap. All must be finite. */
void window_init(struct window *window, struct rect bbox);

/* Drops the parts that cannot meet anything within `extent`. */
void window_narrow(struct window *window, struct box extent);

static inline bool window_meets_box(const struct window *window, struct box box)
{
	for (unsigned i = 0; i < window->count; i++)
		if (box_meets(window->boxes[i], box))
			return true;
	return false;
}

/* Whether anything that `box` bounds is sure to meet the window. */
bool window_covers_box(const struct window *window, struct box box);

/* The fraction of a box, which is not empty, that lies in the window. */
double window_share_of_box(const struct window *window, struct box box);

/* The exact test, on a geometry as shape.h reads it. */
bool window_meets_shape(const struct window *window, struct bytes geometry);
