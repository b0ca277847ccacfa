/* The kept areas as they are saved. docs/store-format.md gives the layout. */
#include <ctype.h>

#include "policy/keep.h"

enum {
	EVERY_LAYER = 1 << 0,
	ACCEPTED = 1 << 1,
	REPLACED = 1 << 2,
	HAS_MAX_ZOOM = 1 << 3,
};

bool area_name_is_valid(struct bytes name)
{
	for (size_t i = 0; i < name.size; i++)
		if (!isalnum(name.data[i]) && !(i && name.data[i] && strchr("._-", name.data[i])))
			return false;
	return name.size && name.size <= AREA_NAME_MAX_BYTES;
}

void keep_encode(struct buffer *out, const struct kept_areas *kept)
{
	vector_for_each(area, &kept->areas) {
		put_blob(out, bytes_of(area->name));
		put_window(out, area->bbox);
		put_u8(out, (uint8_t)((area->has_every_layer ? EVERY_LAYER : 0) |
		                      (area->is_accepted ? ACCEPTED : 0) |
		                      (area->is_replaced ? REPLACED : 0) |
		                      (area->max_zoom < TILE_MAX_ZOOM ? HAS_MAX_ZOOM : 0)));
		if (area->max_zoom < TILE_MAX_ZOOM)
			put_varint(out, area->max_zoom);
		put_varint(out, area->layers.count);
		vector_for_each(layer, &area->layers) {
			put_u32(out, layer->tag);
			put_varint(out, layer->whole);
			put_varint(out, layer->target);
		}
	}
}

static bool read_area(struct reader *in, struct area *area)
{
	struct bytes name = read_blob(in, AREA_NAME_MAX_BYTES);
	uint8_t flags;

	if (!area_name_is_valid(name))
		return false;
	memcpy(area->name, name.data, name.size);
	area->bbox = read_window(in);
	flags = read_u8(in);
	area->has_every_layer = flags & EVERY_LAYER;
	area->is_accepted = flags & ACCEPTED;
	area->is_replaced = flags & REPLACED;
	area->max_zoom =
		flags & HAS_MAX_ZOOM ? (unsigned)read_varint(in, TILE_MAX_ZOOM) : TILE_MAX_ZOOM;
	for (uint64_t left = read_varint(in, MAX_LAYERS); left; left--) {
		struct area_layer layer = { read_u32(in) };

		layer.whole = read_varint(in, UINT64_MAX);
		layer.target = read_varint(in, UINT64_MAX);
		in->failed |= !vector_push(&area->layers, layer);
	}
	return !in->failed;
}

bool keep_decode(struct kept_areas *kept, struct bytes record)
{
	for (struct reader in = { record }; in.rest.size;) {
		struct area area = { .serial = ++kept->last_serial };

		if (kept->areas.count == (size_t)2 * MAX_AREAS || !read_area(&in, &area) ||
		    !vector_push(&kept->areas, area)) {
			vector_free(&area.layers);
			return false;
		}
	}
	return true;
}
