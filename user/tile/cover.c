#include "tile/cover.h"

#include "tile/rings.h"

/* The cells of a row from this column on. */
static uint64_t cells_from(double column)
{
	return column >= COVER_SIDE ? 0 : UINT64_MAX << (unsigned)MAX(column, 0);
}

void cover_add_rectangle(struct cover *cover, struct spot from, struct spot to)
{
	uint64_t cells =
		cells_from(floor(from.x / COVER_CELL)) & ~cells_from(floor(to.x / COVER_CELL) + 1);
	int last = (int)CLAMP(floor(to.y / COVER_CELL), -1, COVER_SIDE - 1);

	for (int row = (int)CLAMP(floor(from.y / COVER_CELL), 0, COVER_SIDE); row <= last; row++)
		cover->rows[row] |= cells;
}

/* Marks the cells along an edge, and flips in `inside` those whose centers lie east of it. */
static void add_edge(struct cover *cover, struct cover *inside, struct edge edge, double grid)
{
	struct vertex top = edge.from.y < edge.to.y ? edge.from : edge.to;
	struct vertex bottom = edge.from.y < edge.to.y ? edge.to : edge.from;
	struct spot a = { top.x * grid, top.y * grid }, b = { bottom.x * grid, bottom.y * grid };
	double slope = b.y > a.y ? (b.x - a.x) / (b.y - a.y) : 0;

	for (int row = (int)MAX(a.y / COVER_CELL, 0); row < COVER_SIDE && row * COVER_CELL <= b.y;
	     row++) {
		double y = row * COVER_CELL, middle = y + COVER_CELL / 2.0;
		double enters = a.x + slope * fmax(y - a.y, 0);
		double leaves = b.x - slope * fmax(b.y - y - COVER_CELL, 0);

		if (a.y < y + COVER_CELL)
			cover_add_rectangle(cover, (struct spot){ fmin(enters, leaves), y },
			                    (struct spot){ fmax(enters, leaves), y });
		if (inside && a.y <= middle && b.y > middle)
			inside->rows[row] ^=
				cells_from(round((a.x + slope * (middle - a.y)) / COVER_CELL));
	}
}

void cover_add_clipped(struct cover *cover, const struct clipping *clipping)
{
	const struct vertex *lines = clipping->lines.at;
	struct cover inside = { 0 };
	size_t start = 0;

	vector_for_each(end, &clipping->line_ends) {
		for (size_t i = start + 1; i < *end; i++)
			add_edge(cover, NULL, (struct edge){ lines[i - 1], lines[i] },
			         clipping->grid);
		start = *end;
	}
	vector_for_each(edge, &clipping->rings)
		add_edge(cover, &inside, *edge, clipping->grid);
	for (size_t row = 0; row < COVER_SIDE; row++)
		cover->rows[row] |= inside.rows[row];
}

/* Each cell is a ring, and the sides that two cells share cancel. */
bool cover_draw(const struct cover *cover, struct pen *pen)
{
	struct edges edges = { 0 };
	int64_t work = INT64_MAX;
	bool is_done = true;

	for (int32_t cell = 0; cell < COVER_SIDE * COVER_SIDE; cell++) {
		int32_t x = cell % COVER_SIDE, y = cell / COVER_SIDE;
		struct vertex corners[] = {
			{ x, y }, { x + 1, y }, { x + 1, y + 1 }, { x, y + 1 }
		};

		for (size_t i = 0; i < 4 && cover->rows[y] >> x & 1; i++)
			is_done &= vector_push(&edges,
			                       (struct edge){ corners[i], corners[(i + 1) % 4] });
	}
	pen_clear(pen);
	is_done = is_done && rings_draw(pen, &edges, COVER_CELL, &work);
	vector_free(&edges);
	return is_done && !pen->commands.failed;
}
