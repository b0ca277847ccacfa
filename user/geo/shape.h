/*
 * Reads a geometry straight from its GeoJSON text, so that a cache holds no second copy of it.
 * The text has no white space, and "type" comes first. As in RFC 7946, an edge is straight in
 * longitude and latitude. Heights are ignored.
 */
#pragma once

#include "base/bytes.h"
#include "geo/box.h"

/* A function ends the scan by returning true. */
struct shape_visitor {
	/* A lone point comes as an edge from itself to itself. Rings come closed. */
	bool (*edge)(struct shape_visitor *visitor, struct point a, struct point b, bool in_ring);
	/* After the last ring of each polygon. May be NULL. */
	bool (*polygon_end)(struct shape_visitor *visitor);
};

enum shape_scan {
	SHAPE_SCANNED,
	SHAPE_STOPPED,
	SHAPE_MALFORMED, /* coordinates out of range too */
};

/* Scans the geometry, or `null`, that `text` starts with. What follows it is ignored. */
enum shape_scan shape_scan(struct bytes text, struct shape_visitor *visitor);

/* False if the geometry is malformed. One with no positions has empty bounds. */
bool shape_bounds(struct bytes text, struct rect *bounds);

/* A short cut for the most common geometry. It is false for a point with a height. */
bool shape_is_point(struct bytes text, struct point *point);
