#include "tile/clip.h"

#include "geo/shape.h"
#include "tile/rings.h"

enum {
	/* A path is simplified in runs, since the worst case takes the square of a run's length. */
	RUN_SPOTS = 128,
	WORK_OF_SPOT = 16,
};

/* One reading of a geometry, moved east or west by a whole turn or by none. */
struct pass {
	struct shape_visitor visitor;
	struct clipping *clipping;
	int64_t work;
	double shift;
	struct rect extent; /* of the geometry, before the shift */

	/* The path in hand */
	enum mvt_type type;
	struct point first, last;
	bool has_entered; /* it is a ring that has been in the tile, first at `entry` */
	struct vertex entry;
	bool is_hole;
};

static struct vertex round_spot(struct spot spot)
{
	return (struct vertex){ (int32_t)floor(spot.x + 0.5), (int32_t)floor(spot.y + 0.5) };
}

static struct spot project(const struct pass *pass, struct point point)
{
	struct spot spot = frame_project(pass->clipping->frame, point);

	return (struct spot){ spot.x / pass->clipping->grid, spot.y / pass->clipping->grid };
}

static void need(struct pass *pass, bool has_memory)
{
	if (!has_memory)
		pass->work = -1;
}

static double squared_distance(struct spot spot, struct spot a, struct spot b)
{
	double dx = b.x - a.x, dy = b.y - a.y, x = spot.x - a.x, y = spot.y - a.y;
	double length = dx * dx + dy * dy;
	double along = length > 0 ? CLAMP((x * dx + y * dy) / length, 0, 1) : 0;

	x -= along * dx;
	y -= along * dy;
	return x * x + y * y;
}

/* Douglas and Peucker's method. Appends to `lines` what is kept after `first`, up to `last`. */
static void simplify(struct pass *pass, const struct spot *first, const struct spot *last)
{
	struct vertices *out = &pass->clipping->lines;
	double most = pass->clipping->tolerance * pass->clipping->tolerance;
	const struct spot *farthest = NULL;

	for (const struct spot *spot = first + 1; spot < last; spot++) {
		double distance = squared_distance(*spot, *first, *last);

		if (distance > most) {
			most = distance;
			farthest = spot;
		}
	}
	if (farthest) {
		simplify(pass, first, farthest);
		simplify(pass, farthest, last);
	} else if (vertex_compare(round_spot(*last), out->at[out->count - 1])) {
		need(pass, vector_push(out, round_spot(*last)));
	}
}

/* The least step from a vertex that stays within the tile's buffer. */
static int32_t step_from(const struct clipping *clipping, int32_t coordinate)
{
	return coordinate + (coordinate * clipping->grid < TILE_EXTENT ? 1 : -1);
}

/* A line or an island that is smaller than the grid still leaves a mark. */
static void end_path(struct pass *pass)
{
	struct clipping *clipping = pass->clipping;
	struct vertices *lines = &clipping->lines;
	size_t count = clipping->path.count, start = lines->count;
	const struct spot *path = clipping->path.at;
	struct vertex at;

	clipping->path.count = 0;
	if (!count || pass->work < 0)
		return;
	need(pass, vector_push(lines, round_spot(path[0])));
	for (size_t i = 0; i + 1 < count && pass->work >= 0; i += RUN_SPOTS)
		simplify(pass, path + i, path + MIN(i + RUN_SPOTS, count - 1));
	if (pass->work < 0)
		return;
	at = lines->at[start];
	if (pass->type == MVT_LINE) {
		if (lines->count == start + 1)
			need(pass, vector_push(lines,
			                       (struct vertex){ step_from(clipping, at.x), at.y }));
		need(pass, vector_push(&clipping->line_ends, lines->count));
		return;
	}
	if (lines->count <= start + 3 && pass->has_entered && !pass->is_hole)
		need(pass,
		     vector_push(&clipping->specks, (struct edge){ pass->entry, pass->entry }));
	pass->is_hole = true;
	pass->has_entered = false;
	for (size_t i = start + 1; i < lines->count; i++)
		need(pass, vector_push(&clipping->rings,
		                       (struct edge){ lines->at[i - 1], lines->at[i] }));
	lines->count = start;
}

