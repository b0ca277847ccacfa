/* A table as a layer: one pass to learn the columns' types, and one to write the features. */
#include <cpl_error.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "import/asides.h"
#include "import/cells.h"
#include "import/column.h"
#include "import/geometry.h"
#include "import/header.h"

struct table_reader {
	struct layer_writer layer;
	struct import *import;
	struct rows *rows;
	size_t rows_to_skip;
	VECTOR(struct column) columns;
	struct asides asides;
	struct locator locator;
	struct buffer scratch;
};

#define NAME_OF(reader, index)                                                                     \
	(int)(reader)->columns.at[index].name.size, (reader)->columns.at[index].name.data

static bool is_taken(const struct table_reader *reader, struct bytes name)
{
	vector_for_each(column, &reader->columns)
		if (bytes_equal(buffer_bytes(&column->name), name))
			return true;
	return false;
}

static bool add_column(struct table_reader *reader, struct bytes name)
{
	struct column column = { .unnamed = !name.size };
	size_t size;

	put_bytes(&column.name, name);
	if (column.unnamed)
		put_format(&column.name, "field_%zu", reader->columns.count + 1);
	size = column.name.size;
	for (unsigned copy = 2; !column.name.failed && is_taken(reader, buffer_bytes(&column.name));
	     copy++) {
		column.name.size = size;
		put_format(&column.name, "_%u", copy);
	}
	if (!column.name.failed && vector_push(&reader->columns, column))
		return true;
	buffer_free(&column.name);
	return fail(&reader->import->fault, "out of memory");
}

static bool check_geometry_columns(struct table_reader *reader)
{
	const struct geometry_columns *found = &reader->locator.columns;
	struct import *import = reader->import;
	bool has_lon = found->lon != NO_COLUMN, has_lat = found->lat != NO_COLUMN;
	size_t numbers = 0;

	if (import->place.coordinates && found->whole == NO_COLUMN)
		return fail(&import->fault, "%s: no column is named '%s' (--coordinates)",
		            import->shown, import->place.coordinates);
	if (import->place.lon && found->whole == NO_COLUMN && (!has_lon || !has_lat))
		return fail(&import->fault, "%s: no column is named '%s' (%s)", import->shown,
		            has_lon ? import->place.lat : import->place.lon,
		            has_lon ? "--lat" : "--lon");
	if (has_lon != has_lat)
		return fail(&import->fault, "%s: it has '%.*s', but no column of %s (--lon, --lat)",
		            import->shown, NAME_OF(reader, has_lon ? found->lon : found->lat),
		            has_lon ? "latitudes" : "longitudes");
	if (found->rival != NO_COLUMN)
		return fail(&import->fault,
		            "%s: the coordinates could be in '%.*s' and '%.*s', or in '%.*s'; "
		            "choose with --lon and --lat",
		            import->shown, NAME_OF(reader, found->lon), NAME_OF(reader, found->lat),
		            NAME_OF(reader, found->rival));
	vector_for_each(column, &reader->columns)
		numbers += (cell_form(buffer_bytes(&column->name)) &
		            ~(unsigned)(FORM_TEXT | FORM_INTEGER)) != 0;
	return has_lon || found->whole != NO_COLUMN || numbers < 2 ||
	       fail(&import->fault,
	            "%s: its first row is data, not a header; name the columns with --columns",
	            import->shown);
}

static bool locator_failed(struct table_reader *reader)
{
	return fail(&reader->import->fault, "%s: %s", reader->import->shown,
	            reader->locator.fault.text);
}

/* The present row has the columns' names. HXL tags say more surely than they do what each is. */
static bool find_geometry(struct table_reader *reader, const struct header *header)
{
	const struct coordinate_flags *flags = &reader->import->place;
	struct locator *locator = &reader->locator;
	struct asides *asides = &reader->asides;
	struct geometry_columns tagged;

	*asides = (struct asides){ .rows = reader->rows,
		                   .geometry = &locator->columns,
		                   .first_row = reader->rows_to_skip,
		                   .searched = reader->import->all_rows };
	if (!row_save(&asides->names, reader->rows))
		return fail(&reader->import->fault, "out of memory");
	locator->flags = flags;
	locator->columns = names_geometry(flags, asides->names.cells.at, asides->names.cells.count);
	asides_begin(asides, header);
	if (!flags->lon && !flags->coordinates && locator->columns.whole == NO_COLUMN &&
	    names_tagged_geometry(asides->tags.cells.at,
	                          MIN(asides->tags.cells.count, asides->names.cells.count),
	                          &tagged) &&
	    (tagged.rival == NO_COLUMN || locator->columns.lon == NO_COLUMN))
		locator->columns = tagged;
	return check_geometry_columns(reader) &&
	       (locator_begin(
			locator, saved_cells(&asides->names),
			saved_cells(asides->units.cells.count ? &asides->units : &asides->tags)) ||
	        locator_failed(reader));
}

