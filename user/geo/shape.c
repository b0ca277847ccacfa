#include "geo/shape.h"

#include "base/text.h"

enum {
	MAX_COLLECTION_DEPTH = 8
};

/* Exports from GIS often overshoot a pole by a rounding error. */
#define LATITUDE_MAX 90.000001

struct scanner {
	struct bytes text;
	struct shape_visitor *visitor;
	unsigned depth;
	bool stopped;
};

/* Each of these takes one thing off the text, and returns false to unwind. */
typedef bool scan_fn(struct scanner *scanner);

static bool take(struct scanner *scanner, char c)
{
	return bytes_skip(&scanner->text, BYTES(&c, 1));
}

static bool scan_array(struct scanner *scanner, scan_fn *element)
{
	if (!take(scanner, '['))
		return false;
	if (take(scanner, ']'))
		return true;
	do {
		if (!element(scanner))
			return false;
	} while (take(scanner, ','));
	return take(scanner, ']');
}

static bool scan_position(struct scanner *scanner, struct point *point)
{
	double height;

	if (!take(scanner, '[') || !scan_number(&scanner->text, &point->lon) ||
	    !take(scanner, ',') || !scan_number(&scanner->text, &point->lat))
		return false;
	while (take(scanner, ','))
		if (!scan_number(&scanner->text, &height))
			return false;
	return take(scanner, ']') && fabs(point->lon) <= LONGITUDE_MAX &&
	       fabs(point->lat) <= LATITUDE_MAX;
}

static bool visit(struct scanner *scanner, struct point a, struct point b, bool in_ring)
{
	scanner->stopped = scanner->visitor->edge(scanner->visitor, a, b, in_ring);
	return !scanner->stopped;
}

static bool scan_point(struct scanner *scanner)
{
	struct point point;

	if (bytes_skip(&scanner->text, LITERAL("[]")))
		return true;
	return scan_position(scanner, &point) && visit(scanner, point, point, false);
}

static bool scan_path(struct scanner *scanner, bool ring)
{
	struct point first, last, next;
	bool lone = true;

	if (bytes_skip(&scanner->text, LITERAL("[]")))
		return true;
	if (!take(scanner, '[') || !scan_position(scanner, &first))
		return false;
	for (last = first; take(scanner, ','); last = next, lone = false)
		if (!scan_position(scanner, &next) || !visit(scanner, last, next, ring))
			return false;
	if ((lone || ring) && !visit(scanner, last, first, ring))
		return false;
	return take(scanner, ']');
}

static bool scan_line(struct scanner *scanner)
{
	return scan_path(scanner, false);
}

static bool scan_ring(struct scanner *scanner)
{
	return scan_path(scanner, true);
}

static bool scan_polygon(struct scanner *scanner)
{
	if (!scan_array(scanner, scan_ring))
		return false;
	if (scanner->visitor->polygon_end)
		scanner->stopped = scanner->visitor->polygon_end(scanner->visitor);
	return !scanner->stopped;
}

static bool scan_geometry(struct scanner *scanner)
{
	struct bytes *text = &scanner->text;
	scan_fn *part;
	bool multiple;

	if (!bytes_skip(text, LITERAL("{\"type\":\"")))
		return false;
	multiple = bytes_skip(text, LITERAL("Multi"));
	if (bytes_skip(text, LITERAL("Point\",\"coordinates\":"))) {
		part = scan_point;
	} else if (bytes_skip(text, LITERAL("LineString\",\"coordinates\":"))) {
		part = scan_line;
	} else if (bytes_skip(text, LITERAL("Polygon\",\"coordinates\":"))) {
		part = scan_polygon;
	} else if (!multiple && scanner->depth < MAX_COLLECTION_DEPTH &&
	           bytes_skip(text, LITERAL("GeometryCollection\",\"geometries\":"))) {
		part = scan_geometry;
		multiple = true;
	} else {
		return false;
	}
	scanner->depth++;
	if (!(multiple ? scan_array(scanner, part) : part(scanner)))
		return false;
	scanner->depth--;
	return take(scanner, '}');
}

enum shape_scan shape_scan(struct bytes text, struct shape_visitor *visitor)
{
	struct scanner scanner = { .text = text, .visitor = visitor };

	if (bytes_skip(&scanner.text, LITERAL("null")) || scan_geometry(&scanner))
		return SHAPE_SCANNED;
	return scanner.stopped ? SHAPE_STOPPED : SHAPE_MALFORMED;
}

bool shape_is_point(struct bytes text, struct point *point)
{
	return bytes_skip(&text, LITERAL("{\"type\":\"Point\",\"coordinates\":[")) &&
	       scan_number(&text, &point->lon) && bytes_skip(&text, LITERAL(",")) &&
	       scan_number(&text, &point->lat) && bytes_skip(&text, LITERAL("]}")) &&
	       fabs(point->lon) <= LONGITUDE_MAX && fabs(point->lat) <= LATITUDE_MAX;
}

struct bounder {
	struct shape_visitor visitor;
	struct rect bounds;
};

static bool bound_edge(struct shape_visitor *visitor, struct point a, struct point b, bool in_ring)
{
	struct bounder *bounder = container_of(visitor, struct bounder, visitor);

	bounder->bounds = rect_union(bounder->bounds, rect_between(a, b));
	return false;
}

bool shape_bounds(struct bytes text, struct rect *bounds)
{
	struct bounder bounder = { { .edge = bound_edge }, RECT_EMPTY };
	bool scanned = shape_scan(text, &bounder.visitor) == SHAPE_SCANNED;

	*bounds = bounder.bounds;
	return scanned;
}
