/* Recursive descent. Each function returns the number of the term that it made, or 0 after an
 * error. */
#include <stdio.h>

#include "base/text.h"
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

static size_t refuse_at(struct parser *parser, struct token token, const char *cause)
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

static size_t refuse(struct parser *parser, const char *cause)
{
	return refuse_at(parser, parser->token, cause);
}

static struct token advance(struct parser *parser)
{
	struct token taken = parser->token;

	parser->token = token_take(&parser->rest);
	return taken;
}

static bool take(struct parser *parser, const char *text)
{
	bool found = token_is(parser->token, text);

	if (found)
		advance(parser);
	return found;
}

static size_t add(struct parser *parser, struct term term)
{
	if (parser->error->character)
		return 0;
	if (parser->filter->terms.count == FILTER_MAX_TERMS ||
	    !vector_push(&parser->filter->terms, term))
		return refuse(parser, "the filter is too long");
	return parser->filter->terms.count;
}

static size_t join(struct parser *parser, enum term_kind kind, size_t left, size_t right)
{
	return add(parser, (struct term){ kind, left, right });
}

/* Hands a buffer over to the filter, and returns its text. */
static struct bytes keep(struct parser *parser, struct buffer text)
{
	if (!text.failed && vector_push(&parser->filter->strings, text))
		return buffer_bytes(&text);
	buffer_free(&text);
	refuse(parser, "out of memory");
	return LITERAL("");
}

static struct bytes unquote(struct parser *parser, struct token token)
{
	struct buffer text = { 0 };
	uint8_t *room;

	if (token.kind == TOKEN_WORD)
		return token.text;
	room = buffer_room(&text, token.text.size);
	if (room)
		text.size = token_unquote(token, room).size;
	return keep(parser, text);
}

static bool describe(const struct description *description, struct bytes name,
                     struct property *property)
{
	vector_for_each(field, &description->fields) {
		if (bytes_equal(field->name, name)) {
			property->type = field->type;
			return true;
		}
	}
	if (bytes_equal(name, LITERAL("id")))
		property->source = SOURCE_ID;
	if (bytes_equal(name, LITERAL("geometry")))
		*property = (struct property){ .source = SOURCE_GEOMETRY, .type = FIELD_OBJECT };
	return property->source != SOURCE_FIELD ||
	       description->fields.count == DESCRIPTION_MAX_FIELDS;
}

static size_t add_property(struct parser *parser, struct token token)
{
	struct bytes name = unquote(parser, token);
	struct filter *filter = parser->filter;
	struct property property = { 0 };
	size_t index = 0;

	if (!describe(parser->description, name, &property))
		return refuse_at(parser, token,
		                 "the layer has no such field (see its /queryables); text goes in "
		                 "single quotes");
	put_json_string(&property.name, name);
	while (index < filter->properties.count &&
	       !bytes_equal(buffer_bytes(&filter->properties.at[index].name),
	                    buffer_bytes(&property.name)))
		index++;
	if (index < filter->properties.count || property.name.failed ||
	    !vector_push(&filter->properties, property))
		buffer_free(&property.name);
	return index < filter->properties.count ? join(parser, TERM_PROPERTY, index, 0)
	                                        : refuse(parser, "out of memory");
}

/* After the name and the bracket. */
static size_t parse_instant(struct parser *parser, struct token name)
{
	struct term term = { .value.type = VALUE_INSTANT };
	bool is_date = token_is(name, "DATE");

	if (!is_date && !token_is(name, "TIMESTAMP"))
		return refuse_at(parser, name,
		                 "there are no functions but DATE and TIMESTAMP; bbox and near "
		                 "select by place");
	if (parser->token.kind != TOKEN_STRING ||
	    !instant_parse(&term.value.instant, unquote(parser, parser->token)) ||
	    term.value.instant.is_date != is_date)
		return refuse(parser,
		              is_date ? "a date such as '2020-12-31' was expected"
		                      : "a time such as '2020-12-31T23:59:00Z' was expected");
	advance(parser);
	return take(parser, ")") ? add(parser, term) : refuse(parser, "a ) was expected");
}

static size_t parse_value(struct parser *parser)
{
	struct token token = advance(parser);
	struct term term = { TERM_LITERAL };

	if (token.kind == TOKEN_STRING)
		term.value = (struct value){ VALUE_STRING, unquote(parser, token) };
	else if (token_is(token, "TRUE") || token_is(token, "FALSE"))
		term.value = (struct value){ VALUE_BOOLEAN, .number = token_is(token, "TRUE") };
	else if (token_is(token, "NULL"))
		return refuse_at(parser, token, "nothing equals NULL; write IS NULL");
	else if (token.kind == TOKEN_WORD && take(parser, "("))
		return parse_instant(parser, token);
	else if (token.kind == TOKEN_WORD || token.kind == TOKEN_NAME)
		return add_property(parser, token);
	else if (token.kind != TOKEN_NUMBER || !value_of_number(&term.value, token.text))
		return refuse_at(parser, token, "a field, a number or a 'text' was expected");
	return add(parser, term);
}

