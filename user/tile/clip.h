/* Clips a geometry to a tile, projects it, simplifies it and rounds it to a grid. */
#pragma once

#include "tile/frame.h"
#include "tile/snap.h"

/* Set the first three, and leave the rest zeros. It keeps its memory from one use to the next. */
struct clipping {
	const struct frame *frame;
	int32_t grid;     /* tile units to a step; it divides TILE_BUFFER */
	double tolerance; /* how many steps a path may stray when it is simplified */

	/* The results, in steps of the grid. Near the antimeridian a part may come twice. */
	struct vertices points;
	struct vertices lines;
	VECTOR(size_t) line_ends;
	struct edges rings; /* as edges_snap() takes them */
	/* By enum mvt_type: a place in the tile that a line or a ring passes, however short it is
	 */
	struct trace {
		bool is_found;
		struct vertex at;
	} traces[MVT_POLYGON + 1];

	/* Scratch */
	VECTOR(struct spot) path;
	struct edges specks; /* where outer rings have collapsed, as edges of no length */
};

/* Counts `*work` down, and returns false if that or memory runs out. */
bool clipping_run(struct clipping *clipping, struct bytes geometry, int64_t *work);
/* Draws the points, the lines or the polygons, in tile units. It fails in the same way. */
bool clipping_draw(struct clipping *clipping, enum mvt_type type, struct pen *pen, int64_t *work);
void clipping_free(struct clipping *clipping);
