#include "tile/mvt.h"

#include "base/json_scan.h"
#include "base/text.h"
#include "cairn_limits.h"
#include "endian_le.h"
#include "tile/frame.h"

/* A protocol buffer field starts with its number and its wire type. */
#define VARINT(number) ((number) << 3)
#define FIXED_64(number) ((number) << 3 | 1)
#define SIZED(number) ((number) << 3 | 2)

enum {
	TILE_LAYER = SIZED(3),
	LAYER_NAME = SIZED(1),
	LAYER_FEATURE = SIZED(2),
	LAYER_KEY = SIZED(3),
	LAYER_VALUE = SIZED(4),
	LAYER_EXTENT = VARINT(5),
	LAYER_VERSION = VARINT(15),
	FEATURE_ID = VARINT(1),
	FEATURE_TAGS = SIZED(2),
	FEATURE_TYPE = VARINT(3),
	FEATURE_GEOMETRY = SIZED(4),
	VALUE_STRING = SIZED(1),
	VALUE_DOUBLE = FIXED_64(3),
	VALUE_SIGNED = VARINT(6),
	VALUE_BOOLEAN = VARINT(7),

	MOVE_TO = 1,
	LINE_TO = 2,
	CLOSE_PATH = 7,

	/* Room for the layer's name and its other fields */
	HEADER_BYTES = LAYER_NAME_MAX_BYTES + 64,
};

static void put_number_field(struct buffer *out, uint8_t field, uint64_t value)
{
	put_u8(out, field);
	put_varint(out, value);
}

static void put_sized_field(struct buffer *out, uint8_t field, struct bytes value)
{
	put_u8(out, field);
	put_blob(out, value);
}

void pen_draw(struct pen *pen, enum mvt_type type, const struct vertex *vertices, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!i)
			put_varint(&pen->commands, (type == MVT_POINT ? count : 1) << 3 | MOVE_TO);
		else if (i == 1 && type != MVT_POINT)
			put_varint(&pen->commands, (count - 1) << 3 | LINE_TO);
		put_signed(&pen->commands, vertices[i].x - pen->at.x);
		put_signed(&pen->commands, vertices[i].y - pen->at.y);
		pen->at = vertices[i];
	}
	if (count && type == MVT_POLYGON)
		put_varint(&pen->commands, 1 << 3 | CLOSE_PATH);
}

/* Returns the entry's number, after adding it if it is new. */
static size_t look_up(struct dictionary *dictionary, uint8_t field, struct bytes entry)
{
	struct buffer *encoded = &dictionary->encoded;
	size_t start = encoded->size, probes = 0;
	uint64_t hash = 0;

	put_sized_field(encoded, field, entry);
	if (encoded->failed)
		return 0;
	for (size_t i = 0; i < entry.size; i++)
		hash = mix64(hash + entry.data[i] + 1);
	/* An entry starts with its length, so equal first bytes mean an equal entry. */
	for (uint32_t found; (found = index_next(&dictionary->index, (uint32_t)hash, &probes));) {
		if (!memcmp(encoded->data + dictionary->starts.at[found - 1], encoded->data + start,
		            encoded->size - start)) {
			encoded->size = start;
			return found - 1;
		}
	}
	encoded->failed =
		!vector_push(&dictionary->starts, start) ||
		!index_add(&dictionary->index, (uint32_t)hash, (uint32_t)dictionary->starts.count);
	return dictionary->starts.count - 1;
}

/* The value is in `scratch`. */
static void tag(struct mvt *mvt, struct bytes key)
{
	put_varint(&mvt->tags, look_up(&mvt->keys, LAYER_KEY, key));
	put_varint(&mvt->tags, look_up(&mvt->values, LAYER_VALUE, buffer_bytes(&mvt->scratch)));
	mvt->features.failed |= mvt->scratch.failed || mvt->unquoted.failed;
	buffer_clear(&mvt->scratch);
}

void mvt_tag_text(struct mvt *mvt, struct bytes key, struct bytes text)
{
	put_sized_field(&mvt->scratch, VALUE_STRING, text);
	tag(mvt, key);
}

