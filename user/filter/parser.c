#include "filter/parser.h"

#include <stdio.h>

size_t parser_refuse_at(struct parser *parser, struct token token, const char *cause)
{
	struct filter_error *error = parser->error;

	if (error->character)
		return 0;
	error->character = 1;
	for (const uint8_t *at = parser->text.data; at < token.text.data; at++)
		error->character += (*at & 0xc0) != 0x80;
	if (token.kind == TOKEN_END)
		snprintf(error->text, sizeof(error->text), "where it ends: %s", cause);
	else
		snprintf(error->text, sizeof(error->text), "at [%.*s]: %s",
		         (int)MIN(token.text.size, 40), token.text.data,
		         token.kind == TOKEN_UNCLOSED ? "the quote is never closed" : cause);
	return 0;
}

size_t parser_refuse(struct parser *parser, const char *cause)
{
	return parser_refuse_at(parser, parser->token, cause);
}

struct token parser_advance(struct parser *parser)
{
	struct token taken = parser->token;

	parser->token = token_take(&parser->rest);
	return taken;
}

bool parser_take(struct parser *parser, const char *text)
{
	bool found = token_is(parser->token, text);

	if (found)
		parser_advance(parser);
	return found;
}

bool parser_expect(struct parser *parser, const char *sign)
{
	char cause[32];

	if (!parser_take(parser, sign)) {
		snprintf(cause, sizeof(cause), "a %s was expected", *sign == ',' ? "comma" : sign);
		parser_refuse(parser, cause);
	}
	return !parser->error->character;
}

bool parser_sees_call(const struct parser *parser)
{
	struct bytes rest = parser->rest;

	return parser->token.kind == TOKEN_WORD && token_is(token_take(&rest), "(");
}

bool parser_take_call(struct parser *parser, const char *name)
{
	return token_is(parser->token, name) && parser_sees_call(parser) &&
	       parser_take(parser, name) && parser_take(parser, "(");
}

bool parser_descend(struct parser *parser)
{
	if (parser->depth == FILTER_MAX_DEPTH)
		return parser_refuse(parser, "it is nested more than 64 deep");
	parser->depth++;
	return true;
}

size_t parser_add(struct parser *parser, struct term term)
{
	if (parser->error->character)
		return 0;
	if (parser->filter->terms.count == FILTER_MAX_TERMS ||
	    !vector_push(&parser->filter->terms, term))
		return parser_refuse(parser, "the filter is too long");
	return parser->filter->terms.count;
}

size_t parser_join(struct parser *parser, enum term_kind kind, size_t left, size_t right)
{
	return parser_add(parser, (struct term){ kind, left, right });
}

struct bytes parser_keep(struct parser *parser, struct buffer text)
{
	if (!text.failed && vector_push(&parser->filter->strings, text))
		return buffer_bytes(&text);
	buffer_free(&text);
	parser_refuse(parser, "out of memory");
	return LITERAL("");
}

struct bytes parser_unquote(struct parser *parser, struct token token)
{
	struct buffer text = { 0 };
	uint8_t *room;

	if (token.kind == TOKEN_WORD)
		return token.text;
	room = buffer_room(&text, token.text.size);
	if (room)
		text.size = token_unquote(token, room).size;
	return parser_keep(parser, text);
}