static void add_spot(struct pass *pass, struct spot spot)
{
	struct clipping *clipping = pass->clipping;
	size_t count = clipping->path.count;
	struct spot *path = clipping->path.at;

	/* A ring that runs to and fro along the tile's border encloses nothing by it. */
	if (pass->type == MVT_POLYGON && count >= 2 &&
	    ((path[count - 2].x == spot.x && path[count - 1].x == spot.x) ||
	     (path[count - 2].y == spot.y && path[count - 1].y == spot.y))) {
		path[count - 1] = spot;
		return;
	}
	pass->work -= WORK_OF_SPOT;
	need(pass, vector_push(&clipping->path, spot));
}

static struct point between(struct point a, struct point b, double share)
{
	return share >= 1 ? b
	                  : (struct point){ a.lon + (b.lon - a.lon) * share,
		                            a.lat + (b.lat - a.lat) * share };
}

/* An edge is straight in degrees, so it curves on the map, and a long one needs more vertices. */
static void add_curve(struct pass *pass, struct point a, struct spot from, struct point b,
                      struct spot to)
{
	/* The map's scale grows by tan(latitude), at most 11.6, a radian; an eighth of it shows. */
	double bulge = fabs(to.y - from.y) * fabs(b.lat - a.lat) * (M_PI / 180 * 11.6 / 8);

	if (MIN(bulge, fabs(to.x - from.x)) > pass->clipping->tolerance && pass->work >= 0) {
		struct point middle = between(a, b, 0.5);
		struct spot spot = project(pass, middle);

		add_curve(pass, a, from, middle, spot);
		add_curve(pass, middle, spot, b, to);
	} else {
		add_spot(pass, to);
	}
}

static bool is_same(struct point a, struct point b)
{
	return a.lon == b.lon && a.lat == b.lat;
}

static void go_to(struct pass *pass, struct point point)
{
	struct clipping *clipping = pass->clipping;
	struct rect bounds = clipping->frame->bounds;

	point = (struct point){ CLAMP(point.lon, bounds.west, bounds.east),
		                CLAMP(point.lat, bounds.south, bounds.north) };
	if (!clipping->path.count)
		add_spot(pass, project(pass, point));
	else if (!is_same(point, pass->last))
		add_curve(pass, pass->last, clipping->path.at[clipping->path.count - 1], point,
		          project(pass, point));
	pass->last = point;
}

/* The shares of the way from `a` to `b` between which a coordinate is in range. */
static void find_span(double a, double b, double low, double high, double span[2])
{
	if (a == b) {
		span[0] = a >= low && a <= high ? 0 : 2;
		span[1] = 1;
	} else {
		span[0] = ((a < b ? low : high) - a) / (b - a);
		span[1] = ((a < b ? high : low) - a) / (b - a);
	}
}

static int compare_shares(const void *one, const void *other)
{
	return COMPARE(*(const double *)one, *(const double *)other);
}

/*
 * What lies outside is moved to the nearest place on the border. That keeps the ring closed, and
 * changes nothing about which places in the tile it encloses.
 */
static void clip_ring_edge(struct pass *pass, struct point a, struct point b, double shares[4])
{
	if (!pass->clipping->path.count) {
		pass->first = a;
		go_to(pass, a);
	}
	qsort(shares, 4, sizeof(*shares), compare_shares);
	for (size_t i = 0; i < 4; i++)
		if (shares[i] > 0 && shares[i] < 1)
			go_to(pass, between(a, b, shares[i]));
	go_to(pass, b);
	if (is_same(b, pass->first))
		end_path(pass);
}

static bool clip_edge(struct shape_visitor *visitor, struct point a, struct point b, bool in_ring)
{
	struct pass *pass = container_of(visitor, struct pass, visitor);
	struct clipping *clipping = pass->clipping;
	struct rect bounds = clipping->frame->bounds;
	enum mvt_type type = in_ring ? MVT_POLYGON : MVT_LINE;
	double shares[4], enters, leaves;
	/* A line may repeat a vertex, which then looks like a lone point. */
	bool is_repeat;

	pass->extent = rect_union(pass->extent, rect_between(a, b));
	a.lon += pass->shift;
	b.lon += pass->shift;
	find_span(a.lon, b.lon, bounds.west, bounds.east, shares);
	find_span(a.lat, b.lat, bounds.south, bounds.north, shares + 2);
	enters = fmax(0, fmax(shares[0], shares[2]));
	leaves = fmin(1, fmin(shares[1], shares[3]));
	is_repeat = !in_ring && is_same(a, b);
	if (type != pass->type || (!in_ring && !is_same(a, pass->last)))
		end_path(pass);
	pass->type = type;
	if (enters <= leaves && !is_repeat && !clipping->traces[type].is_found)
		clipping->traces[type] =
			(struct trace){ true, round_spot(project(pass, between(a, b, enters))) };
	if (in_ring && enters <= leaves && !pass->has_entered) {
		pass->has_entered = true;
		pass->entry = round_spot(project(pass, between(a, b, enters)));
	}
	if (in_ring) {
		clip_ring_edge(pass, a, b, shares);
	} else if (enters <= leaves && is_repeat) {
		pass->work -= WORK_OF_SPOT;
		need(pass, vector_push(&clipping->points, round_spot(project(pass, a))));
	} else if (enters <= leaves) {
		go_to(pass, between(a, b, enters));
		go_to(pass, between(a, b, leaves));
	}
	return pass->work < 0;
}

