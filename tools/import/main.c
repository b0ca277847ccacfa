#include <cpl_vsi.h>
#include <gdal.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "cli/log.h"
#include "cli/options.h"
#include "cli/source_watch.h"
#include "import/import.h"

static void check_choice(const struct command_line *line, const char *value, const char *choices,
                         const char *refusal)
{
	if (value && (strchr(value, ' ') || !word_is_among(bytes_of(value), choices)))
		options_refuse(line, "%s", refusal);
}

static void check_place(const struct command_line *line, const struct coordinate_flags *place)
{
	if (place->lon && place->coordinates)
		options_refuse(line, "give --coordinates, or --lon and --lat, but not both");
	check_choice(line, place->order, " lat,lon lon,lat ", "--order: give lat,lon or lon,lat");
	check_choice(line, place->hemisphere, " N S E W NE NW SE SW ",
	             "--hemisphere: give N, S, E, W, NE, NW, SE or SW");
	check_choice(line, place->degrees, " decimal ddmm ddmmss ",
	             "--degrees: give decimal, ddmm or ddmmss");
}

static void settle_flags(const struct command_line *line, struct import *import)
{
	if (import->as_tiles && (import->source_layer || import->id || import->time ||
	                         import->place.lon || import->crs || import->encoding ||
	                         import->delimiter || import->columns || import->overwrites_edits))
		options_refuse(line, "--tiles takes the tiles as they are, so flags for features "
		                     "and tables do not go with it");
	if (import->is_dry_run && import->watches)
		options_refuse(line,
		               "--dry-run reads the source once, so it does not go with --watch");
	if (import->attribution && !import->as_tiles)
		options_refuse(line, "--attribution is for --tiles");
	if (import->time && !strcmp(import->time, "auto"))
		import->time = "";
	if (typing_check_flags(&import->typing))
		options_refuse(line, "%s", typing_check_flags(&import->typing));
	if (!import->place.lon != !import->place.lat)
		options_refuse(line, "--lon and --lat go together");
	check_place(line, &import->place);
	if (import->delimiter &&
	    (!strcmp(import->delimiter, "tab") || !strcmp(import->delimiter, "\\t")))
		import->delimiter = "\t";
	if (import->delimiter && (import->delimiter[1] || strchr("\"\r\n", import->delimiter[0])))
		options_refuse(line, "--delimiter: give one character, or 'tab'");
}

