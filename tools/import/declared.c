#include "import/declared.h"

#include <strings.h>

#include "base/text.h"

static bool is_word(struct bytes value, const char *word)
{
	return value.size == strlen(word) &&
	       !strncasecmp((const char *)value.data, word, value.size);
}

/* NULL if the value stays as it is. */
static const char *constant_for(const struct field *field, struct bytes value)
{
	if (is_word(value, "\"\"") && (field->type != FIELD_STRING || field->choices.size))
		return "null";
	if (field->type != FIELD_BOOLEAN)
		return NULL;
	if (is_word(value, "\"true\"") || is_word(value, "1"))
		return "true";
	return is_word(value, "\"false\"") || is_word(value, "0") ? "false" : NULL;
}

static void convert(const struct field *field, struct buffer *out, size_t value_at)
{
	struct bytes value = BYTES(buffer_bytes(out).data + value_at, out->size - value_at);
	const char *constant = constant_for(field, value);
	struct buffer quoted = { 0 };
	double number;

	if (constant) {
		out->size = value_at;
		put_text(out, constant);
	} else if (field->type == FIELD_STRING && parse_number(value, &number)) {
		put_json_string(&quoted, value);
		out->size = value_at;
		put_bytes(out, buffer_bytes(&quoted));
		out->failed |= quoted.failed;
		buffer_free(&quoted);
	}
}

void declared_convert(const struct description *description, struct bytes name, struct buffer *out,
                      size_t value_at)
{
	for (size_t i = 0; i < description->rules.declared_fields && !out->failed; i++)
		if (bytes_equal(description->fields.at[i].name, name))
			convert(&description->fields.at[i], out, value_at);
}

bool declared_as_text(const struct description *description, struct bytes name)
{
	for (size_t i = 0; i < description->rules.declared_fields; i++)
		if (bytes_equal(description->fields.at[i].name, name))
			return description->fields.at[i].type == FIELD_STRING;
	return false;
}
