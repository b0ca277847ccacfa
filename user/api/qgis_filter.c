#include "api/qgis_filter.h"

#include "filter/tokens.h"

static bool take_word_or_sign(struct bytes *rest, const char *text)
{
	struct bytes after = *rest;

	if (!token_is(token_take(&after), text))
		return false;
	*rest = after;
	return true;
}

static bool take_casei(struct bytes *rest, struct bytes *operand)
{
	if (!take_word_or_sign(rest, "CASEI") || !take_word_or_sign(rest, "("))
		return false;
	*operand = token_take(rest).text;
	return take_word_or_sign(rest, ")");
}

void qgis_filter_translate(struct buffer *out, struct bytes rest)
{
	while (bytes_trim(rest).size) {
		struct bytes after = rest, left, right;
		bool starts = take_casei(&after, &left), negated = take_word_or_sign(&after, "NOT");

		if (starts && take_word_or_sign(&after, "LIKE") && take_casei(&after, &right)) {
			put_u8(out, ' ');
			put_bytes(out, left);
			put_text(out, negated ? " NOT ILIKE " : " ILIKE ");
			put_bytes(out, right);
		} else {
			after = rest;
			token_take(&after);
			after.size = after.size < rest.size ? after.size : 0;
			put_bytes(out, BYTES(rest.data, rest.size - after.size));
		}
		rest = after;
	}
}
