/* One run of the importer: what was asked for, and the readers that carry it out. */
#pragma once

#include "base/bytes.h"
#include "coordinates/names.h"
#include "store/draft.h"
#include "values/typing.h"

struct import {
	const char *source, *store;
	const char *layer, *source_layer;
	const char *id;
	struct coordinate_flags place;
	bool all_rows;
	const char *time; /* NULL: as it was; empty: none is named */
	const char *crs, *encoding, *delimiter, *columns;
	struct typing_flags typing;
	const char *attribution; /* NULL: the archive's own */
	unsigned ttl_s;          /* UINT_MAX: as it was */
	unsigned grace_s;
	bool as_tiles, watches, overwrites_edits;
	uint64_t interval_us;
	bool is_dry_run;
	double max_removed_percent;

	const char *shown; /* the source as messages name it, with no password */
	char stem[256];    /* the name of a layer that has none */
	struct draft *draft;
	struct buffer summary; /* printed once the store has it all */
	unsigned layers;
	bool has_several; /* files are being imported, so an empty layer of GDAL's is passed over */
	char **layer_names; /* given out so far by import_name_layer() */
	bool published;
	uint64_t started_s,
		reported_s; /* for import_progress(); the second is 0 until it reports */
	struct fault fault;
};

/* Says how far a long import has come: each second on a terminal, and less often in a log. */
void import_progress(struct import *import, const char *name, uint64_t count, const char *what);

/* Adds a layer's changes to the summary. False if they remove more than --max-removed allows. */
bool import_account(struct import *import, const char *name, const struct draft_changes *changes);

/* Runs `read`, and fails if an OGC API - Features server gives it less than a whole collection. */
bool import_checking_pages(struct import *import, bool (*read)(struct import *import));

/* Picks a reader for the source, and runs it. */
bool import_source(struct import *import);

/* A name that the store takes and that no other layer of this import has. A change is noted. */
const char *import_name_layer(struct import *import, const char *wanted);
/* Appends a name of a file or a layer, in quotes, fit for a terminal. */
void put_quoted_name(struct buffer *out, const char *name);

/* Where the JSON begins, after any comments or other preamble; SIZE_MAX if it is not JSON. */
size_t geojson_start(struct bytes text);

/* Each takes UTF-8. */
bool import_geojson(struct import *import, struct bytes text);
bool import_delimited(struct import *import, struct bytes text);

/* The source as a tile set. It must be a PMTiles or MBTiles file. */
bool import_tile_set(struct import *import);

/* Any vector source that GDAL can open at `path`. */
bool import_dataset(struct import *import, const char *path);
