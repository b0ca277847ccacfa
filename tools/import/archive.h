/* An archive of tiles that is being read, whatever its file format. */
#pragma once

#include <stdio.h>

#include "base/fault.h"
#include "tile/set.h"
#include "tile/stored.h"

/*
 * A tile's *number* counts all the tiles of lower zooms, and then follows a Hilbert curve through
 * its own, as in PMTiles. Four tiles with one parent are thus consecutive, and so on upward.
 */
#define TILE_NUMBERS (((UINT64_C(4) << 2 * TILE_MAX_ZOOM) - 1) / 3)

/* Equal tiles with consecutive numbers, all below TILE_NUMBERS. */
struct tile_run {
	uint64_t first, count;
};

uint64_t tile_number(struct tile_address tile);
/* Takes the largest aligned square off the front of a run, which must not be empty. */
struct tile_range tile_run_take_square(struct tile_run *run);

/* The content is never empty, and lasts until the call returns. False, with a fault, stops it. */
typedef bool tile_visitor(void *context, struct tile_run run, struct tile_content content);

/* All zeros but for `fault`, before it is opened. Owes archive_close() even if that fails. */
struct archive {
	struct fault *fault; /* its messages leave out the file's name */

	/*
	 * What the archive says of itself, unchecked. A format that it does not name is
	 * TILE_FORMATS. The texts are in the buffers, and not yet in `set`.
	 */
	struct tile_set set;
	bool has_zooms, has_center;
	struct buffer name, about, attribution, vector_layers;

	/* Visits every tile, in any order. It may be called again. */
	bool (*each_tile)(struct archive *archive, tile_visitor *visit, void *context);
	void (*close)(void *reader);
	void *reader;
};

/* The file stays the caller's, and must outlast the archive. */
bool pmtiles_open(struct archive *archive, FILE *file);
bool mbtiles_open(struct archive *archive, const char *path);
void archive_close(struct archive *archive);

/* For the readers */

/* Takes the name, description, attribution and vector layers that a JSON object has. */
bool archive_read_json(struct archive *archive, struct bytes json);
/* Sets one of the texts, if `key` names one. */
void archive_set_text(struct archive *archive, const char *key, struct bytes value);
/* For a tile whose archive does not say how it is compressed. */
struct tile_content archive_sniff(const struct archive *archive, struct bytes tile);
/* False, with a fault, for a tile that is too large to store. */
bool archive_check_size(struct archive *archive, uint64_t number, uint64_t size);
/* Sets a fault that names the tile, and returns false. */
bool archive_refuse_tile(struct archive *archive, uint64_t number, const char *complaint);
