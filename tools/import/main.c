#include <gdal.h>
#include <sodium.h>
#include <stdio.h>

#include "cli/log.h"
#include "cli/options.h"
#include "import/import.h"

static void parse(struct import *import, int argc, char **argv)
{
	const struct flag flags[] = {
		{ "store", "FILE", "the store; a new one gets a signing key, FILE.key", FLAG_TEXT,
		  &import->store, .required = true },
		{ "layer", "NAME", "the layer to make or update (the source's name)", FLAG_TEXT,
		  &import->layer },
		{ "source-layer", "NAME", "import only this layer of the source", FLAG_TEXT,
		  &import->source_layer },
		{ "id", "FIELD", "the field that identifies a feature", FLAG_TEXT, &import->id },
		{ "lon", "FIELD", "a table's column of longitudes", FLAG_TEXT, &import->lon },
		{ "lat", "FIELD", "and of latitudes", FLAG_TEXT, &import->lat },
		{ "ttl", "SECONDS",
		  "how long the data is fresh with no word from the\norigin (for ever)", FLAG_COUNT,
		  &import->ttl_s, 0, UINT32_MAX },
		{ "crs", "CRS", "the source's coordinate system, such as EPSG:3857", FLAG_TEXT,
		  &import->crs },
		{ "encoding", "NAME", "the source's text encoding, such as CP1251", FLAG_TEXT,
		  &import->encoding },
		{ "delimiter", "CHAR", "what separates a table's cells; 'tab' for a tab", FLAG_TEXT,
		  &import->delimiter },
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
			 "columns, or any vector source that GDAL reads. A failed import changes "
			 "nothing.",
		.example = "cairn import wells.csv --store maps.cairn --id well_id",
		.flags = flags,
	};

	options_parse(&line, argc, argv);
	if (!import->lon != !import->lat)
		options_refuse(&line, "--lon and --lat go together");
	if (import->delimiter &&
	    (!strcmp(import->delimiter, "tab") || !strcmp(import->delimiter, "\\t")))
		import->delimiter = "\t";
	if (import->delimiter && (import->delimiter[1] || strchr("\"\r\n", import->delimiter[0])))
		options_refuse(&line, "--delimiter: give one character, or 'tab'");
}

static void CPL_STDCALL report_gdal(CPLErr kind, CPLErrorNum number, const char *message)
{
	static unsigned warnings;

	/* Failures are reported by whoever meets them, with the row. */
	if (kind == CE_Warning && warnings++ < 10)
		log_line("warning: GDAL: %s", message);
}

int main(int argc, char **argv)
{
	struct import import = { 0 };
	bool imported;

	parse(&import, argc, argv);
	if (sodium_init() < 0) {
		log_line("libsodium cannot start");
		return EXIT_FAILED;
	}
	CPLSetErrorHandler(report_gdal);
	GDALAllRegister();
	import.draft = draft_open(import.store, &import.fault);
	imported =
		import.draft && import_source(&import) && draft_commit(import.draft, &import.fault);
	draft_close(import.draft);
	if (imported)
		fwrite(buffer_bytes(&import.summary).data, 1, import.summary.size, stdout);
	buffer_free(&import.summary);
	return imported ? EXIT_DONE : log_failure(&import.fault);
}
