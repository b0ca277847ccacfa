#include "geo/grid.h"

#include "base/bytes.h"

/* The cells of one axis that a span touches. */
static uint64_t cells_between(double from, double to, double low, double high)
{
	double step = (high - low) / GRID_SIDE, first, last;

	if (to < low || from > high)
		return 0;
	if (!(step > 0))
		return UINT64_MAX;
	first = CLAMP(ceil((from - low) / step) - 1, 0, GRID_SIDE - 1);
	last = CLAMP(floor((to - low) / step), 0, GRID_SIDE - 1);
	return UINT64_MAX << (unsigned)first & UINT64_MAX >> (GRID_SIDE - 1 - (unsigned)last);
}

struct cells grid_cells(struct rect area, struct box box)
{
	struct rect rect = box_to_rect(box);
	struct cells cells = { 0 };

	if (!box_is_empty(box))
		cells.rows = cells_between(rect.south, rect.north, area.south, area.north);
	for (int turn = -360; cells.rows && turn <= 720; turn += 360)
		cells.columns |=
			cells_between(rect.west + turn, rect.east + turn, area.west, area.east);
	return cells;
}

bool grid_has(const struct grid *grid, struct cells cells)
{
	for (uint64_t rows = cells.rows; rows; rows &= rows - 1)
		if (cells.columns & ~grid->rows[__builtin_ctzll(rows)])
			return false;
	return true;
}

void grid_add(struct grid *grid, struct cells cells)
{
	for (uint64_t rows = cells.rows; rows; rows &= rows - 1)
		grid->rows[__builtin_ctzll(rows)] |= cells.columns;
}

void grid_add_inverse(struct grid *grid, const struct grid *other)
{
	for (size_t row = 0; row < GRID_SIDE; row++)
		grid->rows[row] |= ~other->rows[row];
}
