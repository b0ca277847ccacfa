#include "filter/tokens.h"

#include <ctype.h>
#include <strings.h>

static bool is_one_of(uint8_t c, const char *choices)
{
	return c && strchr(choices, c);
}

static bool starts_word(uint8_t c)
{
	return isalpha(c) || c >= 0x80 || is_one_of(c, "_:");
}

/* How many bytes at `at` stand for one quote, or keep the next from being an escape; else 0. */
static size_t escape_at(struct bytes text, size_t at)
{
	uint8_t quote = text.data[0], c = text.data[at],
		next = at + 1 < text.size ? text.data[at + 1] : 0;

	return (c == quote && next == quote) ||
	                       (quote == '\'' && c == '\\' && is_one_of(next, "'\\"))
	               ? 2
	               : 0;
}

static struct token quoted_token(struct bytes text)
{
	for (size_t at = 1; at < text.size; at += MAX(escape_at(text, at), 1))
		if (text.data[at] == text.data[0] && !escape_at(text, at))
			return (struct token){ text.data[0] == '"' ? TOKEN_NAME : TOKEN_STRING,
				               BYTES(text.data, at + 1) };
	return (struct token){ TOKEN_UNCLOSED, text };
}

static struct token first_token(struct bytes text)
{
	uint8_t first = text.data[0];
	bool is_number = isdigit(first) || first == '.';
	size_t size = 1;

	if (is_one_of(first, "'\""))
		return quoted_token(text);
	if (!is_number && !starts_word(first)) {
		size += is_one_of(first, "<>!") && text.size > 1 && is_one_of(text.data[1], "=>");
		return (struct token){ TOKEN_SIGN, BYTES(text.data, size) };
	}
	for (; size < text.size; size++) {
		uint8_t c = text.data[size];

		if (!starts_word(c) && !isdigit(c) && c != '.' &&
		    !(is_number && is_one_of(c, "+-") && is_one_of(text.data[size - 1], "eE")))
			break;
	}
	return (struct token){ is_number ? TOKEN_NUMBER : TOKEN_WORD, BYTES(text.data, size) };
}

struct token token_take(struct bytes *rest)
{
	struct token token;

	*rest = bytes_trim(*rest);
	token = rest->size ? first_token(*rest) : (struct token){ TOKEN_END, *rest };
	bytes_skip(rest, token.text);
	return token;
}

bool token_is(struct token token, const char *text)
{
	return (token.kind == TOKEN_WORD || token.kind == TOKEN_SIGN) &&
	       token.text.size == strlen(text) &&
	       !strncasecmp((const char *)token.text.data, text, token.text.size);
}

/* Two backslashes stay two, since only LIKE gives them a meaning. */
struct bytes token_unquote(struct token token, uint8_t *room)
{
	struct bytes text = token.text;
	size_t size = 0;

	if (token.kind == TOKEN_WORD)
		return text;
	for (size_t at = 1; at + 1 < text.size; at++) {
		if (escape_at(text, at) && text.data[++at] == '\\')
			room[size++] = '\\';
		room[size++] = text.data[at];
	}
	return BYTES(room, size);
}
