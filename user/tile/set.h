/* A tile set's metadata. It travels in the layer's description, so it is known with no origin. */
#pragma once

#include "cache/catalog.h"
#include "tile/address.h"

/* These values are stored. */
enum tile_format {
	TILE_MVT = 0,
	TILE_PNG = 1,
	TILE_JPEG = 2,
	TILE_WEBP = 3,
	TILE_AVIF = 4,
	TILE_FORMATS,
};

/* The texts are borrowed: after decoding, from the description. Any of them may be empty. */
struct tile_set {
	enum tile_format format;
	unsigned min_zoom, max_zoom;
	uint64_t tiles; /* how many addresses have one */
	struct rect bounds;
	struct point center;
	unsigned center_zoom;
	struct bytes name, about;
	struct bytes attribution;   /* as the archive has it, which is often HTML */
	struct bytes vector_layers; /* TileJSON's array, as json_write() writes it */
};

static inline bool version_is_tile_set(const struct version *version)
{
	return version->description.tile_set.size;
}

static inline bool layer_is_tile_set(const struct layer *layer)
{
	return version_is_tile_set(layer->versions[0]);
}

void tile_set_encode(struct buffer *out, const struct tile_set *set);
/* False for a layer of features, and for a tile set of a format that this program does not know. */
bool tile_set_decode(struct tile_set *set, const struct description *description);

/* As in a file name or in TileJSON, such as "pbf". */
const char *tile_format_extension(enum tile_format format);
const char *tile_format_media_type(enum tile_format format);
/* The format of an image, by its first bytes; `otherwise` if they do not tell. */
enum tile_format tile_format_of_image(struct bytes tile, enum tile_format otherwise);
