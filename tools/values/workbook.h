/*
 * What a spreadsheet stores and GDAL's text for a cell loses: that it is a boolean, the time in
 * most custom formats, dates that count from 1904, and the results of formulas in XLS. GDAL still
 * reads the sheet; these cells are laid over what it gives.
 */
#pragma once

#include <pthread.h>

#include "base/buffer.h"
#include "base/vector.h"

enum stored_kind {
	STORED_VALUE,
	STORED_BOOLEAN,
	STORED_RESULT, /* of a formula that GDAL passes over */
};

struct stored_cell {
	uint32_t row, column; /* from 1 and from 0 */
	uint32_t at, size;    /* in `text` */
	enum stored_kind kind;
};

/* ODS rows are not numbered, so its booleans are known by what their column shows for them. */
struct shown_boolean {
	uint32_t first_column, columns;
	char shown[24];
	bool value;
};

/* All zeros is a sheet with nothing to add. */
struct workbook_sheet {
	const char *path, *driver, *name;
	pthread_t thread;
	bool reading, unreadable;

	bool from_1904;
	VECTOR(uint8_t) styles;           /* an enum cell_format for each */
	VECTOR(struct stored_cell) cells; /* by row, then column */
	VECTOR(struct shown_boolean) booleans;
	struct buffer text;
	uint64_t unsaved_formulas;

	size_t next; /* the cell at which the last search ended */
	struct buffer scratch;
};

/* Starts to read in another thread, while GDAL does. The strings must last until it is closed. */
void workbook_open(struct workbook_sheet *sheet, const char *path, const char *driver,
                   const char *name);
void workbook_close(struct workbook_sheet *sheet);

/* The value of the cell for which GDAL gave `shown`, which lasts until the next call. */
struct bytes workbook_value(struct workbook_sheet *sheet, uint64_t row, size_t column,
                            struct bytes shown, enum stored_kind *kind);

/* The result of a formula, for a cell that GDAL left empty. It lasts until the sheet is closed. */
struct bytes workbook_result(struct workbook_sheet *sheet, uint64_t row, size_t column);

void workbook_report(struct workbook_sheet *sheet, struct buffer *summary);

/* For the readers of each format, which return false if they cannot read it. */
bool xlsx_read(struct workbook_sheet *sheet);
bool ods_read(struct workbook_sheet *sheet);
bool xls_read(struct workbook_sheet *sheet);

/* Adds a cell whose value is what has been written to sheet->text since `at`. */
void workbook_add(struct workbook_sheet *sheet, uint32_t row, uint32_t column, size_t at,
                  enum stored_kind kind);
