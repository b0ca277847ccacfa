#include "api/cql_write.h"

#include "base/datetime.h"

/* Doubles each quote, and puts a backslash before each of `escaped`. */
static void put_quoted(struct buffer *out, struct bytes text, uint8_t quote, const char *escaped)
{
	put_u8(out, quote);
	for (size_t i = 0; i < text.size; i++) {
		if (text.data[i] == quote)
			put_u8(out, quote);
		else if (text.data[i] && strchr(escaped, text.data[i]))
			put_u8(out, '\\');
		put_u8(out, text.data[i]);
	}
	put_u8(out, quote);
}

void cql_put_name(struct buffer *out, struct bytes name)
{
	put_quoted(out, name, '"', "");
}

void cql_put_string(struct buffer *out, struct bytes text)
{
	put_quoted(out, text, '\'', "\\");
}

/* Only a pattern can spell a backslash wherever it stands, so LIKE is used for such a text. */
void cql_put_text_equality(struct buffer *out, struct bytes name, struct bytes text)
{
	bool has_backslash = text.size && memchr(text.data, '\\', text.size);

	cql_put_name(out, name);
	put_text(out, has_backslash ? " LIKE " : " = ");
	put_quoted(out, text, '\'', has_backslash ? "\\%_" : "");
}

bool cql_put_instant(struct buffer *out, struct bytes text)
{
	struct instant instant;

	if (!instant_parse(&instant, text))
		return false;
	put_text(out, instant.is_date ? "DATE(" : "TIMESTAMP(");
	cql_put_string(out, text);
	put_u8(out, ')');
	return true;
}
