#include "import/json.h"

#include <ctype.h>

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

static void write_double(struct layer_writer *layer, struct buffer *out, json_object *value)
{
	const char *spelled = json_object_get_userdata(value);
	size_t spelled_size = spelled ? strlen(spelled) : 0;
	double number = json_object_get_double(value);

	if (spelled && strstr(spelled, DISGUISE))
		spelled_size -= strlen(DISGUISE);
	if (spelled && is_number(BYTES(spelled, spelled_size))) {
		put_bytes(out, BYTES(spelled, spelled_size));
	} else if (!isfinite(number)) {
		layer_tally(layer, &layer->not_finite);
		put_text(out, "null");
	} else {
		put_number(out, number);
	}
}

void json_write(struct layer_writer *layer, struct buffer *out, json_object *value)
{
	struct json_object_iter member;
	size_t start = out->size + 1;

	switch (json_object_get_type(value)) {
	case json_type_null:
		put_text(out, "null");
		break;
	case json_type_double:
		write_double(layer, out, value);
		break;
	case json_type_string:
		put_json_string(out, BYTES(json_object_get_string(value),
		                           (size_t)json_object_get_string_len(value)));
		break;
	case json_type_array:
		put_u8(out, '[');
		for (size_t i = 0; i < json_object_array_length(value); i++) {
			if (i)
				put_u8(out, ',');
			json_write(layer, out, json_object_array_get_idx(value, i));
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
			json_write(layer, out, member.val);
		}
		put_u8(out, '}');
		break;
	default:
		put_text(out, json_object_get_string(value));
	}
}
