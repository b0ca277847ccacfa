/* Tells what kind of source was given, by its content, and opens archives and folders. */
#include <cpl_conv.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <errno.h>
#include <gdal.h>
#include <json-c/json.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/text.h"
#include "cairn_limits.h"
#include "cli/log.h"
#include "cli/tile_file.h"
#include "import/import.h"
#include "import/packed.h"
#include "import/text_file.h"

enum {
	MAX_NESTING = 4 /* a .tar.gz counts twice */
};

static bool has_suffix(const char *path, const char *suffix)
{
	size_t size = strlen(path), suffix_size = strlen(suffix);

	return size > suffix_size && !strcasecmp(path + size - suffix_size, suffix);
}

static void set_stem(struct import *import, const char *path)
{
	const char *slash = strrchr(path, '/');
	char *dot;

	snprintf(import->stem, sizeof(import->stem), "%s", slash ? slash + 1 : path);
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
	return geojson_start(text) != SIZE_MAX;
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

/* In a zip file, a collection's own `name` names its layer, as it has since the first release. */
static void take_own_name(struct import *import, struct bytes text)
{
	const uint8_t *end = memmem(text.data, MIN(text.size, 4 * KIB), "\"features\"", 10);
	json_object *head = end ? json_tokener_parse(CPLSPrintf("%.*s\"\":0}",
	                                                        (int)(end - text.data), text.data))
	                        : NULL;
	json_object *name = json_object_object_get(head, "name");

	if (json_object_is_type(name, json_type_string) &&
	    (!import->source_layer || !strcmp(import->source_layer, json_object_get_string(name))))
		snprintf(import->stem, sizeof(import->stem), "%s", json_object_get_string(name));
	json_object_put(head);
}

static bool import_text(struct import *import, const char *path, bool mappable)
{
	struct text_file file;
	bool imported = text_file_open(&file, path, mappable, import->encoding, &import->fault);

	if (imported && STARTS_WITH(path, "/vsizip/") && is_json(file.text))
		take_own_name(import, file.text);
	if (!imported)
		imported = fail(&import->fault, "%s: %s", import->shown, import->fault.text);
	else if (is_other_json(file.text))
		imported = import_dataset(import, path);
	else if (import->source_layer && strcmp(import->source_layer, import->stem) != 0)
		imported = fail(&import->fault, "%s: it has one layer, '%s' (--source-layer)",
		                import->shown, import->stem);
	else
		imported = is_json(file.text) ? import_geojson(import, file.text)
		                              : import_delimited(import, file.text);
	if (imported)
		text_file_report(&file, &import->summary);
	text_file_close(&file);
	return imported;
}

/* `list` is in lower case, with a space on each side of every word. */
static bool has_extension(const char *path, const char *list)
{
	char padded[16];

	snprintf(padded, sizeof(padded), " %.12s ", CPLGetExtension(path));
	return strcasestr(list, padded);
}

enum role {
	ROLE_PART,  /* read with another file, or left by an operating system */
	ROLE_OTHER, /* not data */
	ROLE_MAYBE, /* data only if nothing else is: it could be a note to the reader */
	ROLE_DATA,
};

static bool has_sibling(char **names, const char *name, const char *extension)
{
	return CSLFindString(names, CPLResetExtension(name, extension)) >= 0;
}

static bool looks_like_features(const char *path)
{
	VSILFILE *in = VSIFOpenL(path, "rb");
	uint8_t head[4 * KIB];
	struct bytes text = BYTES(head, in ? VSIFReadL(head, 1, sizeof(head), in) : 0);

	if (in)
		VSIFCloseL(in);
	return mentions(text, "\"Feature") || mentions(text, "\"coordinates\"") ||
	       is_other_json(text);
}

static enum role role_of(const char *path, const char *name, char **names)
{
	const char *base = CPLGetFilename(name);

	if (strstr(name, "__MACOSX/") || base[0] == '.' || strcasestr(name, ".gdb/"))
		return has_suffix(name, ".gdb/") ? ROLE_DATA : ROLE_PART;
	if (!base[0] || has_suffix(name, ".shp.xml") ||
	    has_extension(name, " shx prj cpg qix sbn sbx qpj qmd xsd gfs mid ") ||
	    (has_extension(name, " dbf ") && has_sibling(names, name, "shp")) ||
	    (has_extension(name, " dat id map ind dbf ") && has_sibling(names, name, "tab")))
		return ROLE_PART;
	if (has_extension(name, " pdf png jpg jpeg gif tif tiff svg htm html md doc docx rtf ") ||
	    STARTS_WITH_CI(base, "readme") || STARTS_WITH_CI(base, "licen"))
		return ROLE_OTHER;
	if (has_extension(name,
	                  " csv tsv psv dsv tab geojson geojsonl geojsons shp kml kmz gpx gpkg "
	                  "gml fgb osm pbf xlsx xlsm xls ods zip gz tgz tar ") ||
	    looks_like_features(path))
		return ROLE_DATA;
	if (!is_read_as_text(path))
		return ROLE_DATA;
	return has_extension(name, " xml rels ") ? ROLE_OTHER : ROLE_MAYBE;
}

static bool import_file(struct import *import, const char *path, unsigned depth);

/* Returns the names of the files to import, in order. The rest are named in the summary. */
static char **choose_members(struct import *import, const char *folder, char **names)
{
	char **by_role[ROLE_DATA + 1] = { 0 };
	enum role chosen;

	for (char **name = names; name && *name; name++) {
		char *path = CPLStrdup(CPLSPrintf("%s/%s", folder, *name));
		enum role role = role_of(path, *name, names);

		by_role[role] = CSLAddString(by_role[role], *name);
		CPLFree(path);
	}
	chosen = by_role[ROLE_DATA] ? ROLE_DATA : ROLE_MAYBE;
	for (enum role role = ROLE_PART; role < chosen; role++) {
		int count = role == ROLE_PART || !by_role[role] ? 0 : CSLCount(by_role[role]);

		for (int i = 0; i < MIN(count, 10); i++) {
			put_text(&import->summary, i ? ", " : "not taken for data, and left out: ");
			put_quoted_name(&import->summary, by_role[role][i]);
		}
		if (count > 10)
			put_format(&import->summary, " and %d more", count - 10);
		put_text(&import->summary, count ? "\n" : "");
		CSLDestroy(by_role[role]);
	}
	return by_role[chosen];
}

/* A lone table is named after its archive, and one of several after itself. */
static bool import_member(struct import *import, const char *folder, const char *name,
                          bool is_alone, unsigned depth)
{
	const char *shown = import->shown, *wanted = import->source_layer;
	char *path = CPLStrdup(CPLSPrintf("%s/%s", folder, name));
	char *label = CPLStrdup(CPLSPrintf("%s: %s", shown, name));
	bool imported = true;

	if (has_suffix(path, "/"))
		path[strlen(path) - 1] = 0;
	if (!is_alone || (wanted && !strcmp(wanted, CPLGetBasename(path))))
		set_stem(import, path);
	if (is_alone || !wanted || !strcmp(wanted, import->stem)) {
		import->source_layer = is_alone ? wanted : NULL;
		import->shown = label;
		imported = import_file(import, path, depth);
	}
	import->source_layer = wanted;
	import->shown = shown;
	CPLFree(label);
	CPLFree(path);
	return imported;
}

static bool refuse_members(struct import *import, char **members, const char *cause)
{
	fault_set(&import->fault, "%s: %s (--source-layer); it has:", import->shown, cause);
	for (int i = 0; members[i]; i++)
		fault_set(&import->fault, "%s%s %s", import->fault.text, i ? "," : "",
		          CPLGetBasename(members[i]));
	return false;
}

/* Takes over `names`. */
static bool import_members(struct import *import, const char *folder, char **names, unsigned depth)
{
	char **members = choose_members(import, folder, names);
	bool going = members || fail(&import->fault, "%s: no file in it is data that can be read",
	                             import->shown);
	unsigned before = import->layers;

	if (going && members[1] && import->layer && !import->source_layer)
		going = refuse_members(import, members,
		                       "--layer names one layer, so choose which to import");
	import->has_several |= going && members[1] && !import->source_layer;
	for (int i = 0; going && members[i]; i++)
		going = import_member(import, folder, members[i], !members[1], depth);
	if (going && import->layers == before)
		going = refuse_members(import, members,
		                       import->source_layer ? "no layer has that name"
		                                            : "it has no features");
	CSLDestroy(members);
	CSLDestroy(names);
	return going;
}

static bool import_folder(struct import *import, const char *path, unsigned depth)
{
	GDALDriverH driver = GDALIdentifyDriverEx(path, GDAL_OF_VECTOR, NULL, NULL);

	if (depth || (driver && strcmp(GDALGetDriverShortName(driver), "CSV") != 0 &&
	              strcmp(GDALGetDriverShortName(driver), "LIBKML") != 0))
		return import_dataset(import, path);
	return import_members(import, path, VSIReadDir(path), depth + 1);
}

/* Some formats are zip files, which their drivers open for themselves. */
static bool is_zipped_format(const char *path)
{
	return !has_suffix(path, ".zip") && !is_read_as_text(path);
}

/* GDAL cannot open a workbook that is inside another archive, so it is given a copy in memory. */
static bool import_packed_workbook(struct import *import, const char *path, const char *name)
{
	static unsigned copies; /* GDAL remembers what an archive held by its path */
	char copy[PATH_MAX];
	bool imported;

	snprintf(copy, sizeof(copy), "/vsimem/workbook%u/%s", copies++, name);
	imported = CPLCopyFile(copy, path)
	                   ? fail(&import->fault, "%s: it cannot be unpacked", import->shown)
	                   : import_dataset(import, copy);
	VSIUnlink(copy);
	return imported;
}

static bool import_file(struct import *import, const char *path, unsigned depth)
{
	char name[NAME_MAX + 1];
	bool is_plain = !STARTS_WITH(path, "/vsi"), imported;
	enum packing packing;
	VSIStatBufL about;
	char *inside;

	if (!STARTS_WITH(path, "/vsigzip/") && !VSIStatL(path, &about) && VSI_ISDIR(about.st_mode))
		return import_folder(import, path, depth);
	packing = packing_of(path);
	if (packing && depth >= MAX_NESTING)
		return fail(&import->fault,
		            "%s: archives are nested over %d deep, which is the limit",
		            import->shown, MAX_NESTING);
	if (packing && !packed_check(path, packing, &import->fault))
		return fail(&import->fault, "%s: %s", import->shown, import->fault.text);
	snprintf(name, sizeof(name), "%s",
	         has_suffix(path, ".gz") ? CPLGetBasename(path) : CPLGetFilename(path));
	if (packing == PACKING_ZIP && !is_plain && has_extension(name, " xlsx xlsm ods "))
		return import_packed_workbook(import, path, name);
	if (packing == PACKING_ZIP ? is_zipped_format(path) : !packing && !is_read_as_text(path))
		return import_dataset(import, path);
	/* A watched file may be rewritten at any moment, and a mapping of it would then fault. */
	if (!packing)
		return import_text(import, path, is_plain && !import->watches);
	inside = packed_inside(path, packing);
	imported = packing == PACKING_GZIP
	                   ? import_file(import, inside, depth + 1)
	                   : import_members(import, inside, VSIReadDirRecursive(inside), depth + 1);
	CPLFree(inside);
	return imported;
}

static bool import_features(struct import *import)
{
	const char *source = import->source;
	struct stat about;

	if (tile_file_kind(source) != TILE_FILE_NONE)
		log_line("%s is an archive of tiles; to serve it as a map, and not read features "
		         "from it, give --tiles",
		         source);
	if (stat(source, &about)) {
		if (STARTS_WITH(source, "/vsizip/") || STARTS_WITH(source, "/vsitar/") ||
		    STARTS_WITH(source, "/vsigzip/"))
			return import_file(import, source, 0);
		if (strchr(source, ':') || STARTS_WITH(source, "/vsi"))
			return import_dataset(import, source);
		return fail(&import->fault, "%s: %s", import->shown, strerror(errno));
	}
	import->shown = source;
	if (!S_ISREG(about.st_mode) && !S_ISDIR(about.st_mode))
		return import_text(import, source, false);
	return import_file(import, source, 0);
}

bool import_source(struct import *import)
{
	bool imported;

	import->shown = strcasestr(import->source, "password") || strchr(import->source, '@')
	                        ? "the source"
	                        : import->source;
	set_stem(import, import->source);
	if (import->as_tiles)
		return import_tile_set(import);
	/* GDAL would leave a file beside a gzip file, and trust its notes after the file changed.
	 */
	CPLSetConfigOption("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO");
	CPLSetConfigOption("CPL_VSIL_GZIP_SAVE_INFO", "NO");
	imported = import_features(import);
	CSLDestroy(import->layer_names);
	import->layer_names = NULL;
	return imported;
}
