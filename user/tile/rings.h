/* Joins edges into polygons that are valid by the OGC's rules, and wound as vector tiles need. */
#pragma once

#include "tile/snap.h"

/*
 * Draws the area that `edges` enclose, as edges_snap() takes them, with coordinates times `scale`.
 * It may draw nothing. False if `*work` or memory runs out.
 */
bool rings_draw(struct pen *pen, struct edges *edges, int32_t scale, int64_t *work);