static bool read_header(struct table_reader *reader, const struct header *header)
{
	struct bytes listed = bytes_of(reader->import->columns ? reader->import->columns : "");
	struct rows *rows = reader->rows;

	rows->rewind(rows);
	reader->rows_to_skip = listed.size ? 0 : header->row + 1;
	for (size_t i = 0; i < reader->rows_to_skip; i++)
		rows->next(rows);
	if (listed.size)
		rows->cells.count = 0;
	while (listed.size)
		if (!vector_push(&rows->cells, bytes_split(&listed, ',')))
			return fail(&reader->import->fault, "out of memory");
	vector_for_each(cell, &rows->cells)
		if (!add_column(reader, cell_trim(*cell)))
			return false;
	return find_geometry(reader, header);
}

/* Empty for one that a short row lacks. */
static struct bytes cell_at(const struct table_reader *reader, size_t index)
{
	return index < reader->rows->cells.count ? reader->rows->cells.at[index] : LITERAL("");
}

static struct cells present_row(const struct table_reader *reader)
{
	return (struct cells){ reader->rows->cells.at, reader->rows->cells.count };
}

static bool for_each_row(struct table_reader *reader, bool (*visit)(struct table_reader *reader))
{
	struct rows *rows = reader->rows;

	rows->rewind(rows);
	for (size_t index = 0; rows->next(rows); index++) {
		reader->layer.place = rows->place;
		if (index >= reader->rows_to_skip && !asides_has(&reader->asides, index) &&
		    !visit(reader))
			return false;
	}
	reader->layer.place = rows->place;
	reader->asides.searched = true; /* one pass has met every row that could be one */
	if (reader->asides.failed)
		return layer_fail(&reader->layer, "out of memory");
	return !rows->problem || layer_fail(&reader->layer, "%s", rows->problem);
}

static bool note_forms(struct table_reader *reader)
{
	locator_observe(&reader->locator, present_row(reader));
	for (size_t i = 0; i < reader->rows->cells.count; i++) {
		enum cell_form form = cell_form(cell_trim(cell_at(reader, i)));

		if (i < reader->columns.count)
			column_note(&reader->columns.at[i], reader->rows, i, form);
		else if (form)
			return layer_fail(&reader->layer,
			                  "it has %zu cells, but the header has %zu; quote a cell "
			                  "that holds the "
			                  "delimiter, or give --delimiter",
			                  reader->rows->cells.count, reader->columns.count);
	}
	return true;
}

/* The coordinates show which decimal mark the file uses. What could be either stays text. */
static bool choose_types(struct table_reader *reader)
{
	const unsigned commas = FORM_COMMA | FORM_COMMA_GROUP,
		       points = FORM_POINT | FORM_POINT_GROUP;
	bool comma = reader->rows->comma_is_likely_decimal;

	if (reader->locator.columns.lon != NO_COLUMN) {
		unsigned forms = reader->columns.at[reader->locator.columns.lon].forms |
		                 reader->columns.at[reader->locator.columns.lat].forms;

		comma = forms & commas || (comma && !(forms & points));
	}
	columns_share_grouping(reader->columns.at, reader->columns.count, comma);
	for (size_t i = 0; i < reader->columns.count; i++)
		if (!column_choose(&reader->columns.at[i], &reader->layer, comma,
		                   (int)i == reader->locator.columns.lon ||
		                           (int)i == reader->locator.columns.lat))
			return false;
	return true;
}

