#include "base/json_scan.h"

#include <stdlib.h>

/* Up to the comma, colon or bracket that ends it; empty if nothing does. */
static struct bytes take_value(struct bytes *text)
{
	size_t depth = 0;
	bool quoted = false;

	for (size_t at = 0; at < text->size; at++) {
		uint8_t c = text->data[at];

		if (quoted) {
			quoted = c != '"';
			at += c == '\\';
		} else if (!depth && (c == ',' || c == ':' || c == '}' || c == ']')) {
			struct bytes value = BYTES(text->data, at);

			*text = BYTES(text->data + at, text->size - at);
			return value;
		} else {
			quoted = c == '"';
			depth += c == '{' || c == '[';
			depth -= c == '}' || c == ']';
		}
	}
	return LITERAL("");
}

bool json_next_member(struct bytes *object, struct bytes *name, struct bytes *value)
{
	if (!bytes_skip(object, LITERAL("{")) && !bytes_skip(object, LITERAL(",")))
		return false;
	*name = take_value(object);
	if (name->size < 2 || !bytes_skip(object, LITERAL(":")))
		return false;
	*value = take_value(object);
	return value->size;
}

struct bytes json_member_named(struct bytes object, struct bytes wanted)
{
	for (struct bytes name, value; json_next_member(&object, &name, &value);)
		if (bytes_equal(BYTES(name.data + 1, name.size - 2), wanted))
			return value;
	return LITERAL("");
}

bool json_next_element(struct bytes *array, struct bytes *value)
{
	if (!bytes_skip(array, LITERAL("[")) && !bytes_skip(array, LITERAL(",")))
		return false;
	*value = take_value(array);
	return value->size;
}

struct bytes json_unquote(struct bytes string, struct buffer *scratch)
{
	struct reader in = { string.size < 2 ? LITERAL("")
		                             : BYTES(string.data + 1, string.size - 2) };

	if (!memchr(in.rest.data, '\\', in.rest.size))
		return in.rest;
	buffer_clear(scratch);
	while (in.rest.size && !in.failed) {
		uint8_t c = read_u8(&in);
		char digits[5] = "";

		if (c == '\\' && bytes_skip(&in.rest, LITERAL("u"))) {
			read_into(&in, digits, 4);
			c = (uint8_t)strtoul(digits, NULL, 16);
		} else if (c == '\\') {
			c = read_u8(&in);
		}
		put_u8(scratch, c);
	}
	return buffer_bytes(scratch);
}
