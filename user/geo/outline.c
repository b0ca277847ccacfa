#include "geo/outline.h"

#include "geo/orient.h"
#include "geo/shape.h"
#include "geo/sphere.h"

/* Exports often overshoot the antimeridian by a rounding error. */
#define ANTIMERIDIAN 180.000001
#define HALF_MILLIMETRE_M 0.0005

enum {
	LEAF_EDGES = 4,
	/* What a distance to an edge costs, in tests of two rectangles */
	DISTANCE_WORK = 64,
};

struct tracer {
	struct shape_visitor visitor;
	struct outline *outline;
	uint32_t polygon;
};

static bool is_same(struct point a, struct point b)
{
	return a.lon == b.lon && a.lat == b.lat;
}

static bool trace_edge(struct shape_visitor *visitor, struct point a, struct point b, bool in_ring)
{
	struct tracer *tracer = container_of(visitor, struct tracer, visitor);
	struct outline *outline = tracer->outline;
	bool starts =
		!outline->edges.count || !is_same(outline->edges.at[outline->edges.count - 1].b, a);

	return !vector_push(&outline->edges,
	                    (struct outline_edge){ a, b, in_ring ? tracer->polygon : 0, starts });
}

static bool end_polygon(struct shape_visitor *visitor)
{
	container_of(visitor, struct tracer, visitor)->polygon++;
	return false;
}

bool outline_read(struct outline *outline, struct bytes geometry)
{
	struct tracer tracer = { { trace_edge, end_polygon }, outline, 1 };
	size_t leaves = 1;
	struct rect *tree;

	outline->edges.count = outline->tree.count = 0;
	if (shape_scan(geometry, &tracer.visitor) != SHAPE_SCANNED || !outline->edges.count)
		return false;
	while (leaves * LEAF_EDGES < outline->edges.count)
		leaves *= 2;
	while (outline->tree.count < 2 * leaves)
		if (!vector_push(&outline->tree, RECT_EMPTY))
			return false;
	tree = outline->tree.at;
	for (size_t i = 0; i < outline->edges.count; i++)
		tree[leaves + i / LEAF_EDGES] =
			rect_union(tree[leaves + i / LEAF_EDGES],
		                   rect_between(outline->edges.at[i].a, outline->edges.at[i].b));
	for (size_t i = leaves - 1; i; i--)
		tree[i] = rect_union(tree[2 * i], tree[2 * i + 1]);
	return true;
}

void outline_free(struct outline *outline)
{
	vector_free(&outline->edges);
	vector_free(&outline->tree);
}

static bool is_leaf(const struct outline *outline, size_t node)
{
	return node >= outline->tree.count / 2;
}

