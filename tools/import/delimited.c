/*
 * Splits text into rows and cells. A quote opens a quoted cell only if the cell then closes
 * properly; libraries that take every quote so swallow the rows after a stray one.
 */
#include "import/rows.h"
#include "import/text_file.h"

struct delimited {
	struct rows rows;
	struct bytes text;
	size_t at;
	uint64_t line;
	uint8_t delimiter;
	VECTOR(uint8_t *) copies; /* of cells that had doubled quotes */
};

static bool ends_cell(const struct delimited *file, size_t at)
{
	return at == file->text.size || file->text.data[at] == file->delimiter ||
	       file->text.data[at] == '\n' || file->text.data[at] == '\r';
}

static size_t skip_spaces(const struct delimited *file, size_t at)
{
	while (!ends_cell(file, at) && (file->text.data[at] == ' ' || file->text.data[at] == '\t'))
		at++;
	return at;
}

/* The first quote after `at` that is not doubled; the end of the text if there is none. */
static size_t find_closing_quote(const struct delimited *file, size_t at, bool *doubled)
{
	for (; at < file->text.size; at++) {
		if (file->text.data[at] != '"')
			continue;
		if (at + 1 == file->text.size || file->text.data[at + 1] != '"')
			break;
		*doubled = true;
		at++;
	}
	return at;
}

/* Makes "" one quote, and any line end a line feed. */
static bool copy_plain(struct delimited *file, struct bytes *cell)
{
	uint8_t *copy = malloc(cell->size + 1);
	size_t size = 0;

	if (!copy || !vector_push(&file->copies, copy)) {
		free(copy);
		return false;
	}
	for (size_t i = 0; i < cell->size; i++) {
		uint8_t c = cell->data[i];

		i += c == '"' || (c == '\r' && i + 1 < cell->size && cell->data[i + 1] == '\n');
		copy[size++] = c == '\r' ? '\n' : c;
	}
	*cell = BYTES(copy, size);
	return true;
}

static bool take_quoted(struct delimited *file, size_t start, struct bytes *cell)
{
	bool doubled = false;
	size_t close = find_closing_quote(file, start + 1, &doubled), lines;

	if (close == file->text.size || !ends_cell(file, skip_spaces(file, close + 1))) {
		/* With commas, a cell that was meant to be quoted would now fall apart. */
		if (file->delimiter != '\t' && close == file->text.size)
			file->rows.problem = "a quote is opened and never closed";
		return false;
	}
	*cell = BYTES(file->text.data + start + 1, close - start - 1);
	lines = text_count_lines(*cell);
	file->line += lines;
	file->rows.spans_lines |= lines;
	for (size_t i = 0; lines && i < cell->size; i++)
		file->rows.quoted_delimiters += cell->data[i] == file->delimiter;
	file->at = skip_spaces(file, close + 1);
	if ((doubled || lines) && !copy_plain(file, cell))
		file->rows.problem = "out of memory";
	return true;
}

static struct bytes take_cell(struct delimited *file)
{
	size_t start = skip_spaces(file, file->at), end;
	struct bytes cell;

	if (start < file->text.size && file->text.data[start] == '"' &&
	    take_quoted(file, start, &cell))
		return cell;
	for (file->at = start; !ends_cell(file, file->at);)
		file->at++;
	for (end = file->at;
	     end > start && (file->text.data[end - 1] == ' ' || file->text.data[end - 1] == '\t');)
		end--;
	return BYTES(file->text.data + start, end - start);
}

static void drop_copies(struct delimited *file)
{
	while (file->copies.count)
		free(file->copies.at[--file->copies.count]);
}

static bool next_row(struct rows *rows)
{
	struct delimited *file = container_of(rows, struct delimited, rows);
	const uint8_t *text = file->text.data;
	size_t start = file->at;

	drop_copies(file);
	rows->cells.count = 0;
	rows->spans_lines = false;
	rows->quoted_delimiters = 0;
	rows->place = ++file->line;
	if (file->at >= file->text.size)
		return false;
	do {
		if (rows->cells.count == DESCRIPTION_MAX_FIELDS * 16 ||
		    !vector_push(&rows->cells, take_cell(file)))
			rows->problem = "it has too many cells";
	} while (!rows->problem && file->at < file->text.size &&
	         text[file->at++] == file->delimiter);
	if (file->at - start > ROW_MAX_BYTES)
		rows->problem = "it takes over 16 MiB, which is the limit";
	rows->lacks_line_end = file->at == file->text.size && text[file->at - 1] != '\n' &&
	                       text[file->at - 1] != '\r';
	if (file->at < file->text.size && text[file->at - 1] == '\r' && text[file->at] == '\n')
		file->at++;
	return !rows->problem;
}

static void rewind_rows(struct rows *rows)
{
	struct delimited *file = container_of(rows, struct delimited, rows);

	file->at = file->line = 0;
	rows->problem = NULL;
}

bool import_delimited(struct import *import, struct bytes text)
{
	struct delimited file = { .rows = { next_row, rewind_rows, .unit = "line" }, .text = text };
	const char *choices = import->delimiter ? import->delimiter : ",\t;|";
	unsigned best_likeness = 0;
	char best = choices[0];
	bool imported;

	for (; *choices; choices++) {
		unsigned likeness;

		file.delimiter = (uint8_t)*choices;
		likeness = table_likeness(import, &file.rows);
		if (likeness > best_likeness) {
			best_likeness = likeness;
			best = *choices;
		}
	}
	file.delimiter = (uint8_t)best;
	file.rows.comma_is_likely_decimal = best == ';';
	imported = import_table(import, &file.rows, import->stem, false);
	drop_copies(&file);
	vector_free(&file.copies);
	vector_free(&file.rows.cells);
	return imported;
}
