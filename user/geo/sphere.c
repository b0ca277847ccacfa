#include "geo/sphere.h"

#include "geo/orient.h"
#include "geo/shape.h"

/* Over a piece of an edge this short, the distance has one minimum that matters. */
#define PIECE_DEGREES 0.5
enum {
	BISECTIONS = 36
};

struct vantage vantage_at(struct point point)
{
	point.lon = longitude_wrap(point.lon);
	return (struct vantage){ point, sin(point.lat * DEGREE), cos(point.lat * DEGREE) };
}

static double square(double value)
{
	return value * value;
}

double distance_to_point_m(const struct vantage *from, struct point to)
{
	double half_lon = (to.lon - from->at.lon) * (DEGREE / 2);
	double cosines = fabs(from->cos_lat * cos(to.lat * DEGREE));
	double haversine = square(sin((to.lat - from->at.lat) * (DEGREE / 2))) +
	                   cosines * square(sin(half_lon));

	if (haversine <= 0.5)
		return 2 * EARTH_RADIUS_M * asin(sqrt(haversine));
	/* The formula loses digits near the antipode, so measure from there. */
	haversine = square(sin((to.lat + from->at.lat) * (DEGREE / 2))) +
	            cosines * square(cos(half_lon));
	return EARTH_RADIUS_M * (M_PI - 2 * asin(sqrt(MIN(haversine, 1))));
}

/* Degrees from `lon` to the nearer side of the rectangle, either way round; 0 between them. */
static double longitude_gap(double lon, struct rect rect)
{
	double off = fabs(lon - (rect.west + rect.east) / 2), gap;

	if (off > 180)
		off = fabs(off - 360);
	gap = off - (rect.east - rect.west) / 2;
	return MAX(gap, 0);
}

static double latitude_gap(double lat, struct rect rect)
{
	return lat < rect.south ? rect.south - lat : MAX(lat - rect.north, 0);
}

double distance_to_rect_m(const struct vantage *from, struct rect rect)
{
	double gap = longitude_gap(from->at.lon, rect), lon = from->at.lon + gap, foot;
	double to_south, to_north;

	if (gap == 0)
		return latitude_gap(from->at.lat, rect) * DEGREE * EARTH_RADIUS_M;
	/* Where the perpendicular meets the nearer side's great circle. */
	foot = atan2(from->sin_lat, from->cos_lat * cos(gap * DEGREE)) / DEGREE;
	if (gap < 90)
		return distance_to_point_m(
			from, (struct point){ lon, CLAMP(foot, rect.south, rect.north) });
	to_south = distance_to_point_m(from, (struct point){ lon, rect.south });
	to_north = distance_to_point_m(from, (struct point){ lon, rect.north });
	return MIN(to_south, to_north);
}

double distance_across_rect_m(const struct vantage *from, struct rect rect)
{
	struct vantage antipode = {
		{ from->at.lon + (from->at.lon > 0 ? -180 : 180), -from->at.lat },
		-from->sin_lat,
		from->cos_lat,
	};

	return M_PI * EARTH_RADIUS_M - distance_to_rect_m(&antipode, rect);
}

/* At most sin(x) for x from 0 to a right angle. */
static double sine_floor(double x)
{
	return x - x * x * x * (1.0 / 6);
}

static double cosine_floor(struct rect rect)
{
	double to_pole = 90 - MAX(-rect.south, rect.north);

	return sine_floor(MAX(to_pole, 0) * DEGREE);
}

double distance_floor_m(const struct vantage *from, struct rect rect)
{
	double cosines = from->cos_lat * cosine_floor(rect);
	double north = sine_floor(latitude_gap(from->at.lat, rect) * (DEGREE / 2));
	double east = sine_floor(longitude_gap(from->at.lon, rect) * (DEGREE / 2));

	return 2 * EARTH_RADIUS_M * sqrt(north * north + cosines * east * east);
}

double distance_floor_between_m(struct rect a, struct rect b)
{
	double half_width = (a.east - a.west) / 2,
	       lat_gap = MAX(a.south - b.north, b.south - a.north);
	struct rect wider = { b.west - half_width, 0, b.east + half_width, 0 };
	double north = sine_floor(MAX(lat_gap, 0) * (DEGREE / 2));
	double east = sine_floor(longitude_gap(longitude_wrap(a.west + half_width), wider) *
	                         (DEGREE / 2));

	return 2 * EARTH_RADIUS_M *
	       sqrt(north * north + cosine_floor(a) * cosine_floor(b) * east * east);
}

