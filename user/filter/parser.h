/*
 * What the parts of the parser share. It works by recursive descent. Each function returns the
 * number of the term that it made, or 0 after an error; the first error is the one reported.
 */
#pragma once

#include "filter/terms.h"
#include "filter/tokens.h"

struct parser {
	struct filter *filter;
	const struct description *description;
	struct filter_error *error;
	struct bytes text, rest;
	struct token token; /* the next one */
	unsigned depth;
};

/* An operand, and where it was written. */
struct operand {
	size_t term;
	struct token token;
};

size_t parser_refuse_at(struct parser *parser, struct token token, const char *cause);
size_t parser_refuse(struct parser *parser, const char *cause);

struct token parser_advance(struct parser *parser);
/* Takes this sign or keyword, if it is next. */
bool parser_take(struct parser *parser, const char *text);
/* The same, but it is an error if it is not. False after any error. */
bool parser_expect(struct parser *parser, const char *sign);
/* Whether a name and an opening bracket are next. */
bool parser_sees_call(const struct parser *parser);
/* Takes both, if this is the name. */
bool parser_take_call(struct parser *parser, const char *name);
/* Goes one level deeper, or refuses. On success the caller owes a decrement of `depth`. */
bool parser_descend(struct parser *parser);

/* Adding a term moves the others, so pointers to them go stale. */
size_t parser_add(struct parser *parser, struct term term);
size_t parser_join(struct parser *parser, enum term_kind kind, size_t left, size_t right);
/* Hands a buffer over to the filter, and returns its text. */
struct bytes parser_keep(struct parser *parser, struct buffer text);
struct bytes parser_unquote(struct parser *parser, struct token token);
