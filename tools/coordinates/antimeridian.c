/*
 * An edge's two ends do not say which way round it goes: one across a world map spans 360 degrees,
 * and one across Fiji only seems to. So edges are followed in the source's own system, and
 * longitudes are unwrapped: they run on past 180. The result is cut into turns of the globe.
 */
#include "coordinates/antimeridian.h"

#include <math.h>

enum {
	STEPS = 32,        /* in which an edge is followed */
	BENT_DEGREES = 10, /* an edge that spans more longitude keeps the points of its steps */
	MAX_TURNS = 4,
};

struct path {
	double x[STEPS + 1], y[STEPS + 1], z[STEPS + 1];
};

static double unwrap(double lon, double near)
{
	return lon + 360 * round((near - lon) / 360);
}

/* The edge that ends at point `end`, in degrees, unwrapped from its start. */
static bool follow(struct path *path, OGRGeometryH line, int end,
                   OGRCoordinateTransformationH transform)
{
	double from[3], to[3];
	int moved[STEPS + 1];

	OGR_G_GetPoint(line, end - 1, &from[0], &from[1], &from[2]);
	OGR_G_GetPoint(line, end, &to[0], &to[1], &to[2]);
	for (int i = 0; i <= STEPS; i++) {
		double part = (double)i / STEPS;

		path->x[i] = from[0] * (1 - part) + to[0] * part;
		path->y[i] = from[1] * (1 - part) + to[1] * part;
		path->z[i] = from[2] * (1 - part) + to[2] * part;
	}
	if (!OCTTransformEx(transform, STEPS + 1, path->x, path->y, path->z, moved))
		return false;
	for (int i = 0; i <= STEPS; i++) {
		if (!moved[i] || !(fabs(path->x[i]) <= 360 * MAX_TURNS))
			return false;
		path->x[i] = unwrap(path->x[i], path->x[i ? i - 1 : 0]);
	}
	return true;
}

bool antimeridian_is_crossed(OGRGeometryH source, OGRGeometryH moved,
                             OGRCoordinateTransformationH transform)
{
	int points = wkbFlatten(OGR_G_GetGeometryType(moved)) == wkbLineString
	                     ? OGR_G_GetPointCount(moved)
	                     : 0;

	for (int i = 0; i < OGR_G_GetGeometryCount(moved); i++)
		if (antimeridian_is_crossed(OGR_G_GetGeometryRef(source, i),
		                            OGR_G_GetGeometryRef(moved, i), transform))
			return true;
	for (int i = 1; i < points; i++) {
		double span = OGR_G_GetX(moved, i) - OGR_G_GetX(moved, i - 1);
		struct path path;

		if (fabs(span) > 180 && follow(&path, source, i, transform) &&
		    fabs(path.x[STEPS] - path.x[0] - span) > 180)
			return true;
	}
	return false;
}

static void add_point(OGRGeometryH line, double x, double y, double z, bool has_z)
{
	if (has_z)
		OGR_G_AddPoint(line, x, y, z);
	else
		OGR_G_AddPoint_2D(line, x, y);
}

/* Fills the empty line `out`. */
static bool unwrap_line(OGRGeometryH out, OGRGeometryH line, OGRCoordinateTransformationH transform)
{
	bool has_z = OGR_G_Is3D(line);
	double last = 0;

	for (int end = 1; end < OGR_G_GetPointCount(line); end++) {
		struct path path;
		double shift;
		int stride;

		if (!follow(&path, line, end, transform))
			return false;
		shift = end > 1 ? 360 * round((last - path.x[0]) / 360) : 0;
		stride = fabs(path.x[STEPS] - path.x[0]) > BENT_DEGREES ? 1 : STEPS;
		for (int i = end > 1 ? stride : 0; i <= STEPS; i += stride)
			add_point(out, path.x[i] + shift, path.y[i], path.z[i], has_z);
		last = path.x[STEPS] + shift;
		if (fabs(last) > 360 * MAX_TURNS)
			return false;
	}
	return true;
}

