/* Parses the conditions of a filter, and AND, OR and NOT. parser.h has the conventions. */
#include "filter/operands.h"
#include "filter/spatial.h"
#include "filter/temporal.h"

/*
 * GDAL leaves off the end of a time: '2020-01-05T', '2020-01-05T10Z' or '2020-01-05T10:30Z'. Any
 * other text is compared as text, even with a date field, since released filters rely on that.
 */
static bool read_gdal_time(struct value *literal)
{
	char whole[] = "0000-00-00T00:00:00";
	struct bytes text = literal->string;
	struct instant instant;

	if ((text.size == strlen("2020-01-05T10Z") || text.size == strlen("2020-01-05T10:30Z")) &&
	    text.data[text.size - 1] == 'Z')
		text.size--;
	else if (text.size != strlen("2020-01-05T") || text.data[text.size - 1] != 'T')
		return false;
	memcpy(whole, text.data, text.size);
	if (!instant_parse(&instant, bytes_of(whole)))
		return false;
	*literal = (struct value){ VALUE_INSTANT, .instant = instant };
	return true;
}

/* How two operands are to be compared. It may change the type of a literal on the right. */
static enum scale reconcile(struct parser *parser, struct operand left, struct operand right)
{
	static const char *const mismatches[] = {
		[VALUE_BOOLEAN] = "TRUE or FALSE was expected",
		[VALUE_NUMBER] = "it is compared with a number, and is not one",
		[VALUE_STRING] = "it is compared with text, which goes in single quotes",
		[VALUE_OTHER] = "what it is compared with takes only IS NULL",
	};
	struct value *first = operand_literal(parser, left),
		     *second = operand_literal(parser, right);
	enum field_type field = operand_field_type(parser, left);
	enum value_type one, other;

	if (second && (field == FIELD_DATE || field == FIELD_DATE_TIME) && read_gdal_time(second))
		return SCALE_CLOCK;
	/* GDAL has no TRUE and FALSE. */
	if (second && field == FIELD_BOOLEAN && second->is_integer &&
	    (second->number == 0 || second->number == 1))
		second->type = VALUE_BOOLEAN;
	one = operand_type(parser, left);
	other = operand_type(parser, right);
	if (one == VALUE_OTHER || (one && other && one != other))
		parser_refuse_at(parser, right.token, mismatches[one]);
	return (first && first->type == VALUE_INSTANT) || (second && second->type == VALUE_INSTANT)
	               ? SCALE_TIME
	               : SCALE_VALUES;
}

static size_t parse_comparison(struct parser *parser, struct operand left, unsigned accepted)
{
	struct operand right = operand_parse(parser);

	return parser_add(parser, (struct term){ TERM_COMPARE, left.term, right.term, accepted,
	                                         reconcile(parser, left, right) });
}

static size_t parse_like(struct parser *parser, struct operand left, bool ignores_case)
{
	enum value_type type = operand_type(parser, left);
	const struct value *literal;
	struct operand pattern;

	if (type && type != VALUE_STRING)
		return parser_refuse_at(parser, left.token, "LIKE is for text");
	if (ignores_case)
		left.term = operand_fold(parser, left, FOLD_SIMPLE_CASE);
	pattern = operand_parse(parser);
	literal = operand_literal(parser, pattern);
	if (!literal || literal->type != VALUE_STRING ||
	    literal->string.size > FILTER_PATTERN_MAX_BYTES)
		return parser_refuse_at(
			parser, pattern.token,
			"a pattern in single quotes was expected, of at most 256 bytes");
	if (ignores_case)
		pattern.term = operand_fold(parser, pattern, FOLD_SIMPLE_CASE);
	return parser_join(parser, TERM_LIKE, left.term, pattern.term);
}

static size_t parse_between(struct parser *parser, struct operand left)
{
	size_t low = parse_comparison(parser, left, ORDER_GREATER | ORDER_EQUAL);

	if (!parser_take(parser, "AND"))
		return parser_refuse(parser, "AND was expected");
	return parser_join(parser, TERM_AND, low,
	                   parse_comparison(parser, left, ORDER_LESS | ORDER_EQUAL));
}

/* A huge fraction is left out, since it can equal two integers that differ. */
static bool fits_list(const struct term *list, const struct value *literal)
{
	return literal && (!list->list.count || list->list.at[0].type == literal->type) &&
	       (literal->is_integer || fabs(literal->number) < 0x1p53);
}

