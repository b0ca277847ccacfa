#include "tile/set.h"

#include "tree/query.h"

static const struct {
	const char *extension, *media_type;
	size_t mark_at; /* where every image of the format has `mark` */
	const char *mark;
} formats[TILE_FORMATS] = {
	[TILE_MVT] = { "pbf", "application/vnd.mapbox-vector-tile" },
	[TILE_PNG] = { "png", "image/png", 0, "\x89PNG" },
	[TILE_JPEG] = { "jpg", "image/jpeg", 0, "\xff\xd8\xff" },
	[TILE_WEBP] = { "webp", "image/webp", 8, "WEBP" },
	[TILE_AVIF] = { "avif", "image/avif", 4, "ftypavif" },
};

const char *tile_format_extension(enum tile_format format)
{
	return formats[format].extension;
}

const char *tile_format_media_type(enum tile_format format)
{
	return formats[format].media_type;
}

enum tile_format tile_format_of_image(struct bytes tile, enum tile_format otherwise)
{
	for (enum tile_format format = TILE_PNG; format < TILE_FORMATS; format++) {
		struct reader in = { tile };

		read_bytes(&in, formats[format].mark_at);
		if (!in.failed && bytes_skip(&in.rest, bytes_of(formats[format].mark)))
			return format;
	}
	return otherwise;
}

void tile_set_encode(struct buffer *out, const struct tile_set *set)
{
	put_varint(out, set->format);
	put_varint(out, set->min_zoom);
	put_varint(out, set->max_zoom);
	put_varint(out, set->tiles);
	put_window(out, set->bounds);
	put_double(out, set->center.lon);
	put_double(out, set->center.lat);
	put_varint(out, set->center_zoom);
	put_blob(out, set->name);
	put_blob(out, set->about);
	put_blob(out, set->attribution);
	put_blob(out, set->vector_layers);
}

bool tile_set_decode(struct tile_set *set, const struct description *description)
{
	struct reader in = { description->tile_set };

	*set = (struct tile_set){ 0 };
	if (!in.rest.size)
		return false;
	set->format = (enum tile_format)read_varint(&in, TILE_FORMATS - 1);
	set->min_zoom = (unsigned)read_varint(&in, TILE_MAX_ZOOM);
	set->max_zoom = (unsigned)read_varint(&in, TILE_MAX_ZOOM);
	set->tiles = read_varint(&in, UINT64_MAX);
	set->bounds = read_window(&in);
	set->center = read_place(&in);
	set->center_zoom = (unsigned)read_varint(&in, TILE_MAX_ZOOM);
	set->name = read_blob(&in, DESCRIPTION_MAX_BYTES);
	set->about = read_blob(&in, DESCRIPTION_MAX_BYTES);
	set->attribution = read_blob(&in, DESCRIPTION_MAX_BYTES);
	set->vector_layers = read_blob(&in, DESCRIPTION_MAX_BYTES);
	return !in.failed;
}