static bool write_wkt(struct table_reader *reader)
{
	struct bytes cell = cell_trim(cell_at(reader, (size_t)reader->locator.columns.whole));
	OGRGeometryH geometry = NULL;
	char *text;

	/* PostGIS writes the system first; any other takes --crs. */
	if (bytes_skip(&cell, LITERAL("SRID=4326;")) ||
	    (reader->locator.transform && memchr(cell.data, ';', cell.size) &&
	     bytes_split(&cell, ';').size))
		cell = cell_trim(cell);
	buffer_clear(&reader->scratch);
	put_bytes(&reader->scratch, cell);
	put_u8(&reader->scratch, 0);
	text = (char *)reader->scratch.data;
	if (reader->scratch.failed || OGR_G_CreateFromWkt(&text, NULL, &geometry) != OGRERR_NONE)
		return layer_fail(&reader->layer,
		                  "'%.*s' is not WKT in degrees (--crs, or --lon and --lat)",
		                  (int)MIN(cell.size, 60), cell.data);
	return geometry_write(&reader->layer, geometry, reader->locator.transform);
}

static bool write_geometry(struct table_reader *reader)
{
	enum located located =
		locator_write(&reader->locator, present_row(reader), &reader->layer.geometry);

	if (located == LOCATED_WKT)
		return write_wkt(reader);
	return located == LOCATED_DONE ||
	       layer_fail(&reader->layer, "%s", reader->locator.fault.text);
}

static bool write_row(struct table_reader *reader)
{
	struct layer_writer *layer = &reader->layer;

	if (!row_filled(reader->rows)) {
		layer_tally(layer, &layer->blank);
		return true;
	}
	if (reader->rows->spans_lines)
		layer_tally(layer, &layer->spanning);
	if (reader->rows->quoted_delimiters >= MAX(reader->columns.count, 3) - 1)
		layer_tally(layer, &layer->swallowing);
	if (reader->rows->lacks_line_end && reader->rows->cells.count < reader->columns.count)
		layer_tally(layer, &layer->cut_short);
	for (size_t i = 0; i < reader->columns.count; i++) {
		struct column *column = &reader->columns.at[i];
		bool is_wkt = (int)i == reader->locator.columns.whole && reader->locator.used_wkt;

		if (!is_wkt && (!column->unnamed || column->forms || column->differs))
			column_write(column, layer, reader->rows, i, &reader->scratch);
	}
	return write_geometry(reader) && layer_add_row(layer);
}

static bool read_table(struct table_reader *reader, const struct header *header, const char *name)
{
	struct import *import = reader->import;

	if (!layer_begin(&reader->layer, import, name, reader->rows->unit) ||
	    !read_header(reader, header) ||
	    !geometry_transform(&reader->layer, NULL, &reader->locator.transform) ||
	    !for_each_row(reader, note_forms))
		return false;
	if (!locator_settle(&reader->locator, saved_cells(&reader->asides.names)))
		return locator_failed(reader);
	if (!choose_types(reader) || !for_each_row(reader, write_row) || !layer_end(&reader->layer))
		return false;
	columns_report(reader->columns.at, reader->columns.count, &reader->layer);
	if (reader->rows_to_skip > 1)
		put_format(&import->summary, "  %zu above the header, and skipped\n", header->row);
	asides_summarize(&reader->asides, &import->summary);
	locator_summarize(&reader->locator, saved_cells(&reader->asides.names), &import->summary);
	return true;
}

bool import_table(struct import *import, struct rows *rows, const char *name, bool optional)
{
	struct table_reader reader = { .import = import, .rows = rows };
	struct header header = header_find(import, rows);
	bool imported;

	if (!header.width && rows->problem)
		return fail(&import->fault, "%s: %s %" PRIu64 ": %s", import->shown, rows->unit,
		            rows->place, rows->problem);
	if (!header.width)
		return optional || fail(&import->fault, "%s: it has no rows", import->shown);
	if (header.width == 1 && !header.has_geometry && !optional)
		return fail(&import->fault,
		            "%s: it is not a table of several columns (--delimiter), nor a format "
		            "that GDAL reads",
		            import->shown);
	imported = read_table(&reader, &header, name);
	vector_for_each(column, &reader.columns)
		buffer_free(&column->name);
	vector_free(&reader.columns);
	buffer_free(&reader.scratch);
	OCTDestroyCoordinateTransformation(reader.locator.transform);
	locator_free(&reader.locator);
	asides_free(&reader.asides);
	layer_free(&reader.layer);
	return imported;
}
