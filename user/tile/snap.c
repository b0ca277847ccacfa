#include "tile/snap.h"

enum {
	/* What it costs to store and sort something, where comparing two edges costs 1 */
	WORK_OF_STORING = 16
};

static int compare_vertices(const void *one, const void *other)
{
	return vertex_compare(*(const struct vertex *)one, *(const struct vertex *)other);
}

static int compare_edges(const void *first, const void *second)
{
	const struct edge *one = first, *other = second;
	int order = vertex_compare(one->from, other->from);

	return order ? order : vertex_compare(one->to, other->to);
}

void edges_sort(struct edges *edges)
{
	if (edges->count)
		qsort(edges->at, edges->count, sizeof(*edges->at), compare_edges);
}

static struct edge reversed(struct edge edge)
{
	return (struct edge){ edge.to, edge.from };
}

/* Turns the edges east and sorts them. Two equal edges enclose nothing, so both go. */
static void cancel_pairs(struct edges *edges)
{
	size_t kept = 0;

	vector_for_each(edge, edges)
		if (vertex_compare(edge->from, edge->to) > 0)
			*edge = reversed(*edge);
	edges_sort(edges);
	vector_for_each(edge, edges) {
		if (kept && !compare_edges(edge, &edges->at[kept - 1]))
			kept--;
		else if (vertex_compare(edge->from, edge->to))
			edges->at[kept++] = *edge;
	}
	edges->count = kept;
}

/* The nearest whole number to a fraction. A half goes up. */
static int32_t rounded(int64_t numerator, int64_t denominator)
{
	int64_t top = denominator < 0 ? -2 * numerator - denominator : 2 * numerator + denominator;
	int64_t bottom = 2 * (denominator < 0 ? -denominator : denominator);

	return (int32_t)(top / bottom - (top % bottom < 0));
}

static bool find_crossing(struct edge a, struct edge b, struct vertex *crossing)
{
	int64_t start = vertex_side(b.from, b.to, a.from), end = vertex_side(b.from, b.to, a.to);

	if (start * end >= 0 ||
	    vertex_side(a.from, a.to, b.from) * vertex_side(a.from, a.to, b.to) >= 0)
		return false;
	crossing->x = a.from.x + rounded(start * (a.to.x - a.from.x), start - end);
	crossing->y = a.from.y + rounded(start * (a.to.y - a.from.y), start - end);
	return true;
}

/* Lists the vertices and the crossings, sorted and each once. */
static bool find_centers(const struct edges *edges, struct vertices *centers, int64_t *work)
{
	const struct edge *end = edges->at + edges->count;
	struct vertex crossing;
	size_t kept = 0;

	vector_for_each(edge, edges) {
		for (const struct edge *next = edge + 1; next < end && next->from.x < edge->to.x;
		     next++, --*work) {
			if (!find_crossing(*edge, *next, &crossing))
				continue;
			*work -= WORK_OF_STORING;
			if (!vector_push(centers, crossing))
				return false;
		}
		*work -= 2 * WORK_OF_STORING;
		if (*work < 0 || !vector_push(centers, edge->from) ||
		    !vector_push(centers, edge->to))
			return false;
	}
	if (centers->count)
		qsort(centers->at, centers->count, sizeof(*centers->at), compare_vertices);
	vector_for_each(center, centers)
		if (!kept || vertex_compare(*center, centers->at[kept - 1]))
			centers->at[kept++] = *center;
	centers->count = kept;
	return true;
}

/* For a center in the edge's box. As in rounded(), a square has only its northwest corner. */
static bool passes_through(struct edge edge, struct vertex center)
{
	int64_t dx = edge.to.x - edge.from.x, dy = edge.to.y - edge.from.y;
	int64_t offset = 2 * vertex_side(edge.from, edge.to, center);
	int64_t reach = dx + (dy < 0 ? -dy : dy);

	return (offset < reach && offset > -reach) || (dy < 0 && offset == reach);
}

static size_t first_in_column(const struct vertices *centers, int32_t x)
{
	size_t low = 0, high = centers->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (centers->at[middle].x < x)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Appends the pieces of an edge that runs east, from center to center. */
static bool bend(struct edge edge, const struct vertices *centers, struct edges *pieces,
                 int64_t *work)
{
	int32_t top = MIN(edge.from.y, edge.to.y), bottom = MAX(edge.from.y, edge.to.y);
	size_t start = first_in_column(centers, edge.from.x);
	struct vertex last = edge.from;

	for (size_t end; start < centers->count && centers->at[start].x <= edge.to.x; start = end) {
		for (end = start;
		     end < centers->count && centers->at[end].x == centers->at[start].x;)
			end++;
		*work -= (int64_t)(end - start);
		for (size_t i = start; i < end; i++) {
			/* An edge that runs north meets a column's centers in reverse. */
			struct vertex center =
				centers->at[edge.to.y < edge.from.y ? start + end - 1 - i : i];

			if (center.y < top || center.y > bottom || !vertex_compare(center, last) ||
			    !passes_through(edge, center))
				continue;
			*work -= WORK_OF_STORING;
			if (!vector_push(pieces, (struct edge){ last, center }))
				return false;
			last = center;
		}
	}
	return *work >= 0;
}

/* Whether `over` is north of `edge`, just east of where that starts. Both run east or south. */
static bool is_above(struct edge over, struct edge edge)
{
	int64_t side;

	if (over.from.x > edge.from.x || over.to.x <= edge.from.x)
		return false;
	side = vertex_side(over.from, over.to, edge.from);
	return (side ? side : vertex_side(over.from, over.to, edge.to)) > 0;
}

/*
 * With an even number of edges above it, an edge that runs east has the inside to its south, which
 * is its right. One that runs south then has the outside to its east, which is its left.
 */
static bool orient(struct edges *edges, int64_t *work)
{
	bool *is_backward = calloc(edges->count + 1, sizeof(bool));
	struct edge *at = edges->at;

	if (!is_backward)
		return false;
	for (size_t i = 0; i < edges->count && *work >= 0; i++) {
		for (size_t j = i + 1; j < edges->count && at[j].from.x <= at[i].to.x;
		     j++, --*work) {
			is_backward[i] ^= is_above(at[j], at[i]);
			is_backward[j] ^= is_above(at[i], at[j]);
		}
		if (is_backward[i])
			at[i] = reversed(at[i]);
	}
	free(is_backward);
	edges_sort(edges);
	return *work >= 0;
}

bool edges_snap(struct edges *edges, int64_t *work)
{
	struct vertices centers = { 0 };
	struct edges pieces = { 0 };
	bool is_done;

	cancel_pairs(edges);
	if (!edges->count)
		return true;
	is_done = find_centers(edges, &centers, work);
	vector_for_each(edge, edges)
		is_done = is_done && bend(*edge, &centers, &pieces, work);
	vector_free(&centers);
	vector_free(edges);
	*edges = pieces;
	if (!is_done)
		return false;
	cancel_pairs(edges);
	return orient(edges, work);
}
