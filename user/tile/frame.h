/* The part of the world that one vector tile shows, and the Web Mercator projection onto it. */
#pragma once

#include "geo/window.h"
#include "tile/address.h"

enum {
	/* Units across a tile. x runs east and y south, from its northwest corner. */
	TILE_EXTENT = 4096,
	/* How far a tile reaches into its neighbors, so that strokes and symbols join up. */
	TILE_BUFFER = 64,
	/* A tile of this zoom places a point within 4 cm, so clients need no closer ones. */
	FEATURES_MAX_ZOOM = 18,
};

struct spot {
	double x, y;
};

struct frame {
	struct tile_address address;
	/* With the buffer, so it may pass 180 degrees. The first and last rows reach the poles. */
	struct rect bounds;
	struct window window; /* the same, to test features with */
	double world;         /* units around the equator */
};

void frame_init(struct frame *frame, struct tile_address address);

/* Longitudes do not wrap. A place nearer a pole than the map reaches is put on the map's edge. */
struct spot frame_project(const struct frame *frame, struct point point);
