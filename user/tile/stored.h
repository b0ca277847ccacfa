/*
 * How a tile set's tiles are stored as features, so that the tree, the cache, the links and the
 * disk need not know of tiles. docs/store-format.md gives the layout.
 *
 * Their geometry is in a made-up *plane* of cells. Each zoom has a square of its own there, with a
 * cell for each tile, so a window of one cell finds a tile or proves that there is none. The
 * feature there has the tile's bytes or, if other places have the same, the name of a *shared*
 * feature that does. Shared features lie in a strip of their own.
 */
#pragma once

#include "base/buffer.h"
#include "cairn_limits.h"
#include "tile/address.h"

enum {
	/* In base64, with the rest of its feature, it must fit FEATURE_MAX_BYTES. */
	TILE_MAX_BYTES = FEATURE_MAX_BYTES / 4 * 3 - KIB,
	TILE_MAX_UNPACKED_BYTES = 16 * MIB,
	TILE_HASH_BYTES = 16,
	/* The zoom whose columns tell between which longitudes a shared tile is used */
	SHARED_SPAN_ZOOM = 12,
	TILE_MAX_WINDOWS = (TILE_MAX_ZOOM + 2) * TILE_MAX_RANGES,
};

enum tile_encoding {
	TILE_PLAIN,
	TILE_GZIP,
	TILE_ZLIB,
	TILE_ZSTD,
	TILE_ENCODINGS,
};

struct tile_hash {
	uint8_t bytes[TILE_HASH_BYTES];
};

/* A tile's bytes, as its archive has them. */
struct tile_content {
	struct bytes bytes;
	enum tile_encoding encoding;
};

struct tile_hash tile_hash_of(struct bytes bytes);

/* Each appends one feature. All the tiles of `range` are equal. */
void stored_put_tile(struct buffer *out, struct tile_range range, struct tile_content content);
void stored_put_reference(struct buffer *out, struct tile_range range, struct tile_hash hash);
/* Its uses lie between these columns of SHARED_SPAN_ZOOM. */
void stored_put_shared(struct buffer *out, struct tile_hash hash, struct tile_content content,
                       uint32_t first_x, uint32_t last_x);

/* The window that meets the features of these tiles, and no other. */
struct rect stored_window(struct tile_range range);
/* The window that meets a shared feature, and rarely another. */
struct rect stored_shared_window(struct tile_hash hash);
/* The windows that have all that is needed to show `bbox` up to a zoom. Returns how many. */
unsigned stored_windows_of_area(struct rect bbox, unsigned min_zoom, unsigned max_zoom,
                                struct rect windows[TILE_MAX_WINDOWS]);

/* Whether the feature refers to a shared one; if so, to which. */
bool stored_read_reference(struct bytes feature, struct tile_hash *hash);
bool stored_is_shared(struct bytes feature, struct tile_hash hash);
/* Appends the tile's bytes. False if the feature has none, or memory has run out. */
bool stored_read_tile(struct bytes feature, struct buffer *out, enum tile_encoding *encoding);

/* Appends the bytes without their compression. False if they are damaged, or over `max_bytes`. */
bool tile_unpack(struct buffer *out, struct tile_content content, size_t max_bytes);
