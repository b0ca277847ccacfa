#include "import/geometry.h"

#include <cpl_error.h>
#include <ctype.h>

#include "base/text.h"
#include "coordinates/antimeridian.h"

enum {
	MAX_DEPTH = 8
};

static bool transform_from(struct layer_writer *layer, OGRSpatialReferenceH source,
                           OGRCoordinateTransformationH *transform)
{
	OGRSpatialReferenceH wgs84 = OSRNewSpatialReference(SRS_WKT_WGS84_LAT_LONG);
	struct import *import = layer->import;

	layer->crs_is_known = true;
	OSRSetAxisMappingStrategy(wgs84, OAMS_TRADITIONAL_GIS_ORDER);
	*transform = OCTNewCoordinateTransformation(source, wgs84);
	OSRRelease(wgs84);
	return *transform || fail(&import->fault, "%s: no way is known from '%s' to WGS 84 (--crs)",
	                          import->shown, OSRGetName(source));
}

static bool transform_from_text(struct layer_writer *layer, const char *text,
                                OGRCoordinateTransformationH *transform)
{
	OGRSpatialReferenceH source = OSRNewSpatialReference(NULL);
	bool made;

	OSRSetAxisMappingStrategy(source, OAMS_TRADITIONAL_GIS_ORDER);
	made = OSRSetFromUserInput(source, text) == OGRERR_NONE
	               ? transform_from(layer, source, transform)
	               : fail(&layer->import->fault,
	                      "%s: '%s' is not a known coordinate system; give one such as "
	                      "EPSG:4326 (--crs)",
	                      layer->import->shown, text);
	OSRRelease(source);
	return made;
}

bool geometry_transform(struct layer_writer *layer, OGRSpatialReferenceH declared,
                        OGRCoordinateTransformationH *transform)
{
	*transform = NULL;
	if (layer->import->crs)
		return transform_from_text(layer, layer->import->crs, transform);
	/* A GeoPackage with no system names an undefined one. */
	if (!declared || OSRIsLocal(declared) ||
	    !strncmp(OSRGetName(declared) ? OSRGetName(declared) : "", "Undefined",
	             strlen("Undefined")))
		return true;
	return transform_from(layer, declared, transform);
}

bool geometry_transform_named(struct layer_writer *layer, const char *name,
                              OGRCoordinateTransformationH *transform)
{
	size_t digits_at = strlen(name);
	char code[64];

	*transform = NULL;
	while (digits_at && isdigit((unsigned char)name[digits_at - 1]))
		digits_at--;
	if (strstr(name, "CRS84") || !strcmp(name + digits_at, "4326"))
		return true;
	if (!strcasestr(name, "EPSG") && !strcasestr(name, "ESRI"))
		return layer_fail(layer, "its crs member, '%s', is not an EPSG code (--crs)", name);
	snprintf(code, sizeof(code), "%s:%s", strcasestr(name, "EPSG") ? "EPSG" : "ESRI",
	         name + digits_at);
	return transform_from_text(layer, code, transform);
}

static bool put_position(struct buffer *out, OGRGeometryH geometry, int index)
{
	double x, y, z;

	OGR_G_GetPoint(geometry, index, &x, &y, &z);
	if (!isfinite(x) || !isfinite(y))
		return false;
	put_u8(out, '[');
	put_number(out, x);
	put_u8(out, ',');
	put_number(out, y);
	if (OGR_G_Is3D(geometry) && isfinite(z)) {
		put_u8(out, ',');
		put_number(out, z);
	}
	put_u8(out, ']');
	return true;
}