static bool end_polygon(struct shape_visitor *visitor)
{
	container_of(visitor, struct pass, visitor)->is_hole = false;
	return false;
}

/* Adds a square for each speck, but only one in a place, since two would cancel. */
static void add_specks(struct pass *pass)
{
	struct clipping *clipping = pass->clipping;

	edges_sort(&clipping->specks);
	vector_for_each(speck, &clipping->specks) {
		struct vertex at = speck->from;
		int32_t x = step_from(clipping, at.x), y = step_from(clipping, at.y);
		struct vertex corners[] = { at, { x, at.y }, { x, y }, { at.x, y } };

		if (speck > clipping->specks.at && !vertex_compare(at, speck[-1].from))
			continue;
		for (size_t i = 0; i < 4; i++)
			need(pass, vector_push(&clipping->rings,
			                       (struct edge){ corners[i], corners[(i + 1) % 4] }));
	}
}

/* shape_scan() gives a line's repeated vertex as it gives a point, so only the text can tell. */
static void drop_repeats(struct clipping *clipping, struct bytes geometry)
{
	if (!clipping->points.count || memmem(geometry.data, geometry.size, "Point\"", 6))
		return;
	clipping->traces[MVT_LINE] = (struct trace){ true, clipping->points.at[0] };
	clipping->points.count = 0;
}

bool clipping_run(struct clipping *clipping, struct bytes geometry, int64_t *work)
{
	static const double shifts[] = { 0, -360, 360 };
	struct pass pass = { { clip_edge, end_polygon }, clipping, *work, .extent = RECT_EMPTY };

	clipping->points.count = clipping->lines.count = clipping->line_ends.count = 0;
	clipping->rings.count = clipping->specks.count = clipping->path.count = 0;
	memset(clipping->traces, 0, sizeof(clipping->traces));
	for (size_t i = 0; i < ARRAY_SIZE(shifts) && pass.work >= 0; i++) {
		struct rect moved = pass.extent;

		pass.shift = shifts[i];
		moved.west += pass.shift;
		moved.east += pass.shift;
		if (i && !rect_meets(moved, clipping->frame->bounds))
			continue;
		need(&pass, shape_scan(geometry, &pass.visitor) == SHAPE_SCANNED);
		end_path(&pass);
	}
	add_specks(&pass);
	drop_repeats(clipping, geometry);
	*work = pass.work;
	return pass.work >= 0;
}

bool clipping_draw(struct clipping *clipping, enum mvt_type type, struct pen *pen, int64_t *work)
{
	struct vertices *vertices = type == MVT_POINT ? &clipping->points : &clipping->lines;
	size_t start = 0;

	pen_clear(pen);
	if (type == MVT_POLYGON)
		return rings_draw(pen, &clipping->rings, clipping->grid, work) &&
		       !pen->commands.failed;
	vector_for_each(vertex, vertices)
		*vertex = (struct vertex){ vertex->x * clipping->grid, vertex->y * clipping->grid };
	if (type == MVT_POINT) {
		pen_draw(pen, type, vertices->at, vertices->count);
		return !pen->commands.failed;
	}
	vector_for_each(end, &clipping->line_ends) {
		pen_draw(pen, type, vertices->at + start, *end - start);
		start = *end;
	}
	return !pen->commands.failed;
}

void clipping_free(struct clipping *clipping)
{
	vector_free(&clipping->points);
	vector_free(&clipping->lines);
	vector_free(&clipping->line_ends);
	vector_free(&clipping->rings);
	vector_free(&clipping->path);
	vector_free(&clipping->specks);
}
