#include "tree/feature.h"

#include <stdlib.h>

#include "base/text.h"
#include "endian_le.h"
#include "tree/node.h"

#define BEFORE_PROPERTIES ",\"properties\":"
#define BEFORE_ID "{\"type\":\"Feature\",\"id\":"
#define BEFORE_GEOMETRY ",\"geometry\":"

void feature_write(struct buffer *out, struct bytes id, struct bytes geometry,
                   struct bytes properties)
{
	put_text(out, BEFORE_ID);
	put_bytes(out, id);
	put_text(out, BEFORE_GEOMETRY);
	put_bytes(out, geometry);
	put_text(out, BEFORE_PROPERTIES);
	put_bytes(out, properties);
	put_u8(out, '}');
}

static bool is_string(struct bytes id)
{
	return id.size >= 2 && id.data[0] == '"';
}

struct bytes feature_id(struct bytes feature)
{
	if (!bytes_skip(&feature, LITERAL(BEFORE_ID)))
		return LITERAL("");
	if (!is_string(feature))
		return bytes_split(&feature, ',');
	for (size_t at = 1; at < feature.size; at++) {
		if (feature.data[at] == '"')
			return BYTES(feature.data, at + 1);
		at += feature.data[at] == '\\';
	}
	return LITERAL("");
}

struct bytes feature_geometry(struct bytes feature)
{
	struct bytes id = feature_id(feature), rest;

	if (!id.size)
		return id;
	rest = BYTES(id.data + id.size, feature.size - (sizeof(BEFORE_ID) - 1) - id.size);
	return bytes_skip(&rest, LITERAL(BEFORE_GEOMETRY)) ? rest : LITERAL("");
}

struct bytes feature_properties(struct bytes feature)
{
	struct bytes rest = feature_geometry(feature), mark = LITERAL(BEFORE_PROPERTIES);
	const uint8_t *at = memmem(rest.data, rest.size, mark.data, mark.size);

	return at ? BYTES(at + mark.size, rest.size - (size_t)(at - rest.data) - mark.size)
	          : LITERAL("");
}

struct bytes feature_geometry_alone(struct bytes feature)
{
	struct bytes rest = feature_geometry(feature);
	size_t after = feature_properties(feature).size;

	return after ? BYTES(rest.data, rest.size - after - strlen(BEFORE_PROPERTIES))
	             : LITERAL("");
}

uint64_t feature_fingerprint(struct bytes feature)
{
	return le64_load(hash_object(DOMAIN_FEATURE, 0, feature).bytes);
}

/* An id is a 64-bit integer or a string, so 7.0 becomes 7, and any other value its own text. */
bool feature_put_id(struct buffer *id, struct bytes value)
{
	struct bytes fraction = value, whole = bytes_split(&fraction, '.'), digits = whole;
	uint64_t size;

	if (!value.size || bytes_equal(value, LITERAL("null")) ||
	    bytes_equal(value, LITERAL("\"\"")))
		return false;
	bytes_skip(&digits, LITERAL("-"));
	while (bytes_skip(&fraction, LITERAL("0")))
		continue;
	if (value.data[0] == '"')
		put_bytes(id, value);
	else if (!fraction.size && parse_unsigned(digits, &size) && size <= INT64_MAX)
		put_bytes(id, whole);
	else
		put_json_string(id, value);
	return true;
}

void feature_put_name(struct buffer *name, struct bytes id)
{
	if (is_string(id))
		put_bytes(name, id);
	else
		put_json_string(name, id);
}

static struct bytes unquoted(struct bytes string)
{
	return BYTES(string.data + 1, string.size - 2);
}

/* Takes one byte of a string's value off its text; -1 at the end. */
static int take_unescaped(struct reader *text)
{
	char digits[5] = "";
	uint8_t c = read_u8(text);

	if (text->failed || c != '\\')
		return text->failed ? -1 : c;
	c = read_u8(text);
	if (c != 'u')
		return c;
	read_into(text, digits, 4);
	return (int)(strtoul(digits, NULL, 16) & 0xffff);
}

static int compare_strings(struct bytes a, struct bytes b)
{
	struct reader left = { .rest = unquoted(a) }, right = { .rest = unquoted(b) };
	int one, other;

	do {
		one = take_unescaped(&left);
		other = take_unescaped(&right);
	} while (one == other && one >= 0);
	return COMPARE(one, other);
}

static int compare_integers(struct bytes a, struct bytes b)
{
	bool a_negative = bytes_skip(&a, LITERAL("-")), b_negative = bytes_skip(&b, LITERAL("-"));
	int order = a.size == b.size ? bytes_compare(a, b) : COMPARE(a.size, b.size);

	if (a_negative != b_negative)
		return a_negative ? -1 : 1;
	return a_negative ? -order : order;
}

int feature_id_compare(struct bytes a, struct bytes b)
{
	if (is_string(a) != is_string(b))
		return is_string(a) ? 1 : -1;
	return is_string(a) ? compare_strings(a, b) : compare_integers(a, b);
}

bool feature_id_matches(struct bytes id, struct bytes name)
{
	return is_string(name) && bytes_equal(id, is_string(id) ? name : unquoted(name));
}
