#include "base/json_write.h"

#include <ctype.h>
#include <math.h>

#include "base/text.h"

/* json-c keeps the spelling of a real, so a wide integer goes through it as one. */
#define DISGUISE "e-00000000"

enum {
	WIDE_DIGITS = 19
};

static size_t skip_digits(struct bytes *text)
{
	size_t count = 0;

	while (count < text->size && isdigit(text->data[count]))
		count++;
	*text = BYTES(text->data + count, text->size - count);
	return count;
}

static bool is_number(struct bytes text)
{
	bytes_skip(&text, LITERAL("-"));
	if (!bytes_skip(&text, LITERAL("0")) && !skip_digits(&text))
		return false;
	if (bytes_skip(&text, LITERAL(".")) && !skip_digits(&text))
		return false;
	if (bytes_skip(&text, LITERAL("e")) || bytes_skip(&text, LITERAL("E"))) {
		if (!bytes_skip(&text, LITERAL("-")))
			bytes_skip(&text, LITERAL("+"));
		return skip_digits(&text) && !text.size;
	}
	return !text.size;
}

bool json_keep_wide_integers(struct json_tokener *tokener, struct bytes text, json_object **value)
{
	size_t copied = 0, digits = 0;
	struct buffer disguised = { 0 };
	bool quoted = false;

	for (size_t at = 0; at < text.size; at++) {
		uint8_t c = text.data[at];

		if (!quoted && isdigit(c)) {
			digits++;
			continue;
		}
		if (digits >= WIDE_DIGITS && !strchr(".eE", c) &&
		    (at == digits || text.data[at - digits - 1] != '.')) {
			put_bytes(&disguised, BYTES(text.data + copied, at - copied));
			put_text(&disguised, DISGUISE);
			copied = at;
		}
		digits = 0;
		quoted ^= c == '"';
		at += quoted && c == '\\';
	}
	if (!copied)
		return true;
	put_bytes(&disguised, BYTES(text.data + copied, text.size - copied));
	json_object_put(*value);
	json_tokener_reset(tokener);
	*value = disguised.failed ? NULL
	                          : json_tokener_parse_ex(tokener, (const char *)disguised.data,
	                                                  (int)disguised.size);
	buffer_free(&disguised);
	return *value;
}

static size_t write_double(struct buffer *out, json_object *value)
{
	const char *spelled = json_object_get_userdata(value);
	size_t spelled_size = spelled ? strlen(spelled) : 0;
	double number = json_object_get_double(value);

	if (spelled && strstr(spelled, DISGUISE))
		spelled_size -= strlen(DISGUISE);
	if (spelled && is_number(BYTES(spelled, spelled_size))) {
		put_bytes(out, BYTES(spelled, spelled_size));
	} else if (isfinite(number)) {
		put_number(out, number);
	} else {
		put_text(out, "null");
		return 1;
	}
	return 0;
}

size_t json_write(struct buffer *out, json_object *value)
{
	struct json_object_iter member;
	size_t start = out->size + 1, nulled = 0;

	switch (json_object_get_type(value)) {
	case json_type_null:
		put_text(out, "null");
		break;
	case json_type_double:
		return write_double(out, value);
	case json_type_string:
		put_json_string(out, BYTES(json_object_get_string(value),
		                           (size_t)json_object_get_string_len(value)));
		break;
	case json_type_array:
		put_u8(out, '[');
		for (size_t i = 0; i < json_object_array_length(value); i++) {
			if (i)
				put_u8(out, ',');
			nulled += json_write(out, json_object_array_get_idx(value, i));
		}
		put_u8(out, ']');
		break;
	case json_type_object:
		put_u8(out, '{');
		json_object_object_foreachC(value, member) {
			if (out->size > start)
				put_u8(out, ',');
			put_json_string(out, bytes_of(member.key));
			put_u8(out, ':');
			nulled += json_write(out, member.val);
		}
		put_u8(out, '}');
		break;
	default:
		put_text(out, json_object_get_string(value));
	}
	return nulled;
}

void json_write_geometry(struct buffer *out, json_object *geometry)
{
	json_object *parts = json_object_object_get(geometry, "geometries");

	put_text(out, "{\"type\":");
	json_write(out, json_object_object_get(geometry, "type"));
	if (json_object_is_type(parts, json_type_array)) {
		put_text(out, ",\"geometries\":[");
		for (size_t i = 0; i < json_object_array_length(parts); i++) {
			if (i)
				put_u8(out, ',');
			json_write_geometry(out, json_object_array_get_idx(parts, i));
		}
		put_u8(out, ']');
	} else {
		put_text(out, ",\"coordinates\":");
		json_write(out, json_object_object_get(geometry, "coordinates"));
	}
	put_u8(out, '}');
}