static bool put_coordinates(struct buffer *out, OGRGeometryH geometry)
{
	OGRwkbGeometryType type = wkbFlatten(OGR_G_GetGeometryType(geometry));
	int count = type == wkbLineString ? OGR_G_GetPointCount(geometry)
	                                  : OGR_G_GetGeometryCount(geometry);

	if (type == wkbPoint && !OGR_G_IsEmpty(geometry))
		return put_position(out, geometry, 0);
	put_u8(out, '[');
	for (int i = 0; i < count; i++) {
		if (i)
			put_u8(out, ',');
		if (!(type == wkbLineString
		              ? put_position(out, geometry, i)
		              : put_coordinates(out, OGR_G_GetGeometryRef(geometry, i))))
			return false;
	}
	put_u8(out, ']');
	return true;
}

static const char *type_name(OGRwkbGeometryType type)
{
	static const char *const names[] = {
		[wkbPoint] = "Point",
		[wkbLineString] = "LineString",
		[wkbPolygon] = "Polygon",
		[wkbTriangle] = "Polygon",
		[wkbMultiPoint] = "MultiPoint",
		[wkbMultiLineString] = "MultiLineString",
		[wkbMultiPolygon] = "MultiPolygon",
		[wkbPolyhedralSurface] = "MultiPolygon",
		[wkbTIN] = "MultiPolygon",
	};

	return type < ARRAY_SIZE(names) ? names[type] : NULL;
}

static bool put_geometry(struct buffer *out, OGRGeometryH geometry, unsigned depth)
{
	OGRwkbGeometryType type = wkbFlatten(OGR_G_GetGeometryType(geometry));
	bool written = type == wkbGeometryCollection && depth < MAX_DEPTH;

	if (type_name(type)) {
		put_format(out, "{\"type\":\"%s\",\"coordinates\":", type_name(type));
		written = put_coordinates(out, geometry);
	} else {
		put_text(out, "{\"type\":\"GeometryCollection\",\"geometries\":[");
		for (int i = 0; written && i < OGR_G_GetGeometryCount(geometry); i++) {
			if (i)
				put_u8(out, ',');
			written = put_geometry(out, OGR_G_GetGeometryRef(geometry, i), depth + 1);
		}
		put_u8(out, ']');
	}
	put_u8(out, '}');
	return written;
}

/* Replaces `*geometry`, which the caller still owns after a failure. */
static bool reproject(struct layer_writer *layer, OGRGeometryH *geometry,
                      OGRCoordinateTransformationH transform)
{
	OGRGeometryH source = OGR_G_GetDimension(*geometry) ? OGR_G_Clone(*geometry) : NULL;
	bool done = OGR_G_Transform(*geometry, transform) == OGRERR_NONE;

	if (done && source && antimeridian_is_crossed(source, *geometry, transform)) {
		OGRGeometryH cut = antimeridian_cut(source, transform);

		OGR_G_DestroyGeometry(*geometry);
		*geometry = cut;
		done = cut;
		layer_tally(layer, &layer->cut);
	}
	OGR_G_DestroyGeometry(source);
	return done || layer_fail(layer, "its geometry cannot be reprojected: %s (--crs)",
	                          CPLGetLastErrorMsg());
}

bool geometry_write(struct layer_writer *layer, OGRGeometryH geometry,
                    OGRCoordinateTransformationH transform)
{
	bool written = true;

	buffer_clear(&layer->geometry);
	if (geometry && OGR_G_HasCurveGeometry(geometry, false)) {
		OGRGeometryH curved = geometry;

		geometry = OGR_G_GetLinearGeometry(curved, 0, NULL);
		OGR_G_DestroyGeometry(curved);
	}
	if (geometry && !OGR_G_IsEmpty(geometry)) {
		size_t size = OGR_G_WkbSizeEx(geometry);

		OGR_G_CloseRings(geometry);
		if (OGR_G_WkbSizeEx(geometry) != size)
			layer_tally(layer, &layer->unclosed);
		written =
			(!transform || reproject(layer, &geometry, transform)) &&
			(put_geometry(&layer->geometry, geometry, 0) ||
		         layer_fail(layer, "its geometry has a coordinate that is not a number, or "
		                           "is nested too deeply"));
	}
	OGR_G_DestroyGeometry(geometry);
	return written;
}
