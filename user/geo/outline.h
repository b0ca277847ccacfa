/* A geometry's edges under a tree of rectangles, so that two large ones can be compared. */
#pragma once

#include "base/bytes.h"
#include "base/vector.h"
#include "geo/box.h"

struct outline_edge {
	struct point a, b;
	uint32_t polygon; /* from 1; 0 for a point or a line */
	bool starts_path;
};

/* All zeros to begin with. It keeps its memory from one geometry to the next. */
struct outline {
	VECTOR(struct outline_edge) edges;
	VECTOR(struct rect) tree; /* a binary heap from index 1; its second half is the leaves */
};

/* False if it is malformed or empty, or memory has run out. */
bool outline_read(struct outline *outline, struct bytes geometry);
void outline_free(struct outline *outline);

static inline struct rect outline_bounds(const struct outline *outline)
{
	return outline->tree.at[1];
}

/*
 * Whether the two intersect, or come within `metres`, to the millimetre. Each step is taken off
 * `*work`; if that ends below zero, the result means nothing.
 */
bool outlines_within(const struct outline *one, const struct outline *other, double metres,
                     int64_t *work);
