#include "tile/stored.h"

#include <sodium.h>

#include "endian_le.h"
#include "tree/feature.h"

#define BASE64 sodium_base64_VARIANT_ORIGINAL
#define REFERENCE_START "{\"same\":"

enum {
	/* A cell is four units of the tree's boxes wide, so those of two cells never touch. */
	CELLS_PER_DEGREE = 1000000,
	/* The strip of shared features lies east of the last zoom's square. */
	SHARED_WEST = 2 << TILE_MAX_ZOOM,
	SHARED_WIDTH = 1 << 26,
};

/* A rectangle of the plane. Both ends are included. */
struct cells {
	uint32_t west, south, east, north;
};

/* A feature's one property is named for its encoding. */
static const char *const property_starts[TILE_ENCODINGS] = {
	[TILE_PLAIN] = "{\"plain\":",
	[TILE_GZIP] = "{\"gzip\":",
	[TILE_ZLIB] = "{\"zlib\":",
	[TILE_ZSTD] = "{\"zstd\":",
};

struct tile_hash tile_hash_of(struct bytes bytes)
{
	struct tile_hash hash;

	crypto_generichash(hash.bytes, sizeof(hash.bytes), bytes.data, bytes.size, NULL, 0);
	return hash;
}

/* Zoom z takes the columns from 2^z up to 2^(z+1). */
static struct cells cells_of(struct tile_range range)
{
	return (struct cells){ BIT(range.z) + range.first_x, range.first_y,
		               BIT(range.z) + range.last_x, range.last_y };
}

/*
 * A shared feature is a line across the strip. The hash gives its column, by which a reference
 * finds it. Its rows are the longitudes of its uses, by which a kept area leaves out those of other
 * places.
 */
static struct cells shared_cells(struct tile_hash hash, uint32_t first_x, uint32_t last_x)
{
	uint32_t column = SHARED_WEST + (uint32_t)(le64_load(hash.bytes) % SHARED_WIDTH);

	return (struct cells){ column, first_x, column, last_x };
}

static void put_position(struct buffer *out, const char *before, uint32_t column, uint32_t row)
{
	put_format(out, "%s[%u.%06u,%u.%06u]", before, column / CELLS_PER_DEGREE,
	           column % CELLS_PER_DEGREE, row / CELLS_PER_DEGREE, row % CELLS_PER_DEGREE);
}

static void put_geometry(struct buffer *out, struct cells cells)
{
	if (cells.west == cells.east && cells.south == cells.north) {
		put_position(out, "{\"type\":\"Point\",\"coordinates\":", cells.west, cells.south);
		put_u8(out, '}');
	} else if (cells.west == cells.east) {
		put_position(out, "{\"type\":\"LineString\",\"coordinates\":[", cells.west,
		             cells.south);
		put_position(out, ",", cells.west, cells.north);
		put_text(out, "]}");
	} else {
		put_position(out, "{\"type\":\"Polygon\",\"coordinates\":[[", cells.west,
		             cells.south);
		put_position(out, ",", cells.east, cells.south);
		put_position(out, ",", cells.east, cells.north);
		put_position(out, ",", cells.west, cells.north);
		put_position(out, ",", cells.west, cells.south);
		put_text(out, "]]}");
	}
}

/* As a JSON string. */
static void put_base64(struct buffer *out, struct bytes bytes)
{
	size_t size = sodium_base64_ENCODED_LEN(bytes.size, BASE64);
	char *room;

	put_u8(out, '"');
	room = (char *)buffer_room(out, size);
	if (room)
		out->size += strlen(sodium_bin2base64(room, size, bytes.data, bytes.size, BASE64));
	put_u8(out, '"');
}

/* Frees `id`. */
static void put_feature(struct buffer *out, struct buffer *id, struct cells cells,
                        const char *property_start, struct bytes value)
{
	struct buffer geometry = { 0 }, properties = { 0 };

	put_geometry(&geometry, cells);
	put_text(&properties, property_start);
	put_base64(&properties, value);
	put_u8(&properties, '}');
	feature_write(out, buffer_bytes(id), buffer_bytes(&geometry), buffer_bytes(&properties));
	out->failed |= id->failed || geometry.failed || properties.failed;
	buffer_free(id);
	buffer_free(&geometry);
	buffer_free(&properties);
}

static void put_addressed(struct buffer *out, struct tile_range range, const char *property_start,
                          struct bytes value)
{
	struct buffer id = { 0 };

