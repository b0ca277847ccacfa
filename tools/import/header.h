/* Finds a table's header below any title, and the columns that hold its geometry. */
#pragma once

#include "import/rows.h"

enum {
	NO_COLUMN = -1
};

struct geometry_columns {
	int lon, lat, wkt;
	int rival; /* one that could as well be the longitude or the latitude */
};

struct header {
	size_t row;      /* how many rows come before it */
	size_t width;    /* how many cells it has; 0 if the rows are all blank */
	size_t agreeing; /* how many of the first rows are as wide */
	bool has_geometry;
};

struct geometry_columns header_geometry(const struct import *import, const struct bytes *names,
                                        size_t count);

/* Reads the first rows, from the start. */
struct header header_find(const struct import *import, struct rows *rows);

/* How many cells of the present row have anything in them. */
size_t row_filled(const struct rows *rows);