struct rect rect_grown(struct rect rect, double metres)
{
	double angle = metres / EARTH_RADIUS_M, up = angle / DEGREE;
	double farthest = MAX(-rect.south, rect.north);
	double across =
		farthest + up < 89.9 ? asin(sin(angle) / cos(farthest * DEGREE)) / DEGREE : 180;

	return (struct rect){ rect.west - across, rect.south - up, rect.east + across,
		              rect.north + up };
}

static struct point along(struct point a, struct point b, double share)
{
	return (struct point){ a.lon + (b.lon - a.lon) * share, a.lat + (b.lat - a.lat) * share };
}

/* Whether moving from `at`, in the direction from `a` to `b`, comes closer. */
static bool approaching(const struct vantage *from, struct point at, struct point a, struct point b)
{
	double lat = at.lat * DEGREE, lon = (at.lon - from->at.lon) * DEGREE;
	double northward = sin((at.lat - from->at.lat) * DEGREE) -
	                   2 * from->cos_lat * sin(lat) * square(sin(lon / 2));
	double eastward = from->cos_lat * cos(lat) * sin(lon);

	return northward * (b.lat - a.lat) + eastward * (b.lon - a.lon) < 0;
}

static double distance_to_piece_m(const struct vantage *from, struct point a, struct point b)
{
	double to_a = distance_to_point_m(from, a), to_b = distance_to_point_m(from, b);
	double low = 0, high = 1, to_foot;

	if (!approaching(from, a, a, b) || !approaching(from, b, b, a))
		return MIN(to_a, to_b);
	for (unsigned i = 0; i < BISECTIONS; i++) {
		double middle = (low + high) / 2;

		if (approaching(from, along(a, b, middle), a, b))
			low = middle;
		else
			high = middle;
	}
	to_foot = distance_to_point_m(from, along(a, b, low));
	return MIN(to_foot, MIN(to_a, to_b));
}

struct approach {
	struct shape_visitor visitor;
	const struct vantage *from;
	double best_m;
	bool inside, image_inside; /* the vantage, and its image 360 degrees away */
};

static void approach_pieces(struct approach *approach, struct point a, struct point b)
{
	double span = MAX(fabs(b.lon - a.lon), fabs(b.lat - a.lat));
	unsigned pieces = (unsigned)ceil(span / PIECE_DEGREES);
	struct point start = a;

	for (unsigned i = 1; i <= pieces; i++) {
		struct point end = i == pieces ? b : along(a, b, (double)i / pieces);

		if (distance_floor_m(approach->from, rect_between(start, end)) < approach->best_m)
			approach->best_m = fmin(approach->best_m,
			                        distance_to_piece_m(approach->from, start, end));
		start = end;
	}
}

static bool approach_edge(struct shape_visitor *visitor, struct point a, struct point b,
                          bool in_ring)
{
	struct approach *approach = container_of(visitor, struct approach, visitor);
	struct point at = approach->from->at;

	if (in_ring) {
		struct point image = { at.lon + (at.lon > 0 ? -360 : 360), at.lat };

		approach->inside ^= edge_crosses_ray(a, b, at);
		approach->image_inside ^= edge_crosses_ray(a, b, image);
	}
	if (a.lon == b.lon && a.lat == b.lat)
		approach->best_m = fmin(approach->best_m, distance_to_point_m(approach->from, a));
	else
		approach_pieces(approach, a, b);
	return false;
}

double distance_to_edge_m(const struct vantage *from, struct point a, struct point b)
{
	struct approach approach = { .from = from, .best_m = INFINITY };

	approach_edge(&approach.visitor, a, b, false);
	return approach.best_m;
}

static bool approach_interior(struct shape_visitor *visitor)
{
	const struct approach *approach = container_of(visitor, struct approach, visitor);

	return approach->inside || approach->image_inside;
}

double distance_to_shape_m(const struct vantage *from, struct bytes geometry)
{
	struct approach approach = { .visitor = { approach_edge, approach_interior },
		                     .from = from,
		                     .best_m = INFINITY };
	struct point point;

	if (shape_is_point(geometry, &point))
		return distance_to_point_m(from, point);

	return shape_scan(geometry, &approach.visitor) == SHAPE_STOPPED ? 0 : approach.best_m;
}
