/* What the readers of PMTiles and MBTiles share: tile numbers, and metadata. */
#include "import/archive.h"

#include "base/json_write.h"

enum {
	/* Together these fit a layer's description. */
	TEXT_MAX_BYTES = 16 * KIB,
	VECTOR_LAYERS_MAX_BYTES = 192 * KIB,
};

static uint64_t tiles_in(unsigned zooms)
{
	return UINT64_C(1) << 2 * zooms;
}

static uint64_t first_number(unsigned z)
{
	return (tiles_in(z) - 1) / 3;
}

/* Turns a quadrant with sides of `side` tiles as the Hilbert curve does. It is its own inverse. */
static void turn(struct tile_address *tile, uint32_t side, bool is_east, bool is_south)
{
	uint32_t flip = is_east ? side - 1 : 0, x = tile->x;

	if (is_south)
		return;
	tile->x = tile->y ^ flip;
	tile->y = x ^ flip;
}

uint64_t tile_number(struct tile_address tile)
{
	uint64_t number = first_number(tile.z);

	for (unsigned level = tile.z; level--;) {
		unsigned east = tile.x >> level & 1, south = tile.y >> level & 1;

		number += tiles_in(level) * ((3 * east) ^ south);
		turn(&tile, BIT(level), east, south);
	}
	return number;
}

static struct tile_address tile_numbered(uint64_t number)
{
	struct tile_address tile = { 0 };

	while (tile.z < TILE_MAX_ZOOM && number >= first_number(tile.z + 1))
		tile.z++;
	number -= first_number(tile.z);
	for (unsigned level = 0; level < tile.z; level++, number /= 4) {
		unsigned east = number >> 1 & 1, south = (number ^ east) & 1;

		turn(&tile, BIT(level), east, south);
		tile.x |= east << level;
		tile.y |= south << level;
	}
	return tile;
}

struct tile_range tile_run_take_square(struct tile_run *run)
{
	struct tile_address tile = tile_numbered(run->first);
	uint64_t along = run->first - first_number(tile.z);
	unsigned level = 0;
	uint32_t mask;

	while (level < tile.z && along % tiles_in(level + 1) == 0 &&
	       run->count >= tiles_in(level + 1))
		level++;
	run->first += tiles_in(level);
	run->count -= tiles_in(level);
	mask = BIT(level) - 1;
	return (struct tile_range){ tile.z, tile.x & ~mask, tile.y & ~mask, tile.x | mask,
		                    tile.y | mask };
}

bool archive_refuse_tile(struct archive *archive, uint64_t number, const char *complaint)
{
	struct tile_address tile = tile_numbered(number);

	return fail(archive->fault, "tile %u/%u/%u %s", tile.z, tile.x, tile.y, complaint);
}

bool archive_check_size(struct archive *archive, uint64_t number, uint64_t size)
{
	return size <= TILE_MAX_BYTES ||
	       archive_refuse_tile(archive, number,
	                           "is over the limit of 3 MiB; make the tiles with less detail");
}

/* A plain vector tile starts with 0x1a, so it cannot pass for any of these. */
struct tile_content archive_sniff(const struct archive *archive, struct bytes tile)
{
	struct tile_content content = { tile, TILE_PLAIN };

	if (archive->set.format != TILE_MVT && archive->set.format != TILE_FORMATS)
		return content;
	if (bytes_skip(&tile, LITERAL("\x1f\x8b\x08")))
		content.encoding = TILE_GZIP;
	else if (bytes_skip(&tile, LITERAL("\x28\xb5\x2f\xfd")))
		content.encoding = TILE_ZSTD;
	else if (tile.size > 2 && tile.data[0] == 0x78 && (0x7800 + tile.data[1]) % 31 == 0)
		content.encoding = TILE_ZLIB;
	return content;
}

void archive_set_text(struct archive *archive, const char *key, struct bytes value)
{
	struct buffer *text = !strcmp(key, "name")          ? &archive->name
	                      : !strcmp(key, "description") ? &archive->about
	                      : !strcmp(key, "attribution") ? &archive->attribution
	                                                    : NULL;

	if (!text || !value.size)
		return;
	buffer_clear(text);
	put_bytes(text, BYTES(value.data, MIN(value.size, TEXT_MAX_BYTES)));
}

/* Clients draw without the lists of fields, so those are what goes if it is too long. */
static bool take_vector_layers(struct archive *archive, json_object *layers)
{
	struct buffer *out = &archive->vector_layers;

	buffer_clear(out);
	json_write(out, layers);
	if (out->size <= VECTOR_LAYERS_MAX_BYTES)
		return true;
	for (size_t i = 0; i < json_object_array_length(layers); i++) {
		json_object *layer = json_object_array_get_idx(layers, i);

		if (json_object_is_type(layer, json_type_object))
			json_object_object_add(layer, "fields", json_object_new_object());
	}
	buffer_clear(out);
	json_write(out, layers);
	return out->size <= VECTOR_LAYERS_MAX_BYTES ||
	       fail(archive->fault, "its vector_layers are over the limit of %d KiB",
	            VECTOR_LAYERS_MAX_BYTES / KIB);
}

static bool read_json(struct archive *archive, struct bytes json, bool is_nested)
{
	static const char *const keys[] = { "name", "description", "attribution" };
	struct json_tokener *tokener = json_tokener_new();
	json_object *object =
		tokener ? json_tokener_parse_ex(tokener, (const char *)json.data, (int)json.size)
			: NULL;
	json_object *layers = json_object_object_get(object, "vector_layers");
	json_object *nested = json_object_object_get(object, "json");
	bool is_read = json_object_is_type(object, json_type_object) ||
	               fail(archive->fault, "it is damaged: its metadata is not a JSON object");

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		json_object *text = json_object_object_get(object, keys[i]);

		if (json_object_is_type(text, json_type_string))
			archive_set_text(archive, keys[i], bytes_of(json_object_get_string(text)));
	}
	if (json_object_is_type(layers, json_type_array))
		is_read = take_vector_layers(archive, layers);
	/* Some converters copy MBTiles' metadata as it is, with the layers in a string of JSON. */
	else if (!is_nested && json_object_is_type(nested, json_type_string))
		is_read = read_json(archive, bytes_of(json_object_get_string(nested)), true);
	json_object_put(object);
	if (tokener)
		json_tokener_free(tokener);
	return is_read;
}

bool archive_read_json(struct archive *archive, struct bytes json)
{
	return read_json(archive, json, false);
}

void archive_close(struct archive *archive)
{
	if (archive->reader)
		archive->close(archive->reader);
	buffer_free(&archive->name);
	buffer_free(&archive->about);
	buffer_free(&archive->attribution);
	buffer_free(&archive->vector_layers);
}
