/*
 * Reads MBTiles: an SQLite database with `metadata` and `tiles`. Either may be a view, as in
 * archives that keep equal tiles once. Rows count from the south.
 */
#include <sqlite3.h>

#include "base/text.h"
#include "import/archive.h"
#include "store/database.h"

static bool explain(struct archive *archive)
{
	return fail(archive->fault, "it is damaged, or is not MBTiles: %s",
	            sqlite3_errmsg(archive->reader));
}

typedef bool row_fn(struct archive *archive, sqlite3_stmt *row, void *context);

static bool each_row(struct archive *archive, const char *query, row_fn *take, void *context)
{
	sqlite3_stmt *row;
	bool going = true;
	int code = SQLITE_DONE;

	if (sqlite3_prepare_v2(archive->reader, query, -1, &row, NULL))
		return explain(archive);
	while (going && (code = sqlite3_step(row)) == SQLITE_ROW)
		going = take(archive, row, context);
	going = going && (code == SQLITE_DONE || explain(archive));
	sqlite3_finalize(row);
	return going;
}

struct pass {
	tile_visitor *visit;
	void *context;
};

static bool take_tile(struct archive *archive, sqlite3_stmt *row, void *context)
{
	const struct pass *pass = context;
	uint32_t indexes[3];
	struct tile_address tile;
	struct tile_run run = { .count = 1 };
	struct bytes bytes;

	for (int i = 0; i < (int)ARRAY_SIZE(indexes); i++) {
		uint64_t index;

		indexes[i] = parse_unsigned(statement_column(row, i), &index)
		                     ? (uint32_t)MIN(index, UINT32_MAX)
		                     : UINT32_MAX;
	}
	tile = (struct tile_address){ indexes[0], indexes[1], indexes[2] };
	if (!tile_address_is_valid(tile))
		return fail(archive->fault,
		            "it is damaged: zoom %lld has no column %lld and row %lld (zooms end "
		            "at %d)",
		            sqlite3_column_int64(row, 0), sqlite3_column_int64(row, 1),
		            sqlite3_column_int64(row, 2), TILE_MAX_ZOOM);
	tile.y = BIT(tile.z) - 1 - tile.y;
	run.first = tile_number(tile);
	bytes = statement_column(row, 3);
	return !bytes.size || (archive_check_size(archive, run.first, bytes.size) &&
	                       pass->visit(pass->context, run, archive_sniff(archive, bytes)));
}

static bool each_tile(struct archive *archive, tile_visitor *visit, void *context)
{
	return each_row(archive, "SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles",
	                take_tile, &(struct pass){ visit, context });
}

/* The value is an extension or a media type. */
static enum tile_format format_named(const char *name)
{
	for (enum tile_format format = TILE_MVT; format < TILE_FORMATS; format++)
		if (!strcmp(name, tile_format_extension(format)) ||
		    !strcmp(name, tile_format_media_type(format)))
			return format;
	return !strcmp(name, "mvt") ? TILE_MVT : !strcmp(name, "jpeg") ? TILE_JPEG : TILE_FORMATS;
}

/* Numbers between commas, with any spaces. Returns how many, or 0 if one is malformed. */
static size_t read_numbers(struct bytes text, double *values, size_t max)
{
	size_t count = 0;

	while (text.size)
		if (count == max ||
		    !parse_number(bytes_trim(bytes_split(&text, ',')), &values[count++]))
			return 0;
	return count;
}

static unsigned zoom_of(double value)
{
	return (unsigned)CLAMP(value, 0, TILE_MAX_ZOOM);
}

static bool take_metadata(struct archive *archive, sqlite3_stmt *row, void *context)
{
	const char *key = (const char *)sqlite3_column_text(row, 0);
	const char *value = (const char *)sqlite3_column_text(row, 1);
	struct tile_set *set = &archive->set;
	double numbers[4];
	size_t count;

	if (!key || !value || !*value)
		return true;
	if (!strcmp(key, "json"))
		return archive_read_json(archive, bytes_of(value));
	count = read_numbers(bytes_of(value), numbers, ARRAY_SIZE(numbers));
	if (!strcmp(key, "format")) {
		set->format = format_named(value);
	} else if (!strcmp(key, "bounds") && count == 4) {
		set->bounds = (struct rect){ numbers[0], numbers[1], numbers[2], numbers[3] };
	} else if (!strcmp(key, "center") && count == 3) {
		set->center = (struct point){ numbers[0], numbers[1] };
		set->center_zoom = zoom_of(numbers[2]);
		archive->has_center = true;
	} else if (!strcmp(key, "minzoom") && count == 1) {
		set->min_zoom = zoom_of(numbers[0]);
		archive->has_zooms = true;
	} else if (!strcmp(key, "maxzoom") && count == 1) {
		set->max_zoom = zoom_of(numbers[0]);
	}
	archive_set_text(archive, key, bytes_of(value));
	return true;
}

static bool take_check(struct archive *archive, sqlite3_stmt *row, void *context)
{
	return bytes_equal(statement_column(row, 0), LITERAL("ok")) ||
	       fail(archive->fault,
	            "it is damaged: SQLite's check of it fails; was it copied whole?");
}

/* A view is the archive's own SQL, and a recursive one need never end. */
static int authorize(void *context, int action, const char *first, const char *second,
                     const char *database, const char *view)
{
	return action == SQLITE_RECURSIVE ? SQLITE_DENY : SQLITE_OK;
}

static void close_reader(void *sql)
{
	sqlite3_close(sql);
}

bool mbtiles_open(struct archive *archive, const char *path)
{
	sqlite3 *sql = NULL;
	int code = sqlite3_open_v2(path, &sql, SQLITE_OPEN_READONLY, NULL);

	archive->reader = sql;
	archive->each_tile = each_tile;
	archive->close = close_reader;
	archive->set.format = TILE_FORMATS;
	if (code)
		return explain(archive);
	sqlite3_set_authorizer(sql, authorize, NULL);
	sqlite3_limit(sql, SQLITE_LIMIT_LENGTH, 64 * MIB);
	/* One transaction, so that every pass sees the same tiles. */
	if (sqlite3_exec(sql, "PRAGMA trusted_schema = OFF; BEGIN", NULL, NULL, NULL))
		return explain(archive);
	return each_row(archive, "PRAGMA quick_check(1)", take_check, NULL) &&
	       each_row(archive, "SELECT name, value FROM metadata", take_metadata, NULL);
}
