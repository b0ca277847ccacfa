/* Tells an archive of tiles from other files, by its content. */
#pragma once

enum tile_file {
	TILE_FILE_NONE, /* also if it cannot be read, or is not a plain file */
	TILE_FILE_PMTILES,
	TILE_FILE_MBTILES,
};

enum tile_file tile_file_kind(const char *path);