/* Literals of one type go into a sorted list. Anything else is compared on its own. */
static size_t parse_list(struct parser *parser, struct operand left)
{
	struct term list = { TERM_IN, left.term };
	size_t any = 0, term;

	parser_expect(parser, "(");
	do {
		struct operand right = operand_parse(parser);
		enum scale scale = reconcile(parser, left, right);
		const struct value *literal = operand_literal(parser, right);

		if (scale != SCALE_VALUES || !fits_list(&list, literal)) {
			term = parser_add(parser, (struct term){ TERM_COMPARE, left.term,
			                                         right.term, ORDER_EQUAL, scale });
			any = any ? parser_join(parser, TERM_OR, any, term) : term;
		} else if (list.list.count < FILTER_MAX_LIST && vector_push(&list.list, *literal)) {
			parser->filter->terms.count--;
		} else {
			parser_refuse_at(parser, right.token,
			                 "the list has more than 16384 values");
		}
	} while (!parser->error->character && parser_take(parser, ","));
	if (!parser_take(parser, ")"))
		any = parser_refuse(parser, "a comma or a ) was expected");
	if (!list.list.count)
		return any;
	qsort(list.list.at, list.list.count, sizeof(struct value), value_sort_order);
	term = parser_add(parser, list);
	if (!term)
		vector_free(&list.list);
	return any ? parser_join(parser, TERM_OR, any, term) : term;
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
	struct operand left = operand_parse(parser);
	bool is_null, negated;
	size_t term;

	for (size_t i = 0; i < ARRAY_SIZE(comparisons); i++)
		if (parser_take(parser, comparisons[i].sign))
			return parse_comparison(parser, left, comparisons[i].accepted);
	is_null = parser_take(parser, "IS");
	negated = parser_take(parser, "NOT");
	if (is_null)
		term = parser_take(parser, "NULL") ? parser_join(parser, TERM_IS_NULL, left.term, 0)
		                                   : parser_refuse(parser, "NULL was expected");
	else if (parser_take(parser, "LIKE"))
		term = parse_like(parser, left, false);
	else if (parser_take(parser, "ILIKE"))
		term = parse_like(parser, left, true);
	else if (parser_take(parser, "BETWEEN"))
		term = parse_between(parser, left);
	else if (parser_take(parser, "IN"))
		term = parse_list(parser, left);
	else if (!negated && operand_literal(parser, left) &&
	         operand_type(parser, left) == VALUE_BOOLEAN)
		term = left.term;
	else
		term = parser_refuse(parser,
		                     "a comparison, LIKE, IN, BETWEEN or IS NULL was expected");
	return negated ? parser_join(parser, TERM_NOT, term, 0) : term;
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
		return !parser_refuse(taker->parser, "there are more than 32 words");
	put_bytes(&copy, word);
	value.string = parser_keep(taker->parser, copy);
	visitor->failed |= !vector_push(&taker->term->list, value);
	return false;
}

static size_t parse_words(struct parser *parser)
{
	size_t term = parser->token.kind == TOKEN_STRING
	                      ? parser_join(parser, TERM_WORDS, 0, 0)
	                      : parser_refuse(parser, "words in single quotes were expected");
	struct word_taker taker = { { take_word }, parser };

	if (!term)
		return 0;
	taker.term = term_at(parser->filter, term);
	words_of_query(&taker.visitor, parser_unquote(parser, parser->token));
	word_visitor_free(&taker.visitor);
	if (taker.visitor.failed)
		return parser_refuse(parser, "out of memory");
	parser_advance(parser);
	return parser_expect(parser, ")") ? term : 0;
}

/* Whether the bracket that is next starts an operand, as in (a + b) / 2 > c, and not a condition.
 */
static bool opens_operand(const struct parser *parser)
{
	static const char *const keywords[] = {
		"IS", "NOT", "LIKE", "ILIKE", "BETWEEN", "IN", "DIV"
	};
	struct bytes rest = parser->rest;
	struct token token;

	for (size_t open = 1; open && rest.size;) {
		token = token_take(&rest);
		open += token_is(token, "(");
		open -= token_is(token, ")");
	}
	token = token_take(&rest);
	for (size_t i = 0; i < ARRAY_SIZE(keywords); i++)
		if (token_is(token, keywords[i]))
			return true;
	return token.kind == TOKEN_SIGN && strchr("=<>!+-*/%^", token.text.data[0]);
}

static size_t parse_or(struct parser *parser);

static size_t parse_factor(struct parser *parser)
{
	size_t term;

	if (parser_take_call(parser, "WORDS"))
		return parse_words(parser);
	if (spatial_parse(parser, &term) || temporal_parse(parser, &term))
		return term;
	if (!token_is(parser->token, "NOT") &&
	    (!token_is(parser->token, "(") || opens_operand(parser)))
		return parse_predicate(parser);
	if (!parser_descend(parser))
		return 0;
	if (token_is(parser_advance(parser), "NOT")) {
		term = parser_join(parser, TERM_NOT, parse_factor(parser), 0);
	} else {
		term = parse_or(parser);
		if (!parser_take(parser, ")"))
			term = parser_refuse(parser, "AND, OR or a ) was expected");
	}
	parser->depth--;
	return term;
}

static size_t parse_and(struct parser *parser)
{
	size_t all = parse_factor(parser);

	while (all && parser_take(parser, "AND"))
		all = parser_join(parser, TERM_AND, all, parse_factor(parser));
	return all;
}

static size_t parse_or(struct parser *parser)
{
	size_t any = parse_and(parser);

	while (any && parser_take(parser, "OR"))
		any = parser_join(parser, TERM_OR, any, parse_and(parser));
	return any;
}

struct filter *filter_parse(struct bytes text, const struct description *description,
                            struct filter_error *error)
{
	struct parser parser = { calloc(1, sizeof(struct filter)), description, error, text, text };

	*error = (struct filter_error){ 0 };
	parser_advance(&parser);
	if (!parser.filter)
		parser_refuse(&parser, "out of memory");
	else if (parse_or(&parser) && parser.token.kind != TOKEN_END)
		parser_refuse(&parser, "AND or OR was expected");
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