static void parse(struct import *import, int argc, char **argv)
{
	const struct flag flags[] = {
		{ "store", "FILE", "the store; a new one gets a signing key, FILE.key", FLAG_TEXT,
		  &import->store, .required = true },
		{ "layer", "NAME", "the layer to make or update (the source's name)", FLAG_TEXT,
		  &import->layer },
		{ "tiles", NULL, "SOURCE is PMTiles or MBTiles: make a tile set of it", FLAG_SWITCH,
		  &import->as_tiles },
		{ "attribution", "TEXT", "with --tiles: the credit to show (the archive's)",
		  FLAG_TEXT, &import->attribution },
		{ "source-layer", "NAME", "import only this layer of the source", FLAG_TEXT,
		  &import->source_layer },
		{ "id", "FIELD", "the field that identifies a feature", FLAG_TEXT, &import->id },
		{ "time", "FIELD",
		  "the field that datetime= tests (as it was, or the only\nfield of dates); 'auto' "
		  "forgets it",
		  FLAG_TEXT, &import->time },
		{ "lon", "FIELD", "a table's column of longitudes", FLAG_TEXT, &import->place.lon },
		{ "lat", "FIELD", "and of latitudes", FLAG_TEXT, &import->place.lat },
		{ "coordinates", "FIELD", "or its one column of pairs, ODK shapes, MGRS or WKT",
		  FLAG_TEXT, &import->place.coordinates },
		{ "order", "A,B", "of a pair in one cell: lat,lon or lon,lat", FLAG_TEXT,
		  &import->place.order },
		{ "hemisphere", "SIDES", "where coordinates with no sign are, such as S or SW",
		  FLAG_TEXT, &import->place.hemisphere },
		{ "degrees", "FORM", "how 0230 is read: decimal, ddmm or ddmmss", FLAG_TEXT,
		  &import->place.degrees },
		{ "all-rows", NULL, "keep rows of tags, units, totals and notes as data",
		  FLAG_SWITCH, &import->all_rows },
		{ "ttl", "SECONDS",
		  "how long the data is fresh with no word from the\norigin; 0 is for ever (as it "
		  "was, or 0)",
		  FLAG_COUNT, &import->ttl_s, 0, UINT_MAX - 1 },
		{ "grace", "SECONDS", "how long a version that was replaced is kept (3600)",
		  FLAG_COUNT, &import->grace_s, 0, UINT_MAX },
		{ "overwrite-edits", NULL, "discard the changes made with named tokens",
		  FLAG_SWITCH, &import->overwrites_edits },
		{ "dry-run", NULL, "show what would change, and write nothing", FLAG_SWITCH,
		  &import->is_dry_run },
		{ "max-removed", "PERCENT", "refuse to remove more of a layer than this (100)",
		  FLAG_NUMBER, &import->max_removed_percent, 0, 100 },
		{ "watch", NULL, "stay, and import each change, until SIGTERM", FLAG_SWITCH,
		  &import->watches },
		{ "interval", "SECONDS", "how often --watch reads a database or a server (5)",
		  FLAG_SECONDS, &import->interval_us, 0.1, 1e6 },
		{ "crs", "CRS", "the source's coordinate system, such as EPSG:3857", FLAG_TEXT,
		  &import->crs },
		{ "encoding", "NAME", "the source's text encoding, such as CP1251", FLAG_TEXT,
		  &import->encoding },
		{ "delimiter", "CHAR", "what separates a table's cells; 'tab' for a tab", FLAG_TEXT,
		  &import->delimiter },
		{ "date-order", "ORDER", "how to read 01/02/2024 in a table: dmy, mdy or ymd",
		  FLAG_TEXT, &import->typing.date_order },
		{ "decimal", "MARK",
		  "how to read 1,200 in a table: the decimal mark, point\nor comma", FLAG_TEXT,
		  &import->typing.decimal },
		{ "keep-text", "A,B,...", "columns not to read as dates or grouped numbers",
		  FLAG_TEXT, &import->typing.keep_text },
		{ "columns", "A,B,...", "the names of the columns, for a table with no header",
		  FLAG_TEXT, &import->columns },
		{ 0 },
	};
	const struct command_line line = {
		.name = "import",
		.operand = "SOURCE",
		.operand_value = &import->source,
		.about = "Makes or updates layers in a store. SOURCE is GeoJSON, a table with "
			 "coordinate\n"
			 "columns, or any vector source that GDAL reads. Importing again publishes "
			 "only the\n"
			 "differences, by feature id. A failed import changes nothing.",
		.example = "cairn import wells.csv --store maps.cairn --id well_id",
		.flags = flags,
	};

	options_parse(&line, argc, argv);
	settle_flags(&line, import);
}

static void CPL_STDCALL report_gdal(CPLErr kind, CPLErrorNum number, const char *message)
{
	static unsigned warnings;

	/* Failures are reported by whoever meets them, with the row. */
	if (kind == CE_Warning && warnings++ < 10)
		log_line("warning: GDAL: %s", message);
}

static bool import_once(const struct import *asked, bool quiet_if_unchanged)
{
	struct import import = *asked;
	bool imported;

	import.started_s = (uint64_t)time(NULL);
	VSICurlClearCache(); /* or --watch would never see a remote file change */
	import.draft =
		(import.is_dry_run ? draft_open_dry : draft_open)(import.store, &import.fault);
	imported = import.draft && import_checking_pages(&import, import_source) &&
	           (import.is_dry_run || draft_commit(import.draft, &import.fault));
	if (import.reported_s && isatty(STDERR_FILENO))
		fputs("\033[K", stderr);
	if (import.is_dry_run && import.summary.size)
		put_text(&import.summary, "this was a dry run, so nothing was written\n");
	if (import.is_dry_run || (imported && (import.published || !quiet_if_unchanged)))
		fwrite(buffer_bytes(&import.summary).data, 1, import.summary.size, stdout);
	fflush(stdout);
	if (!imported)
		log_failure(&import.fault);
	draft_close(import.draft);
	buffer_free(&import.summary);
	return imported;
}

int main(int argc, char **argv)
{
	struct import import = { .ttl_s = UINT_MAX,
		                 .grace_s = DEFAULT_GRACE_S,
		                 .max_removed_percent = 100,
		                 .interval_us = 5 * SECOND_US };
	struct watch watch;

	parse(&import, argc, argv);
	if (sodium_init() < 0) {
		log_line("libsodium cannot start");
		return EXIT_FAILED;
	}
	CPLSetErrorHandler(report_gdal);
	GDALAllRegister();
	watch_start(&watch, import.source, import.interval_us);
	if (!import_once(&import, false))
		return EXIT_FAILED;
	/* A later failure leaves the last version in service until the source is mended. */
	while (import.watches && watch_wait(&watch))
		import_once(&import, true);
	return EXIT_DONE;
}
