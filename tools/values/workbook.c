#include "values/workbook.h"

#include <cpl_error.h>
#include <inttypes.h>

#include "base/text.h"
#include "values/cell_format.h"

void workbook_add(struct workbook_sheet *sheet, uint32_t row, uint32_t column, size_t at,
                  enum stored_kind kind)
{
	struct stored_cell cell = { row, column, (uint32_t)at, (uint32_t)(sheet->text.size - at),
		                    kind };

	if (sheet->text.failed || sheet->text.size > UINT32_MAX ||
	    !vector_push(&sheet->cells, cell))
		sheet->unreadable = true;
}

static int by_place(const void *left, const void *right)
{
	const struct stored_cell *a = left, *b = right;

	return a->row != b->row ? COMPARE(a->row, b->row) : COMPARE(a->column, b->column);
}

static void *read_sheet(void *argument)
{
	struct workbook_sheet *sheet = argument;
	bool read = true;

	/* GDAL's own reading of the file reports any damage. */
	CPLPushErrorHandler(CPLQuietErrorHandler);
	if (!strcmp(sheet->driver, "XLSX"))
		read = xlsx_read(sheet);
	else if (!strcmp(sheet->driver, "ODS"))
		read = ods_read(sheet);
	else if (!strcmp(sheet->driver, "XLS"))
		read = xls_read(sheet);
	CPLPopErrorHandler();
	sheet->unreadable |= !read;
	if (sheet->cells.count)
		qsort(sheet->cells.at, sheet->cells.count, sizeof(struct stored_cell), by_place);
	return NULL;
}

void workbook_open(struct workbook_sheet *sheet, const char *path, const char *driver,
                   const char *name)
{
	*sheet = (struct workbook_sheet){ .path = path, .driver = driver, .name = name };
	sheet->reading = !pthread_create(&sheet->thread, NULL, read_sheet, sheet);
	if (!sheet->reading)
		read_sheet(sheet);
}

static void finish_reading(struct workbook_sheet *sheet)
{
	if (sheet->reading)
		pthread_join(sheet->thread, NULL);
	sheet->reading = false;
}

void workbook_close(struct workbook_sheet *sheet)
{
	finish_reading(sheet);
	vector_free(&sheet->styles);
	vector_free(&sheet->cells);
	vector_free(&sheet->booleans);
	buffer_free(&sheet->text);
	buffer_free(&sheet->scratch);
}

/* Cells are asked for nearly in order, so the search starts where the last one ended. */
static const struct stored_cell *find(struct workbook_sheet *sheet, uint64_t row, size_t column)
{
	struct stored_cell wanted = { (uint32_t)row, (uint32_t)column };
	const struct stored_cell *cells;

	finish_reading(sheet);
	cells = sheet->cells.at;
	while (sheet->next && by_place(&cells[sheet->next - 1], &wanted) >= 0)
		sheet->next--;
	while (sheet->next < sheet->cells.count && by_place(&cells[sheet->next], &wanted) < 0)
		sheet->next++;
	return sheet->next < sheet->cells.count && !by_place(&cells[sheet->next], &wanted)
	               ? &cells[sheet->next]
	               : NULL;
}

static struct bytes text_of(const struct workbook_sheet *sheet, const struct stored_cell *cell)
{
	return BYTES(buffer_bytes(&sheet->text).data + cell->at, cell->size);
}

/* ODS writes a time of day as PT12H31M00S. */
static struct bytes plain_time(struct workbook_sheet *sheet, struct bytes shown)
{
	struct bytes rest = shown;
	double hours, minutes, seconds;

	if (!bytes_skip(&rest, LITERAL("PT")) || !parse_number(bytes_split(&rest, 'H'), &hours) ||
	    !parse_number(bytes_split(&rest, 'M'), &minutes) ||
	    !parse_number(bytes_split(&rest, 'S'), &seconds) || rest.size)
		return shown;
	buffer_clear(&sheet->scratch);
	return cell_format_put(&sheet->scratch, (hours * 3600 + minutes * 60 + seconds) / 86400,
	                       FORMAT_ELAPSED | FORMAT_FRACTION, false)
	               ? buffer_bytes(&sheet->scratch)
	               : shown;
}

struct bytes workbook_value(struct workbook_sheet *sheet, uint64_t row, size_t column,
                            struct bytes shown, enum stored_kind *kind)
{
	const struct stored_cell *cell = find(sheet, row, column);

	*kind = cell ? cell->kind : STORED_VALUE;
	if (cell)
		return text_of(sheet, cell);
	vector_for_each(boolean, &sheet->booleans)
		if (column >= boolean->first_column &&
		    column - boolean->first_column < boolean->columns &&
		    bytes_equal(shown, bytes_of(boolean->shown))) {
			*kind = STORED_BOOLEAN;
			return bytes_of(boolean->value ? "true" : "false");
		}
	return sheet->driver[0] == 'O' ? plain_time(sheet, shown) : shown;
}

struct bytes workbook_result(struct workbook_sheet *sheet, uint64_t row, size_t column)
{
	const struct stored_cell *cell = find(sheet, row, column);

	return cell && cell->kind == STORED_RESULT ? text_of(sheet, cell) : LITERAL("");
}

void workbook_report(struct workbook_sheet *sheet, struct buffer *summary)
{
	finish_reading(sheet);
	if (sheet->unsaved_formulas)
		put_format(summary,
		           "  %" PRIu64 " with a formula but no saved result, and left empty; open "
		           "the file in a spreadsheet program and save it\n",
		           sheet->unsaved_formulas);
	if (sheet->unreadable)
		put_text(summary, "  the cells' formats could not be read, so check the dates, "
		                  "booleans and formulas\n");
}
