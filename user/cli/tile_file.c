#include "cli/tile_file.h"

#include <sqlite3.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/bytes.h"

/* A GeoPackage is SQLite too. A database too damaged to tell goes by its name. */
static bool has_tile_tables(const char *path)
{
	const char *extension = strrchr(path, '.');
	sqlite3_stmt *statement = NULL;
	sqlite3 *sql = NULL;
	bool has = extension && !strcasecmp(extension, ".mbtiles");

	if (!sqlite3_open_v2(path, &sql, SQLITE_OPEN_READONLY, NULL) &&
	    !sqlite3_prepare_v2(sql,
	                        "SELECT count(*) FROM sqlite_master WHERE type IN ('table', 'view')"
	                        " AND lower(name) IN ('tiles', 'metadata')",
	                        -1, &statement, NULL) &&
	    sqlite3_step(statement) == SQLITE_ROW)
		has |= sqlite3_column_int(statement, 0) == 2;
	sqlite3_finalize(statement);
	sqlite3_close(sql);
	return has;
}

enum tile_file tile_file_kind(const char *path)
{
	uint8_t start[16];
	struct bytes text = { start };
	struct stat about;
	FILE *file = !stat(path, &about) && S_ISREG(about.st_mode) ? fopen(path, "rbe") : NULL;

	if (!file)
		return TILE_FILE_NONE;
	text.size = fread(start, 1, sizeof(start), file);
	fclose(file);
	/* Its version follows, which is no letter. Before version 3 the mark was shorter. */
	if ((bytes_skip(&text, LITERAL("PMTiles")) || bytes_skip(&text, LITERAL("PM"))) &&
	    text.size && text.data[0] < '\t')
		return TILE_FILE_PMTILES;
	text = BYTES(start, text.size + (size_t)(text.data - start));
	return bytes_skip(&text, LITERAL("SQLite format 3")) && has_tile_tables(path)
	               ? TILE_FILE_MBTILES
	               : TILE_FILE_NONE;
}
