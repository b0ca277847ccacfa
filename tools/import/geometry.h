/* GDAL's geometries as the GeoJSON text that a store keeps, in WGS 84. */
#pragma once

#include <ogr_api.h>
#include <ogr_srs_api.h>

#include "import/layer.h"

/*
 * The way from `declared`, or from the system that --crs names, to WGS 84. `*transform` is NULL if
 * the coordinates are to stay as they are; otherwise it owes OCTDestroyCoordinateTransformation().
 */
bool geometry_transform(struct layer_writer *layer, OGRSpatialReferenceH declared,
                        OGRCoordinateTransformationH *transform);

/* The same from a name such as "EPSG:3857". It opens no file or URL that the name may be. */
bool geometry_transform_named(struct layer_writer *layer, const char *name,
                              OGRCoordinateTransformationH *transform);

/* Sets the row's geometry, and destroys `geometry`, which may be NULL. */
bool geometry_write(struct layer_writer *layer, OGRGeometryH geometry,
                    OGRCoordinateTransformationH transform);
