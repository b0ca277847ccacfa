/* Exact predicates on straight edges in the longitude-latitude plane. */
#pragma once

#include "geo/box.h"

/* 1 if `c` is left of the line from `a` to `b`, -1 if right, 0 if on it. Never misrounded. */
int orientation(struct point a, struct point b, struct point c);

/* Whether the edge touches the closed rectangle. An edge may be a single point. */
bool edge_meets_rect(struct point a, struct point b, struct rect rect);

/* Whether the edge from `a` to `b` touches that from `c` to `d`. */
bool edges_meet(struct point a, struct point b, struct point c, struct point d);

/* Whether the edge crosses the ray going east from `from`. An odd count means inside a ring. */
bool edge_crosses_ray(struct point a, struct point b, struct point from);