static struct operand parse_operand(struct parser *parser)
{
	struct token token = parser->token;

	return (struct operand){ parse_value(parser), token };
}

/* VALUE_NULL if it could be anything. Times are stored as text. */
static enum value_type type_of(const struct parser *parser, struct operand operand)
{
	static const enum value_type types[] = {
		[FIELD_BOOLEAN] = VALUE_BOOLEAN, [FIELD_INTEGER] = VALUE_NUMBER,
		[FIELD_NUMBER] = VALUE_NUMBER,   [FIELD_STRING] = VALUE_STRING,
		[FIELD_DATE] = VALUE_STRING,     [FIELD_DATE_TIME] = VALUE_STRING,
		[FIELD_ARRAY] = VALUE_OTHER,     [FIELD_OBJECT] = VALUE_OTHER,
	};
	const struct term *term = operand.term ? &parser->filter->terms.at[operand.term - 1] : NULL;

	if (!term)
		return VALUE_NULL;
	if (term->kind == TERM_PROPERTY)
		return types[parser->filter->properties.at[term->left].type];
	return term->value.type == VALUE_INSTANT ? VALUE_STRING : term->value.type;
}

static size_t parse_comparison(struct parser *parser, struct operand left, unsigned accepted)
{
	static const char *const mismatches[] = {
		[VALUE_BOOLEAN] = "TRUE or FALSE was expected",
		[VALUE_NUMBER] = "it is compared with a number, and is not one",
		[VALUE_STRING] = "it is compared with text, which goes in single quotes",
		[VALUE_OTHER] = "what it is compared with takes only IS NULL",
	};
	struct operand right = parse_operand(parser);
	enum value_type one = type_of(parser, left), other = type_of(parser, right);

	if (one == VALUE_OTHER || (one && other && one != other))
		return refuse_at(parser, right.token, mismatches[one]);
	if (!left.term || !right.term)
		return 0;
	return add(parser,
	           (struct term){ TERM_COMPARE, left.term, right.term, accepted,
	                          term_at(parser->filter, left.term)->value.type == VALUE_INSTANT ||
	                                          term_at(parser->filter, right.term)->value.type ==
	                                                  VALUE_INSTANT
	                                  ? SCALE_TIME
	                                  : SCALE_VALUES });
}

static size_t parse_like(struct parser *parser, struct operand left)
{
	enum value_type type = type_of(parser, left);

	if (type && type != VALUE_STRING)
		return refuse_at(parser, left.token, "LIKE is for text");
	if (parser->token.kind != TOKEN_STRING ||
	    parser->token.text.size > FILTER_PATTERN_MAX_BYTES + 2)
		return refuse(parser,
		              "a pattern in single quotes was expected, of at most 256 bytes");
	return join(parser, TERM_LIKE, left.term, parse_value(parser));
}

static size_t parse_between(struct parser *parser, struct operand left)
{
	size_t low = parse_comparison(parser, left, ORDER_GREATER | ORDER_EQUAL);

	if (!take(parser, "AND"))
		return refuse(parser, "AND was expected");
	return join(parser, TERM_AND, low,
	            parse_comparison(parser, left, ORDER_LESS | ORDER_EQUAL));
}

static size_t parse_list(struct parser *parser, struct operand left)
{
	size_t any = take(parser, "(") ? parse_comparison(parser, left, ORDER_EQUAL)
	                               : refuse(parser, "a ( was expected");

	while (any && take(parser, ","))
		any = join(parser, TERM_OR, any, parse_comparison(parser, left, ORDER_EQUAL));
	return take(parser, ")") ? any : refuse(parser, "a comma or a ) was expected");
}