static void tag_integer(struct mvt *mvt, struct bytes key, int64_t value)
{
	put_u8(&mvt->scratch, VALUE_SIGNED);
	put_signed(&mvt->scratch, value);
	tag(mvt, key);
}

void mvt_tag_count(struct mvt *mvt, struct bytes key, uint64_t count)
{
	tag_integer(mvt, key, (int64_t)count);
}

void mvt_tag_json(struct mvt *mvt, struct bytes key, struct bytes json)
{
	struct bytes digits = json;
	bool is_negative = bytes_skip(&digits, LITERAL("-"));
	uint64_t whole;
	double number;

	if (!json.size || json.data[0] == 'n')
		return;
	if (json.data[0] == '"') {
		mvt_tag_text(mvt, key, json_unquote(json, &mvt->unquoted));
	} else if (json.data[0] == 't' || json.data[0] == 'f') {
		put_number_field(&mvt->scratch, VALUE_BOOLEAN, json.data[0] == 't');
		tag(mvt, key);
	} else if (parse_unsigned(digits, &whole) && whole <= INT64_MAX) {
		tag_integer(mvt, key, is_negative ? -(int64_t)whole : (int64_t)whole);
	} else if (parse_number(json, &number)) {
		put_u8(&mvt->scratch, VALUE_DOUBLE);
		put_double(&mvt->scratch, number);
		tag(mvt, key);
	} else {
		mvt_tag_text(mvt, key, json);
	}
}

void mvt_add(struct mvt *mvt, struct bytes id, enum mvt_type type, struct bytes commands)
{
	struct buffer *feature = &mvt->scratch;
	uint64_t number;

	mvt_tag_json(mvt, LITERAL("id"), id);
	/* The format's own id can only be a whole number that is not negative. */
	if (id.size && parse_unsigned(id, &number))
		put_number_field(feature, FEATURE_ID, number);
	if (mvt->tags.size)
		put_sized_field(feature, FEATURE_TAGS, buffer_bytes(&mvt->tags));
	put_number_field(feature, FEATURE_TYPE, type);
	put_sized_field(feature, FEATURE_GEOMETRY, commands);
	put_sized_field(&mvt->features, LAYER_FEATURE, buffer_bytes(feature));
	mvt->features.failed |= feature->failed || mvt->tags.failed;
	buffer_clear(feature);
	buffer_clear(&mvt->tags);
}

size_t mvt_size(const struct mvt *mvt)
{
	return mvt->features.size + mvt->keys.encoded.size + mvt->values.encoded.size;
}

bool mvt_is_overfull(const struct mvt *mvt)
{
	return mvt_size(mvt) > MVT_MAX_BYTES - HEADER_BYTES || mvt->features.failed ||
	       mvt->keys.encoded.failed || mvt->values.encoded.failed;
}

void mvt_finish(const struct mvt *mvt, const char *layer_name, struct buffer *out)
{
	struct buffer header = { 0 };

	if (!mvt->features.size)
		return;
	put_number_field(&header, LAYER_VERSION, 2);
	put_sized_field(&header, LAYER_NAME, bytes_of(layer_name));
	put_number_field(&header, LAYER_EXTENT, TILE_EXTENT);
	put_number_field(out, TILE_LAYER, header.size + mvt_size(mvt));
	put_bytes(out, buffer_bytes(&header));
	put_bytes(out, buffer_bytes(&mvt->features));
	put_bytes(out, buffer_bytes(&mvt->keys.encoded));
	put_bytes(out, buffer_bytes(&mvt->values.encoded));
	out->failed |= header.failed;
	buffer_free(&header);
}

static void dictionary_free(struct dictionary *dictionary)
{
	buffer_free(&dictionary->encoded);
	vector_free(&dictionary->starts);
	index_free(&dictionary->index);
}

void mvt_free(struct mvt *mvt)
{
	dictionary_free(&mvt->keys);
	dictionary_free(&mvt->values);
	buffer_free(&mvt->features);
	buffer_free(&mvt->tags);
	buffer_free(&mvt->scratch);
	buffer_free(&mvt->unquoted);
	*mvt = (struct mvt){ 0 };
}