#define for_each_edge(edge, outline, leaf)                                                         \
	for (const struct outline_edge *                                                           \
	             edge = (outline)->edges.at +                                                  \
	                    ((leaf) - (outline)->tree.count / 2) * LEAF_EDGES,                     \
	            *edge##_end =                                                                  \
	                    MIN(edge + LEAF_EDGES, (outline)->edges.at + (outline)->edges.count);  \
	     (edge) < edge##_end; (edge)++)

struct comparison {
	const struct outline *one, *other;
	double shift;  /* of `other`, eastward */
	double metres; /* 0: the edges must touch */
	int64_t *work;
};

static struct point shifted(struct point point, double shift)
{
	return (struct point){ point.lon + shift, point.lat };
}

static double span_of(struct point a, struct point b)
{
	return (fabs(a.lon - b.lon) + fabs(a.lat - b.lat)) * DEGREE;
}

static double least_from_ends(struct point a, struct point b, struct point c, struct point d)
{
	struct vantage from = vantage_at(a);
	double least = distance_to_edge_m(&from, c, d);

	from = vantage_at(b);
	return is_same(a, b) ? least : fmin(least, distance_to_edge_m(&from, c, d));
}

/*
 * Two great-circle arcs that do not cross are nearest at an end of one. Edges bend away from such
 * arcs, by less than `bend_m`, so they are halved until that settles it.
 */
static bool edges_near(const struct comparison *comparison, struct point a, struct point b,
                       struct point c, struct point d)
{
	double one = span_of(a, b), other = span_of(c, d), least_m;
	double bend_m = EARTH_RADIUS_M * (one * one + other * other) / 2;
	struct point middle = { (a.lon + b.lon) / 2, (a.lat + b.lat) / 2 };

	if (one < other)
		return edges_near(comparison, c, d, a, b);
	if (--*comparison->work < 0 ||
	    distance_floor_between_m(rect_between(a, b), rect_between(c, d)) > comparison->metres)
		return false;
	*comparison->work -= one > 0 ? DISTANCE_WORK * (1 + (int64_t)(one / DEGREE)) : 0;
	least_m = least_from_ends(c, d, a, b);
	if (other > 0)
		least_m = fmin(least_m, least_from_ends(a, b, c, d));
	if (least_m <= comparison->metres)
		return true;
	if (other == 0 || bend_m < HALF_MILLIMETRE_M || least_m - bend_m > comparison->metres)
		return false;
	return edges_near(comparison, a, middle, c, d) || edges_near(comparison, middle, b, c, d);
}

static bool leaves_near(const struct comparison *comparison, size_t one, size_t other)
{
	double shift = comparison->shift;

	for_each_edge(first, comparison->one, one)
		for_each_edge(second, comparison->other, other)
			if (comparison->metres > 0
			            ? edges_near(comparison, first->a, first->b, second->a,
			                         second->b)
			            : edges_meet(first->a, first->b, shifted(second->a, shift),
			                         shifted(second->b, shift)))
				return true;
	*comparison->work -= LEAF_EDGES;
	return false;
}

static bool nodes_near(const struct comparison *comparison, size_t one, size_t other)
{
	struct rect first = comparison->one->tree.at[one],
		    second = comparison->other->tree.at[other];

	second.west += comparison->shift;
	second.east += comparison->shift;
	if (--*comparison->work < 0 || rect_is_empty(first) || rect_is_empty(second) ||
	    (comparison->metres > 0 ? distance_floor_between_m(first, second) > comparison->metres
	                            : !rect_meets(first, second)))
		return false;
	if (!is_leaf(comparison->one, one) && (one <= other || is_leaf(comparison->other, other)))
		return nodes_near(comparison, 2 * one, other) ||
		       nodes_near(comparison, 2 * one + 1, other);
	if (!is_leaf(comparison->other, other))
		return nodes_near(comparison, one, 2 * other) ||
		       nodes_near(comparison, one, 2 * other + 1);
	return leaves_near(comparison, one, other);
}

struct ray {
	struct point from;
	uint32_t polygon; /* the last that it crossed */
	bool inside;      /* of that one, so far */
	int64_t *work;
};

/* Returns early if the ray starts inside a polygon that has ended. */
static bool cast(struct ray *ray, const struct outline *outline, size_t node)
{
	struct rect rect = outline->tree.at[node];

	if (--*ray->work < 0 || ray->from.lat < rect.south || ray->from.lat > rect.north ||
	    ray->from.lon > rect.east)
		return false;
	if (!is_leaf(outline, node))
		return cast(ray, outline, 2 * node) || cast(ray, outline, 2 * node + 1);
	for_each_edge(edge, outline, node) {
		if (!edge->polygon || !edge_crosses_ray(edge->a, edge->b, ray->from))
			continue;
		if (ray->inside && edge->polygon != ray->polygon)
			return true;
		ray->polygon = edge->polygon;
		ray->inside = !ray->inside;
	}
	return false;
}

/* A path that touches no edge of a polygon is wholly inside it or wholly outside. */
static bool encloses_path(const struct outline *outline, const struct outline *paths, double shift,
                          int64_t *work)
{
	*work -= (int64_t)(paths->edges.count / 8);
	vector_for_each(edge, &paths->edges) {
		struct ray ray = { shifted(edge->a, shift), .work = work };

		if (edge->starts_path && (cast(&ray, outline, 1) || ray.inside))
			return true;
	}
	return false;
}

static bool intersect(const struct outline *one, const struct outline *other, double shift,
                      int64_t *work)
{
	struct rect bounds = outline_bounds(other);

	bounds.west += shift;
	bounds.east += shift;
	return rect_meets(outline_bounds(one), bounds) &&
	       (encloses_path(one, other, shift, work) || encloses_path(other, one, -shift, work) ||
	        nodes_near(&(struct comparison){ one, other, shift, 0, work }, 1, 1));
}

bool outlines_within(const struct outline *one, const struct outline *other, double metres,
                     int64_t *work)
{
	struct rect both = rect_union(outline_bounds(one), outline_bounds(other));
	bool wraps = both.west < -ANTIMERIDIAN || both.east > ANTIMERIDIAN;

	return intersect(one, other, 0, work) ||
	       (wraps && (intersect(one, other, 360, work) || intersect(one, other, -360, work))) ||
	       (metres > 0 &&
	        nodes_near(&(struct comparison){ one, other, 0, metres + HALF_MILLIMETRE_M, work },
	                   1, 1));
}
