/* Cuts a reprojected shape at 180 degrees, as RFC 7946 asks, and closes one that holds a pole. */
#pragma once

#include <ogr_api.h>
#include <ogr_srs_api.h>
#include <stdbool.h>

/* Whether an edge of `moved`, which is `source` transformed, goes the wrong way round the globe. */
bool antimeridian_is_crossed(OGRGeometryH source, OGRGeometryH moved,
                             OGRCoordinateTransformationH transform);

/* A new geometry: `source` transformed and cut. NULL on a failure. */
OGRGeometryH antimeridian_cut(OGRGeometryH source, OGRCoordinateTransformationH transform);