static void shift_west(OGRGeometryH geometry, double degrees)
{
	bool is_line = wkbFlatten(OGR_G_GetGeometryType(geometry)) == wkbLineString;

	for (int i = 0; i < OGR_G_GetGeometryCount(geometry); i++)
		shift_west(OGR_G_GetGeometryRef(geometry, i), degrees);
	for (int i = 0; is_line && i < OGR_G_GetPointCount(geometry); i++) {
		double x = OGR_G_GetX(geometry, i) - degrees, y = OGR_G_GetY(geometry, i);

		if (OGR_G_Is3D(geometry))
			OGR_G_SetPoint(geometry, i, x, y, OGR_G_GetZ(geometry, i));
		else
			OGR_G_SetPoint_2D(geometry, i, x, y);
	}
}

/* Adds copies of the parts of `geometry` that are of `type`, however deep they lie. */
static void collect(OGRGeometryH parts, OGRGeometryH geometry, OGRwkbGeometryType type)
{
	if (wkbFlatten(OGR_G_GetGeometryType(geometry)) != type)
		for (int i = 0; i < OGR_G_GetGeometryCount(geometry); i++)
			collect(parts, OGR_G_GetGeometryRef(geometry, i), type);
	else if (!OGR_G_IsEmpty(geometry))
		OGR_G_AddGeometry(parts, geometry);
}

static int turn_of(double lon)
{
	return (int)floor((lon + 180) / 360);
}

/* Takes over `piece`. One that only touches the meridian is no line. */
static void end_piece(OGRGeometryH parts, OGRGeometryH piece, int turn)
{
	shift_west(piece, 360.0 * turn);
	if (OGR_G_Length(piece) > 0)
		OGR_G_AddGeometry(parts, piece);
	OGR_G_DestroyGeometry(piece);
}

/* By hand, since an intersection would also split a track wherever it crosses itself. */
static bool cut_line(OGRGeometryH parts, OGRGeometryH source,
                     OGRCoordinateTransformationH transform)
{
	OGRGeometryH line = OGR_G_CreateGeometry(wkbLineString),
		     piece = OGR_G_CreateGeometry(wkbLineString);
	bool done = unwrap_line(line, source, transform), has_z = OGR_G_Is3D(source);
	double last_x = 0, last_y = 0, last_z = 0;
	int turn = 0;

	for (int i = 0; done && i < OGR_G_GetPointCount(line); i++) {
		double x, y, z;

		OGR_G_GetPoint(line, i, &x, &y, &z);
		if (i && turn_of(x) != turn) {
			double edge = 360.0 * turn + (x > last_x ? 180 : -180);
			double part = (edge - last_x) / (x - last_x);
			double edge_y = last_y + (y - last_y) * part,
			       edge_z = last_z + (z - last_z) * part;

			add_point(piece, edge, edge_y, edge_z, has_z);
			end_piece(parts, piece, turn);
			piece = OGR_G_CreateGeometry(wkbLineString);
			add_point(piece, edge, edge_y, edge_z, has_z);
		}
		add_point(piece, x, y, z, has_z);
		turn = turn_of(x);
		last_x = x;
		last_y = y;
		last_z = z;
	}
	end_piece(parts, piece, turn);
	OGR_G_DestroyGeometry(line);
	return done;
}

/* Takes over both, of which either may be NULL after a failure. */
static OGRGeometryH combine(OGRGeometryH (*operation)(OGRGeometryH, OGRGeometryH), OGRGeometryH one,
                            OGRGeometryH other)
{
	OGRGeometryH result = one && other ? operation(one, other) : NULL;
	OGRGeometryH areas = result ? OGR_G_CreateGeometry(wkbMultiPolygon) : NULL;

	if (result)
		collect(areas, result, wkbPolygon);
	OGR_G_DestroyGeometry(result);
	OGR_G_DestroyGeometry(one);
	OGR_G_DestroyGeometry(other);
	return areas;
}

static OGRGeometryH polygon_of(OGRGeometryH ring)
{
	OGRGeometryH polygon = OGR_G_CreateGeometry(wkbPolygon);

	OGR_G_CloseRings(ring);
	OGR_G_AddGeometryDirectly(polygon, ring);
	return polygon;
}

static OGRGeometryH whole_turn(int turn)
{
	OGRGeometryH ring = OGR_G_CreateGeometry(wkbLinearRing);

	for (int corner = 0; corner < 4; corner++)
		OGR_G_AddPoint_2D(ring, 360.0 * turn + (corner % 3 ? 180 : -180),
		                  corner < 2 ? -91 : 91);
	return polygon_of(ring);
}

