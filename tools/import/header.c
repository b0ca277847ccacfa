#include "import/header.h"

#include <ctype.h>

#include "import/cells.h"

enum {
	ROWS_LOOKED_AT = 50
};

bool row_has_number(struct cells row)
{
	struct angle number;

	for (int i = 0; i < (int)row.count; i++)
		if (angle_read(cells_get(row, i), &number))
			return true;
	return false;
}

/* Such as "#affected +f +children". A colour, "#fa0000", is not one. */
static bool is_tag(struct bytes cell)
{
	size_t hex = 0;

	if (!bytes_skip(&cell, LITERAL("#")) || !cell.size || !isalpha(cell.data[0]))
		return false;
	for (size_t i = 0; i < cell.size; i++) {
		uint8_t c = cell.data[i];

		if (!isalnum(c) && !strchr("_+- ", c))
			return false;
		if (isalnum(c) && i && cell.data[i - 1] == ' ' && !memchr(cell.data, '+', i))
			return false;
		hex += isxdigit(c) != 0;
	}
	return hex < cell.size;
}

static bool is_tag_row(struct cells row, size_t filled)
{
	size_t tags = 0;

	for (int i = 0; i < (int)row.count; i++)
		tags += is_tag(cells_get(row, i));
	return 2 * tags > filled && !row_has_number(row);
}

/* Names that are only a guess do not make a header of a row that has numbers. */
static bool names_place(const struct import *import, struct cells row)
{
	struct geometry_columns columns = names_geometry(&import->place, row.at, row.count);
	struct words name = words_of(cells_get(row, 0));

	if (row.count == 1 && words_only(&name, " mgrs usng utm coordinates geopoint "))
		return true;
	return columns.whole != NO_COLUMN ||
	       (columns.lon != NO_COLUMN && columns.lat != NO_COLUMN &&
	        !(columns.is_guess && row_has_number(row)));
}

size_t row_filled(const struct rows *rows)
{
	size_t filled = 0;

	vector_for_each(cell, &rows->cells)
		filled += cell_trim(*cell).size > 0;
	return filled;
}

struct glance {
	size_t width, filled;
	bool has_geometry, has_number, is_tags;
};

static size_t count_as_wide(const struct glance *glances, size_t count, size_t width)
{
	size_t agreeing = 0;

	for (size_t i = 0; i < count; i++)
		agreeing += glances[i].filled && glances[i].width == width;
	return agreeing;
}

static struct header header_at(const struct glance *glances, size_t count, size_t row)
{
	return (struct header){ .row = row,
		                .width = glances[row].width,
		                .agreeing = count_as_wide(glances + row, count - row,
		                                          glances[row].width),
		                .has_geometry = glances[row].has_geometry };
}

/* A title fills fewer cells than a header does. */
static struct header choose_header(const struct glance *glances, size_t count, size_t fullest)
{
	struct header header = { 0 };

	for (size_t i = 0; i < count; i++) {
		struct header here = header_at(glances, count, i);

		if (2 * glances[i].filled <= fullest || glances[i].is_tags)
			continue;
		if (here.has_geometry && (!header.width || here.agreeing > header.agreeing ||
		                          glances[i].filled > glances[header.row].filled))
			return here;
		if (!header.width)
			header = here;
	}
	return header;
}

/* HXL tags stand below the header, sometimes above it, or in place of one. */
static struct header place_tags(const struct glance *glances, size_t count, size_t tags,
                                struct header header)
{
	const struct glance *chosen = &glances[header.row];
	bool has_geometry = header.has_geometry || glances[tags].has_geometry;

	if (header.width && header.row < tags) {
		/* Below the first data, it is a row of hashtags. */
		for (size_t i = header.row + 1; i < tags; i++)
			if (glances[i].has_number && glances[i].filled >= chosen->filled)
				return header;
		if (!header.has_geometry && glances[tags - 1].filled > chosen->filled)
			header = header_at(glances, count, tags - 1);
	} else if (!header.width || chosen->has_number ||
	           !(header.has_geometry ||
	             (header.row + 1 < count && glances[header.row + 1].has_number))) {
		/* A lone "#comment" above the table is a title. */
		if (header.width && glances[tags].filled < 2)
			return header;
		header = header_at(glances, count, tags);
	}
	header.has_geometry = has_geometry;
	header.has_tags = true;
	header.tags_row = tags;
	return header;
}

struct header header_find(const struct import *import, struct rows *rows)
{
	struct glance glances[ROWS_LOOKED_AT];
	size_t count = 0, fullest = 0, tags = ROWS_LOOKED_AT;
	struct header header;

	for (rows->rewind(rows); count < ROWS_LOOKED_AT && rows->next(rows); count++) {
		struct cells row = { rows->cells.at, rows->cells.count };
		size_t filled = row_filled(rows);
		bool is_tags = !import->all_rows && is_tag_row(row, filled);

		glances[count] = (struct glance){ row.count, filled, names_place(import, row),
			                          row_has_number(row), is_tags };
		fullest = MAX(fullest, filled);
		if (is_tags && (tags > count || filled > glances[tags].filled))
			tags = count;
	}
	header = choose_header(glances, count, fullest);
	return tags < count ? place_tags(glances, count, tags, header) : header;
}

unsigned table_likeness(const struct import *import, struct rows *rows)
{
	struct header header = header_find(import, rows);

	if (header.width < 2)
		return header.has_geometry;
	return (unsigned)(header.has_geometry * 1000000UL + header.agreeing * 1000 +
	                  MIN(header.width, 999));
}
