/* One column of a table: its type is learnt in one pass, and its cells are written in the next. */
#pragma once

#include "import/cells.h"
#include "import/rows.h"

struct column {
	struct buffer name;
	unsigned forms;
	uint64_t numbers, others, first_other; /* its cells, and the place of one */
	bool unnamed, is_number;               /* of plain numbers */
	bool differs; /* a spreadsheet stores some cell otherwise than GDAL shows it */
	struct typing typing;
};

/* Takes account of the present row's cell at `index`, whose form is given. */
void column_note(struct column *column, const struct rows *rows, size_t index, enum cell_form form);

/* Lets one column's 1,234.5 settle another's 1,200. Comes before column_choose(). */
void columns_share_grouping(struct column *columns, size_t count, bool comma);

/* `comma` is whether that is the file's decimal mark. Fails if --time names a column in doubt. */
bool column_choose(struct column *column, struct layer_writer *layer, bool comma,
                   bool is_coordinate);

/* Fails, naming the flag to give, if this is the time field and its dates are in doubt. */
bool column_check_time(const struct typing *typing, struct bytes name, struct layer_writer *layer);

/* Writes the present row's cell at `index` as a property. */
void column_write(struct column *column, struct layer_writer *layer, const struct rows *rows,
                  size_t index, struct buffer *scratch);

/* The summary's lines on values that were respelled, or are in doubt. */
void columns_report(const struct column *columns, size_t count, struct layer_writer *layer);
