/* Finds a table's header below any title, and the columns that hold its geometry. */
#pragma once

#include "coordinates/locator.h"
#include "import/rows.h"

struct header {
	size_t row;      /* how many rows come before it */
	size_t width;    /* how many cells it has; 0 if the rows are all blank */
	size_t agreeing; /* how many of the first rows are as wide */
	size_t tags_row; /* how many rows come before its HXL tags */
	bool has_geometry, has_tags;
};

bool row_has_number(struct cells row);

/* Reads the first rows, from the start. */
struct header header_find(const struct import *import, struct rows *rows);

/* How many cells of the present row have anything in them. */
size_t row_filled(const struct rows *rows);