static size_t parse_predicate(struct parser *parser)
{
	static const struct {
		const char *sign;
		unsigned accepted;
	} comparisons[] = {
		{ "=", ORDER_EQUAL },
		{ "<>", ORDER_LESS | ORDER_GREATER },
		{ "!=", ORDER_LESS | ORDER_GREATER },
		{ "<", ORDER_LESS },
		{ "<=", ORDER_LESS | ORDER_EQUAL },
		{ ">", ORDER_GREATER },
		{ ">=", ORDER_GREATER | ORDER_EQUAL },
	};
	struct operand left = parse_operand(parser);
	bool is_null, negated;
	size_t term;

	for (size_t i = 0; i < ARRAY_SIZE(comparisons); i++)
		if (take(parser, comparisons[i].sign))
			return parse_comparison(parser, left, comparisons[i].accepted);
	is_null = take(parser, "IS");
	negated = take(parser, "NOT");
	if (is_null)
		term = take(parser, "NULL") ? join(parser, TERM_IS_NULL, left.term, 0)
		                            : refuse(parser, "NULL was expected");
	else if (take(parser, "LIKE"))
		term = parse_like(parser, left);
	else if (take(parser, "BETWEEN"))
		term = parse_between(parser, left);
	else if (take(parser, "IN"))
		term = parse_list(parser, left);
	else if (!negated && (token_is(left.token, "TRUE") || token_is(left.token, "FALSE")))
		term = left.term;
	else
		term = refuse(parser, "a comparison, LIKE, IN, BETWEEN or IS NULL was expected");
	return negated ? join(parser, TERM_NOT, term, 0) : term;
}

struct word_taker {
	struct word_visitor visitor;
	struct parser *parser;
	struct term *term;
};

static bool take_word(struct word_visitor *visitor, struct bytes word)
{
	struct word_taker *taker = container_of(visitor, struct word_taker, visitor);
	struct buffer copy = { 0 };
	struct value value = { VALUE_STRING };

	if (taker->term->list.count == FILTER_MAX_WORDS)
		return !refuse(taker->parser, "there are more than 32 words");
	put_bytes(&copy, word);
	value.string = keep(taker->parser, copy);
	visitor->failed |= !vector_push(&taker->term->list, value);
	return false;
}

static size_t parse_words(struct parser *parser)
{
	size_t term = parser->token.kind == TOKEN_STRING
	                      ? join(parser, TERM_WORDS, 0, 0)
	                      : refuse(parser, "words in single quotes were expected");
	struct word_taker taker = { { take_word }, parser };

	if (!term)
		return 0;
	taker.term = term_at(parser->filter, term);
	words_of_query(&taker.visitor, unquote(parser, parser->token));
	word_visitor_free(&taker.visitor);
	if (taker.visitor.failed)
		return refuse(parser, "out of memory");
	advance(parser);
	return take(parser, ")") ? term : refuse(parser, "a ) was expected");
}

static size_t parse_or(struct parser *parser);

static size_t parse_factor(struct parser *parser)
{
	size_t term;

	struct bytes rest = parser->rest;

	if (token_is(token_take(&rest), "(") && take(parser, "WORDS") && take(parser, "("))
		return parse_words(parser);
	if (!token_is(parser->token, "NOT") && !token_is(parser->token, "("))
		return parse_predicate(parser);
	if (parser->depth == FILTER_MAX_DEPTH)
		return refuse(parser, "it is nested more than 64 deep");
	parser->depth++;
	if (token_is(advance(parser), "NOT")) {
		term = join(parser, TERM_NOT, parse_factor(parser), 0);
	} else {
		term = parse_or(parser);
		if (!take(parser, ")"))
			term = refuse(parser, "AND, OR or a ) was expected");
	}
	parser->depth--;
	return term;
}

static size_t parse_and(struct parser *parser)
{
	size_t all = parse_factor(parser);

	while (all && take(parser, "AND"))
		all = join(parser, TERM_AND, all, parse_factor(parser));
	return all;
}

static size_t parse_or(struct parser *parser)
{
	size_t any = parse_and(parser);

	while (any && take(parser, "OR"))
		any = join(parser, TERM_OR, any, parse_and(parser));
	return any;
}

struct filter *filter_parse(struct bytes text, const struct description *description,
                            struct filter_error *error)
{
	struct parser parser = { calloc(1, sizeof(struct filter)), description, error, text, text };

	*error = (struct filter_error){ 0 };
	advance(&parser);
	if (!parser.filter)
		refuse(&parser, "out of memory");
	else if (parse_or(&parser) && parser.token.kind != TOKEN_END)
		refuse(&parser, "AND or OR was expected");
	if (!error->character)
		return parser.filter;
	filter_free(parser.filter);
	return NULL;
}

void filter_free(struct filter *filter)
{
	if (!filter)
		return;
	vector_for_each(property, &filter->properties) {
		buffer_free(&property->name);
		buffer_free(&property->scratch);
	}
	vector_for_each(term, &filter->terms) {
		vector_free(&term->list);
		buffer_free(&term->scratch);
		if (term->place)
			outline_free(&term->place->outline);
		free(term->place);
	}
	vector_for_each(string, &filter->strings)
		buffer_free(string);
	word_visitor_free(&filter->words);
	outline_free(&filter->outline);
	vector_free(&filter->properties);
	vector_free(&filter->terms);
	vector_free(&filter->strings);
	free(filter);
}
