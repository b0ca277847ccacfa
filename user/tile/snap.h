/*
 * Clipping, simplifying and rounding can each make a polygon's rings cross, touch or collapse. This
 * mends them by snap rounding: wherever an edge passes through the unit square around a vertex or
 * a crossing, it is bent to that square's center. Edges then meet only at their ends. All
 * arithmetic is exact.
 */
#pragma once

#include "tile/mvt.h"

struct edge {
	struct vertex from, to;
};

struct edges {
	struct edge *at;
	size_t count, capacity;
};

/* West to east, then north to south. */
static inline int vertex_compare(struct vertex a, struct vertex b)
{
	return a.x != b.x ? COMPARE(a.x, b.x) : COMPARE(a.y, b.y);
}

/* Positive if `c` is to the right of the way from `a` to `b`, on a tile, where y runs down. */
static inline int64_t vertex_side(struct vertex a, struct vertex b, struct vertex c)
{
	return (int64_t)(b.x - a.x) * (c.y - a.y) - (int64_t)(b.y - a.y) * (c.x - a.x);
}

/* Sorts by `from`, then by `to`. */
void edges_sort(struct edges *edges);

/*
 * `edges` are closed rings, and enclose what lies within an odd number of them. They are replaced
 * by the boundary of that area, sorted, each with the inside on its right. Counts `*work` down, and
 * returns false if that or memory runs out.
 */
bool edges_snap(struct edges *edges, int64_t *work);
