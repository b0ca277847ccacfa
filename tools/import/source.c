/* Tells what kind of source was given, by its content. */
#include <cpl_conv.h>
#include <cpl_vsi.h>
#include <errno.h>
#include <gdal.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#include "cairn_limits.h"
#include "cli/log.h"
#include "cli/tile_file.h"
#include "import/import.h"
#include "import/text_file.h"

static bool has_suffix(const char *path, const char *suffix)
{
	size_t size = strlen(path), suffix_size = strlen(suffix);

	return size > suffix_size && !strcasecmp(path + size - suffix_size, suffix);
}

static void name_source(struct import *import)
{
	const char *slash = strrchr(import->source, '/');
	char *dot;

	import->shown = strcasestr(import->source, "password") || strchr(import->source, '@')
	                        ? "the source"
	                        : import->source;
	snprintf(import->stem, sizeof(import->stem), "%s", slash ? slash + 1 : import->source);
	if (has_suffix(import->stem, ".gz"))
		import->stem[strlen(import->stem) - 3] = 0;
	dot = strrchr(import->stem, '.');
	if (dot && dot != import->stem)
		*dot = 0;
}

static bool mentions(struct bytes text, const char *word)
{
	return memmem(text.data, MIN(text.size, 4 * KIB), word, strlen(word));
}

static bool is_json(struct bytes text)
{
	for (size_t i = 0; i < text.size; i++)
		if (!text.data[i] || !strchr(" \t\r\n\x1e", text.data[i]))
			return text.data[i] == '{' || (text.data[i] == '[' && mentions(text, "{"));
	return false;
}

/* TopoJSON and Esri's JSON are for GDAL. */
static bool is_other_json(struct bytes text)
{
	return is_json(text) && !mentions(text, "\"Feature") &&
	       (mentions(text, "\"Topology\"") || mentions(text, "\"esriGeometry") ||
	        mentions(text, "\"attributes\""));
}

/* GDAL's drivers for these change values and drop rows; docs/import.md has the cases. */
static bool is_read_as_text(const char *path)
{
	GDALDriverH driver = GDALIdentifyDriverEx(path, GDAL_OF_VECTOR, NULL, NULL);
	const char *name = driver ? GDALGetDriverShortName(driver) : "CSV";

	return !strcmp(name, "CSV") || !strncmp(name, "GeoJSON", strlen("GeoJSON"));
}

static bool import_text(struct import *import, const char *path, bool mappable)
{
	struct text_file file;
	bool imported;

	if (!text_file_open(&file, path, mappable, import->encoding, &import->fault))
		imported = fail(&import->fault, "%s: %s", import->shown, import->fault.text);
	else if (is_other_json(file.text))
		imported = import_dataset(import, path);
	else if (import->source_layer && strcmp(import->source_layer, import->stem) != 0)
		imported = fail(&import->fault, "%s: it has one layer, '%s' (--source-layer)",
		                import->shown, import->stem);
	else
		imported = is_json(file.text) ? import_geojson(import, file.text)
		                              : import_delimited(import, file.text);
	if (imported && file.guessed)
		put_text(&import->summary,
		         "  the text is not UTF-8, and was read as Windows-1252 (--encoding)\n");
	text_file_close(&file);
	return imported;
}

bool import_source(struct import *import)
{
	const char *source = import->source;
	char path[PATH_MAX + 16];
	struct stat about;

	name_source(import);
	if (import->as_tiles)
		return import_tile_set(import);
	if (tile_file_kind(source) != TILE_FILE_NONE)
		log_line("%s is an archive of tiles; to serve it as a map, and not read features "
		         "from it, give --tiles",
		         source);
	if (stat(source, &about)) {
		if (strchr(source, ':') || !strncmp(source, "/vsi", strlen("/vsi")))
			return import_dataset(import, source);
		return fail(&import->fault, "%s: %s", import->shown, strerror(errno));
	}
	import->shown = source;
	if (S_ISDIR(about.st_mode))
		return import_dataset(import, source);
	if (!S_ISREG(about.st_mode))
		return import_text(import, source, false);
	snprintf(path, sizeof(path), "%s%s",
	         has_suffix(source, ".gz")    ? "/vsigzip/"
	         : has_suffix(source, ".zip") ? "/vsizip/"
	                                      : "",
	         source);
	if (has_suffix(source, ".zip") || !is_read_as_text(path))
		return import_dataset(import, path);
	/* A watched file may be rewritten at any moment, and a mapping of it would then fault. */
	return import_text(import, path, !import->watches && !strcmp(path, source));
}