/* A ring that ends a whole turn from its start holds a pole, which is taken to be the nearer. */
static void close_over_pole(OGRGeometryH ring, const OGREnvelope *bounds)
{
	double pole = bounds->MinY + bounds->MaxY > 0 ? 90 : -90;
	int last = OGR_G_GetPointCount(ring) - 1;
	double start = OGR_G_GetX(ring, 0), end = OGR_G_GetX(ring, last);

	if (fabs(end - start) < 180)
		return;
	add_point(ring, end, pole, OGR_G_GetZ(ring, 0), OGR_G_Is3D(ring));
	add_point(ring, start, pole, OGR_G_GetZ(ring, 0), OGR_G_Is3D(ring));
}

/* What one ring encloses, between -180 and 180. */
static OGRGeometryH cut_ring(OGRGeometryH source, OGRCoordinateTransformationH transform)
{
	OGRGeometryH ring = OGR_G_CreateGeometry(wkbLinearRing), drawn, valid, area;
	bool done = unwrap_line(ring, source, transform);
	OGREnvelope bounds;

	if (!done || OGR_G_GetPointCount(ring) < 4) {
		OGR_G_DestroyGeometry(ring);
		return done ? OGR_G_CreateGeometry(wkbMultiPolygon) : NULL;
	}
	OGR_G_GetEnvelope(ring, &bounds);
	close_over_pole(ring, &bounds);
	drawn = polygon_of(ring);
	valid = OGR_G_MakeValid(drawn);
	area = valid ? OGR_G_CreateGeometry(wkbMultiPolygon) : NULL;
	for (int turn = turn_of(bounds.MinX); area && turn <= turn_of(bounds.MaxX); turn++) {
		OGRGeometryH piece = OGR_G_CreateGeometry(wkbMultiPolygon);

		collect(piece, valid, wkbPolygon);
		piece = combine(OGR_G_Intersection, piece, whole_turn(turn));
		if (piece)
			shift_west(piece, 360.0 * turn);
		area = combine(OGR_G_Union, area, piece);
	}
	OGR_G_DestroyGeometry(valid);
	OGR_G_DestroyGeometry(drawn);
	return area;
}

static bool cut_polygon(OGRGeometryH parts, OGRGeometryH source,
                        OGRCoordinateTransformationH transform)
{
	OGRGeometryH area = cut_ring(OGR_G_GetGeometryRef(source, 0), transform);

	for (int i = 1; area && i < OGR_G_GetGeometryCount(source); i++)
		area = combine(OGR_G_Difference, area,
		               cut_ring(OGR_G_GetGeometryRef(source, i), transform));
	if (!area)
		return false;
	collect(parts, area, wkbPolygon);
	OGR_G_DestroyGeometry(area);
	return true;
}

/* A part that does not cross stays as it is. */
static bool add_parts(OGRGeometryH parts, OGRGeometryH source,
                      OGRCoordinateTransformationH transform)
{
	OGRwkbGeometryType type = wkbFlatten(OGR_G_GetGeometryType(source));
	OGRGeometryH moved;
	bool done = true;

	if (type != wkbPoint && type != wkbLineString && type != wkbPolygon &&
	    type != wkbTriangle) {
		for (int i = 0; done && i < OGR_G_GetGeometryCount(source); i++)
			done = add_parts(parts, OGR_G_GetGeometryRef(source, i), transform);
		return done;
	}
	moved = OGR_G_Clone(source);
	if (OGR_G_Transform(moved, transform) != OGRERR_NONE)
		done = false;
	else if (!antimeridian_is_crossed(source, moved, transform))
		done = OGR_G_AddGeometry(parts, moved) == OGRERR_NONE;
	else
		done = (type == wkbLineString ? cut_line : cut_polygon)(parts, source, transform);
	OGR_G_DestroyGeometry(moved);
	return done;
}

OGRGeometryH antimeridian_cut(OGRGeometryH source, OGRCoordinateTransformationH transform)
{
	bool is_mixed = wkbFlatten(OGR_G_GetGeometryType(source)) == wkbGeometryCollection;
	OGRGeometryH parts =
		OGR_G_CreateGeometry(is_mixed                          ? wkbGeometryCollection
	                             : OGR_G_GetDimension(source) == 1 ? wkbMultiLineString
	                                                               : wkbMultiPolygon);

	if (add_parts(parts, source, transform))
		return parts;
	OGR_G_DestroyGeometry(parts);
	return NULL;
}