	put_format(&id, "\"%u/%u/%u\"", range.z, range.first_x, range.first_y);
	put_feature(out, &id, cells_of(range), property_start, value);
}

void stored_put_tile(struct buffer *out, struct tile_range range, struct tile_content content)
{
	put_addressed(out, range, property_starts[content.encoding], content.bytes);
}

void stored_put_reference(struct buffer *out, struct tile_range range, struct tile_hash hash)
{
	put_addressed(out, range, REFERENCE_START, BYTES(hash.bytes, sizeof(hash.bytes)));
}

void stored_put_shared(struct buffer *out, struct tile_hash hash, struct tile_content content,
                       uint32_t first_x, uint32_t last_x)
{
	struct buffer id = { 0 };
	uint32_t slack = 0;

	/* Widened to an aligned span, so that the feature seldom changes when its uses do. */
	while ((first_x | slack) != (last_x | slack))
		slack = slack * 2 + 1;
	put_base64(&id, BYTES(hash.bytes, sizeof(hash.bytes)));
	put_feature(out, &id, shared_cells(hash, first_x & ~slack, last_x | slack),
	            property_starts[content.encoding], content.bytes);
}

/* With a margin, since a cell's degrees are not exact in binary. */
static struct rect window_around(struct cells cells)
{
	return (struct rect){ (cells.west - 0.25) / CELLS_PER_DEGREE,
		              (cells.south - 0.25) / CELLS_PER_DEGREE,
		              (cells.east + 0.25) / CELLS_PER_DEGREE,
		              (cells.north + 0.25) / CELLS_PER_DEGREE };
}

struct rect stored_window(struct tile_range range)
{
	return window_around(cells_of(range));
}

struct rect stored_shared_window(struct tile_hash hash)
{
	return window_around(shared_cells(hash, 0, BIT(SHARED_SPAN_ZOOM) - 1));
}

unsigned stored_windows_of_area(struct rect bbox, unsigned min_zoom, unsigned max_zoom,
                                struct rect windows[TILE_MAX_WINDOWS])
{
	struct tile_range ranges[TILE_MAX_RANGES];
	unsigned count = 0, sides = tiles_meeting(bbox, SHARED_SPAN_ZOOM, ranges);

	for (unsigned i = 0; i < sides; i++)
		windows[count++] = window_around((struct cells){ SHARED_WEST, ranges[i].first_x,
		                                                 SHARED_WEST + SHARED_WIDTH,
		                                                 ranges[i].last_x });
	for (unsigned z = min_zoom; z <= max_zoom && z <= TILE_MAX_ZOOM; z++) {
		sides = tiles_meeting(bbox, z, ranges);
		for (unsigned i = 0; i < sides; i++)
			windows[count++] = stored_window(ranges[i]);
	}
	return count;
}

/* `text` starts with a JSON string. Returns the size of what it spells; 0 if that is not base64. */
static size_t read_base64(struct bytes text, uint8_t *out, size_t room)
{
	size_t size;

	if (!bytes_skip(&text, LITERAL("\"")))
		return 0;
	text = bytes_split(&text, '"');
	return sodium_base642bin(out, room, (const char *)text.data, text.size, NULL, &size, NULL,
	                         BASE64)
	               ? 0
	               : size;
}

static bool read_hash(struct bytes text, struct tile_hash *hash)
{
	return read_base64(text, hash->bytes, sizeof(hash->bytes)) == sizeof(hash->bytes);
}

bool stored_read_reference(struct bytes feature, struct tile_hash *hash)
{
	struct bytes properties = feature_properties(feature);

	return bytes_skip(&properties, LITERAL(REFERENCE_START)) && read_hash(properties, hash);
}

bool stored_is_shared(struct bytes feature, struct tile_hash hash)
{
	struct tile_hash own;

	return read_hash(feature_id(feature), &own) && !memcmp(&own, &hash, sizeof(hash));
}

bool stored_read_tile(struct bytes feature, struct buffer *out, enum tile_encoding *encoding)
{
	struct bytes properties = feature_properties(feature);
	size_t most = properties.size / 4 * 3, size;
	uint8_t *room = buffer_room(out, most);

	for (*encoding = TILE_PLAIN; room && *encoding < TILE_ENCODINGS; ++*encoding) {
		if (!bytes_skip(&properties, bytes_of(property_starts[*encoding])))
			continue;
		size = read_base64(properties, room, most);
		out->size += size;
		return size;
	}
	return false;
}
