#include "import/header.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "import/cells.h"

enum {
	ROWS_LOOKED_AT = 50
};

/* How well a name fits, from not at all. */
enum fit {
	FIT_NONE,
	FIT_PART,   /* start_lon */
	FIT_LETTER, /* x */
	FIT_WHOLE,  /* Longitude (deg) */
	FIT_FLAG,
};

struct axis_words {
	const char *words, *letters;
};

static const struct axis_words longitude = {
	" lon long lng longitude longitud longitudine decimallongitude ", " x easting xcoord "
};
static const struct axis_words latitude = { " lat latitude latitud latitudine decimallatitude ",
	                                    " y northing ycoord " };

static bool is_among(const char *list, const char *word)
{
	char padded[40];

	snprintf(padded, sizeof(padded), " %s ", word);
	return strstr(list, padded);
}

/* Takes the next run of letters off `name`, in lower case; false if there is none. */
static bool take_word(struct bytes *name, char word[32])
{
	size_t size = 0;

	for (; name->size && (!size || isalpha(name->data[0])); name->data++, name->size--)
		if (isalpha(name->data[0]) && size < 31)
			word[size++] = (char)tolower(name->data[0]);
	word[size] = 0;
	return size;
}

static enum fit fit_of(struct bytes name, const struct axis_words *axis, const char *flag)
{
	bool by_word = false, by_letter = false, other = false;
	struct bytes wanted = cell_trim(bytes_of(flag ? flag : ""));
	char word[32];

	name = cell_trim(name);
	if (flag)
		return name.size == wanted.size &&
		                       !strncasecmp((const char *)name.data,
		                                    (const char *)wanted.data, name.size)
		               ? FIT_FLAG
		               : FIT_NONE;
	while (take_word(&name, word)) {
		if (is_among(axis->words, word))
			by_word = true;
		else if (is_among(axis->letters, word))
			by_letter = true;
		else if (!is_among(" deg degree degrees dd dec decimal wgs coord point gps geo ",
		                   word))
			other = true;
	}
	if (by_word)
		return other ? FIT_PART : FIT_WHOLE;
	return by_letter && !other ? FIT_LETTER : FIT_NONE;
}

static int best_column(const struct bytes *names, size_t count, const struct axis_words *axis,
                       const char *flag, enum fit *best_fit, int *rival)
{
	int best = NO_COLUMN, equal = NO_COLUMN;

	*best_fit = FIT_NONE;
	for (size_t i = 0; i < count; i++) {
		enum fit fit = fit_of(names[i], axis, flag);

		if (fit > *best_fit) {
			*best_fit = fit;
			best = (int)i;
			equal = NO_COLUMN;
		} else if (fit && fit == *best_fit && equal == NO_COLUMN) {
			equal = (int)i;
		}
	}
	if (*rival == NO_COLUMN)
		*rival = equal;
	return best;
}

static int wkt_column(const struct bytes *names, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct bytes name = names[i];
		bool named = false, other = false;
		char word[32];

		while (take_word(&name, word)) {
			named |= is_among(" wkt geom geometry ", word);
			other |= !is_among(" wkt geom geometry the ", word);
		}
		if (named && !other)
			return (int)i;
	}
	return NO_COLUMN;
}

struct geometry_columns header_geometry(const struct import *import, const struct bytes *names,
                                        size_t count)
{
	struct geometry_columns columns = { .rival = NO_COLUMN };
	enum fit lon_fit, lat_fit;

	columns.lon = best_column(names, count, &longitude, import->lon, &lon_fit, &columns.rival);
	columns.lat = best_column(names, count, &latitude, import->lat, &lat_fit, &columns.rival);
	columns.wkt = import->lon ? NO_COLUMN : wkt_column(names, count);
	/* Half a pair with a weak name, such as name_long or a lone x, is something else. */
	if (columns.wkt != NO_COLUMN || columns.lon == columns.lat ||
	    (!(lon_fit && lat_fit) && MAX(lon_fit, lat_fit) < FIT_WHOLE))
		columns.lon = columns.lat = columns.rival = NO_COLUMN;
	return columns;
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
	bool has_geometry;
};

static size_t count_as_wide(const struct glance *glances, size_t count, size_t width)
{
	size_t agreeing = 0;

	for (size_t i = 0; i < count; i++)
		agreeing += glances[i].filled && glances[i].width == width;
	return agreeing;
}

struct header header_find(const struct import *import, struct rows *rows)
{
	struct glance glances[ROWS_LOOKED_AT];
	struct header header = { 0 };
	size_t count = 0, fullest = 0;

	for (rows->rewind(rows); count < ROWS_LOOKED_AT && rows->next(rows); count++) {
		struct geometry_columns columns =
			header_geometry(import, rows->cells.at, rows->cells.count);

		glances[count] =
			(struct glance){ rows->cells.count, row_filled(rows),
			                 columns.wkt != NO_COLUMN || (columns.lon != NO_COLUMN &&
			                                              columns.lat != NO_COLUMN) };
		fullest = MAX(fullest, glances[count].filled);
	}
	/* A title fills fewer cells than a header does. */
	for (size_t i = 0; i < count; i++) {
		struct header here = { i, glances[i].width,
			               count_as_wide(glances + i, count - i, glances[i].width),
			               glances[i].has_geometry };

		if (2 * glances[i].filled <= fullest)
			continue;
		if (here.has_geometry && (!header.width || here.agreeing > header.agreeing ||
		                          glances[i].filled > glances[header.row].filled))
			return here;
		if (!header.width)
			header = here;
	}
	return header;
}

unsigned table_likeness(const struct import *import, struct rows *rows)
{
	struct header header = header_find(import, rows);

	if (header.width < 2)
		return header.has_geometry;
	return (unsigned)(header.has_geometry * 1000000UL + header.agreeing * 1000 +
	                  MIN(header.width, 999));
}
