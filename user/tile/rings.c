#include "tile/rings.h"

struct ring {
	size_t start, count; /* in `corners` */
	int64_t area;        /* doubled; negative for a hole */
	struct vertex low, high;
	struct vertex probe; /* the middle of one edge, doubled; no other ring passes through it */
	struct ring *next_hole;
};

struct joining {
	const struct edges *edges;
	struct edge_state {
		bool is_used;
		size_t depth; /* in the first edge from a vertex: its place in `path`, from 1 */
	} * states;
	VECTOR(size_t) path; /* vertices, each as the first edge from it */
	struct vertices corners;
	VECTOR(struct ring) rings;
};

static size_t first_from(const struct edges *edges, struct vertex vertex)
{
	size_t low = 0, high = edges->count - 1;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (vertex_compare(edges->at[middle].from, vertex) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Where rings meet, the sharpest turn to the right keeps to the same piece of the inside. */
static size_t edge_after(const struct edges *edges, struct edge in)
{
	size_t best = first_from(edges, in.to);

	for (size_t i = best + 1; i < edges->count && !vertex_compare(edges->at[i].from, in.to);
	     i++) {
		bool is_right = vertex_side(in.from, in.to, edges->at[i].to) > 0;
		bool best_is_right = vertex_side(in.from, in.to, edges->at[best].to) > 0;

		if (is_right != best_is_right
		            ? is_right
		            : vertex_side(in.to, edges->at[best].to, edges->at[i].to) > 0)
			best = i;
	}
	return best;
}

/* Takes the path from `start` on as a ring, without the vertices at which it runs straight. */
static bool close_ring(struct joining *joining, size_t start)
{
	const struct edge *edges = joining->edges->at;
	const size_t *path = joining->path.at + start;
	size_t count = joining->path.count - start;
	struct vertex first = edges[path[0]].from, last = edges[path[count - 1]].from;
	struct ring ring = { joining->corners.count, .low = first, .high = first,
		             .probe = { first.x + last.x, first.y + last.y } };

	for (size_t i = 0; i < count; i++) {
		struct vertex at = edges[path[i]].from, next = edges[path[(i + 1) % count]].from;

		if (vertex_side(last, at, next) && !vector_push(&joining->corners, at))
			return false;
		ring.area += vertex_side(first, at, next);
		ring.low = (struct vertex){ MIN(ring.low.x, at.x), MIN(ring.low.y, at.y) };
		ring.high = (struct vertex){ MAX(ring.high.x, at.x), MAX(ring.high.y, at.y) };
		joining->states[path[i]].depth = 0;
		last = at;
	}
	ring.count = joining->corners.count - ring.start;
	joining->path.count = start;
	return !ring.area || vector_push(&joining->rings, ring);
}

/* A ring may not touch itself, so each return to a vertex closes one. */
static bool follow(struct joining *joining, size_t edge)
{
	const struct edges *edges = joining->edges;

	for (; !joining->states[edge].is_used; edge = edge_after(edges, edges->at[edge])) {
		size_t vertex = first_from(edges, edges->at[edge].from);
		size_t depth = joining->states[vertex].depth;

		if ((depth && !close_ring(joining, depth - 1)) ||
		    !vector_push(&joining->path, vertex))
			return false;
		joining->states[vertex].depth = joining->path.count;
		joining->states[edge].is_used = true;
	}
	return !joining->path.count || close_ring(joining, 0);
}

static bool encloses(const struct joining *joining, const struct ring *ring, struct vertex probe)
{
	const struct vertex *corners = joining->corners.at + ring->start;
	bool is_inside = false;

	for (size_t i = 0, before = ring->count - 1; i < ring->count; before = i++) {
		struct vertex a = { 2 * corners[before].x, 2 * corners[before].y };
		struct vertex b = { 2 * corners[i].x, 2 * corners[i].y };

		if ((a.y > probe.y) != (b.y > probe.y))
			is_inside ^= (vertex_side(a, b, probe) > 0) == (b.y > a.y);
	}
	return is_inside;
}

/* A hole belongs to the smallest outer ring around it. The last that may be so needs no test. */
static void place_hole(struct joining *joining, struct ring *hole, int64_t *work)
{
	struct ring *owner = NULL;

	*work -= (int64_t)joining->rings.count;
	vector_for_each(ring, &joining->rings) {
		if (ring->area < -hole->area || ring->low.x > hole->low.x ||
		    ring->low.y > hole->low.y || ring->high.x < hole->high.x ||
		    ring->high.y < hole->high.y)
			continue;
		*work -= owner ? (int64_t)owner->count : 0;
		if (owner && encloses(joining, owner, hole->probe))
			break;
		owner = ring;
	}
	if (owner) {
		hole->next_hole = owner->next_hole;
		owner->next_hole = hole;
	}
}

static int compare_areas(const void *first, const void *second)
{
	const struct ring *one = first, *other = second;

	return one->area != other->area ? COMPARE(one->area, other->area)
	                                : COMPARE(one->start, other->start);
}

static bool draw(struct joining *joining, struct pen *pen, int32_t scale, int64_t *work)
{
	if (joining->rings.count)
		qsort(joining->rings.at, joining->rings.count, sizeof(struct ring), compare_areas);
	vector_for_each(ring, &joining->rings) {
		if (ring->area < 0)
			place_hole(joining, ring, work);
		if (*work < 0)
			return false;
	}
	vector_for_each(corner, &joining->corners)
		*corner = (struct vertex){ corner->x * scale, corner->y * scale };
	vector_for_each(outer, &joining->rings)
		for (const struct ring *ring = outer; ring && outer->area > 0;
		     ring = ring->next_hole)
			pen_draw(pen, MVT_POLYGON, joining->corners.at + ring->start, ring->count);
	return true;
}

bool rings_draw(struct pen *pen, struct edges *edges, int32_t scale, int64_t *work)
{
	struct joining joining = { edges };
	bool is_done;

	if (!edges_snap(edges, work))
		return false;
	joining.states = calloc(edges->count + 1, sizeof(*joining.states));
	is_done = joining.states;
	for (size_t i = 0; is_done && i < edges->count; i++)
		is_done = follow(&joining, i);
	is_done = is_done && draw(&joining, pen, scale, work);
	free(joining.states);
	vector_free(&joining.path);
	vector_free(&joining.corners);
	vector_free(&joining.rings);
	return is_done;
}
