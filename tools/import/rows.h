/* Rows of text cells: a delimited file, or a sheet. */
#pragma once

#include "import/layer.h"
#include "values/workbook.h"

struct rows {
	/* False at the end, and on a failure, which sets `problem`. */
	bool (*next)(struct rows *rows);
	void (*rewind)(struct rows *rows);

	VECTOR(struct bytes) cells; /* until the next row */
	uint64_t place;
	bool spans_lines;
	size_t quoted_delimiters; /* in the cells that span lines */
	bool lacks_line_end;
	const char *problem;
	const char *unit;
	bool comma_is_likely_decimal;
	struct workbook_sheet *workbook; /* NULL for text */
};

/* Imports them as one layer. A sheet with no cells at all is passed over if `optional`. */
bool import_table(struct import *import, struct rows *rows, const char *name, bool optional);

/* How much the start of the rows looks like a table with this import's columns; 0 for not at all.
 */
unsigned table_likeness(const struct import *import, struct rows *rows);
