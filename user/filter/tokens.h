/* Splits CQL2 text into tokens. */
#pragma once

#include "base/bytes.h"

enum token_kind {
	TOKEN_END,
	TOKEN_WORD, /* a keyword or a name */
	TOKEN_NAME, /* in double quotes */
	TOKEN_STRING,
	TOKEN_NUMBER, /* without its sign */
	TOKEN_SIGN,   /* an operator, a bracket, a comma or anything else */
	TOKEN_UNCLOSED,
};

struct token {
	enum token_kind kind;
	struct bytes text; /* as written */
};

struct token token_take(struct bytes *rest);

/* Whether it is this sign, or this keyword in any case. */
bool token_is(struct token token, const char *text);

/* Writes what a token stands for, without its quotes, to `room`. That is never longer than the
 * token. */
struct bytes token_unquote(struct token token, uint8_t *room);
