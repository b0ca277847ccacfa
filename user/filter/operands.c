#include "filter/operands.h"

#include "base/text.h"

struct value *operand_literal(const struct parser *parser, struct operand operand)
{
	struct term *term = operand.term ? term_at(parser->filter, operand.term) : NULL;

	return term && term->kind == TERM_LITERAL ? &term->value : NULL;
}

enum field_type operand_field_type(const struct parser *parser, struct operand operand)
{
	const struct term *term = operand.term ? term_at(parser->filter, operand.term) : NULL;

	return term && term->kind == TERM_PROPERTY ? parser->filter->properties.at[term->left].type
	                                           : FIELD_ANY;
}

enum value_type operand_type(const struct parser *parser, struct operand operand)
{
	static const enum value_type types[] = {
		[FIELD_BOOLEAN] = VALUE_BOOLEAN, [FIELD_INTEGER] = VALUE_NUMBER,
		[FIELD_NUMBER] = VALUE_NUMBER,   [FIELD_STRING] = VALUE_STRING,
		[FIELD_DATE] = VALUE_STRING,     [FIELD_DATE_TIME] = VALUE_STRING,
		[FIELD_ARRAY] = VALUE_OTHER,     [FIELD_OBJECT] = VALUE_OTHER,
	};
	const struct term *term = operand.term ? term_at(parser->filter, operand.term) : NULL;

	if (!term || term->kind == TERM_PROPERTY)
		return types[operand_field_type(parser, operand)];
	if (term->kind == TERM_ARITHMETIC)
		return VALUE_NUMBER;
	return term->kind == TERM_FOLD || term->value.type == VALUE_INSTANT ? VALUE_STRING
	                                                                    : term->value.type;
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
	struct bytes name = parser_unquote(parser, token);
	struct filter *filter = parser->filter;
	struct property property = { 0 };
	size_t index = 0;

	if (!describe(parser->description, name, &property))
		return parser_refuse_at(
			parser, token,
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
	return index < filter->properties.count ? parser_join(parser, TERM_PROPERTY, index, 0)
	                                        : parser_refuse(parser, "out of memory");
}

/* Adds a function or an operation. One on literals is worked out now, and takes their place. */
static size_t add_computed(struct parser *parser, struct term term, struct token token)
{
	struct filter *filter = parser->filter;

	if (parser->error->character)
		return 0;
	if (term_at(filter, term.left)->kind != TERM_LITERAL ||
	    (term.right && term_at(filter, term.right)->kind != TERM_LITERAL))
		return parser_add(parser, term);
	term_compute(filter, &term);
	if (term.kind == TERM_FOLD)
		parser_keep(parser, term.scratch);
	if (term.value.type == VALUE_NULL)
		return parser_refuse_at(parser, token,
		                        term.kind == TERM_FOLD
		                                ? "text was expected"
		                                : "the result is not a finite number");
	filter->terms.count -= term.right ? 2 : 1;
	return parser_add(parser, (struct term){ TERM_LITERAL, .value = term.value });
}

size_t operand_fold(struct parser *parser, struct operand operand, enum folding folding)
{
	enum value_type type = operand_type(parser, operand);

	if (type && type != VALUE_STRING)
		return parser_refuse_at(parser, operand.token, "text was expected");
	return add_computed(parser, (struct term){ TERM_FOLD, operand.term, .folding = folding },
	                    operand.token);
}

static size_t add_operation(struct parser *parser, struct operand left, char operation,
                            struct operand right)
{
	enum value_type one = operand_type(parser, left), other = operand_type(parser, right);

	if (one && one != VALUE_NUMBER)
		return parser_refuse_at(parser, left.token, "arithmetic is for numbers");
	if (other && other != VALUE_NUMBER)
		return parser_refuse_at(parser, right.token, "arithmetic is for numbers");
	return add_computed(
		parser,
		(struct term){ TERM_ARITHMETIC, left.term, right.term, .operation = operation },
		right.token);
}

static size_t parse_instant(struct parser *parser, bool is_date)
{
	struct term term = { .value.type = VALUE_INSTANT };

	if (parser->token.kind != TOKEN_STRING ||
	    !instant_parse(&term.value.instant, parser_unquote(parser, parser->token)) ||
	    term.value.instant.is_date != is_date)
		return parser_refuse(
			parser, is_date ? "a date such as '2020-12-31' was expected"
					: "a time such as '2020-12-31T23:59:00Z' was expected");
	parser_advance(parser);
	return parser_add(parser, term);
}

/* A function, or anything in brackets. */
static size_t parse_bracketed(struct parser *parser)
{
	size_t term;

	if (!parser_descend(parser))
		return 0;
	if (parser_take(parser, "("))
		term = operand_parse(parser).term;
	else if (parser_take_call(parser, "DATE"))
		term = parse_instant(parser, true);
	else if (parser_take_call(parser, "TIMESTAMP"))
		term = parse_instant(parser, false);
	else if (parser_take_call(parser, "CASEI"))
		term = operand_fold(parser, operand_parse(parser), FOLD_CASE);
	else if (parser_take_call(parser, "ACCENTI"))
		term = operand_fold(parser, operand_parse(parser), FOLD_ACCENTS);
	else
		term = parser_refuse(parser,
		                     "this function is not supported here; there are CASEI, "
		                     "ACCENTI, DATE and TIMESTAMP for values, and S_INTERSECTS, "
		                     "S_DISJOINT, the T_ functions and WORDS for conditions");
	parser->depth--;
	return parser_expect(parser, ")") ? term : 0;
}

static size_t parse_value(struct parser *parser)
{
	struct term term = { TERM_LITERAL };
	struct token token = parser->token;

	if (token_is(token, "(") || parser_sees_call(parser))
		return parse_bracketed(parser);
	parser_advance(parser);
	if (token.kind == TOKEN_STRING)
		term.value = (struct value){ VALUE_STRING, parser_unquote(parser, token) };
	else if (token_is(token, "TRUE") || token_is(token, "FALSE"))
		term.value = (struct value){ VALUE_BOOLEAN, .number = token_is(token, "TRUE") };
	else if (token_is(token, "NULL"))
		return parser_refuse_at(parser, token, "nothing equals NULL; write IS NULL");
	else if (token.kind == TOKEN_WORD || token.kind == TOKEN_NAME)
		return add_property(parser, token);
	else if (token.kind != TOKEN_NUMBER || !value_of_number(&term.value, token.text))
		return parser_refuse_at(parser, token,
		                        "a field, a number or a 'text' was expected");
	return parser_add(parser, term);
}

/* As in the standard's grammar, a sign binds tighter than a power: -2^2 is 4. */
static struct operand parse_signed(struct parser *parser)
{
	struct operand operand = { .token = parser->token }, factor = operand;
	bool is_negative = parser_take(parser, "-"),
	     has_sign = is_negative || parser_take(parser, "+");
	struct term one = { .value = { VALUE_NUMBER, .number = is_negative ? -1 : 1, .magnitude = 1,
		                       .is_integer = true } };
	struct value *literal;

	operand.term = parse_value(parser);
	literal = operand_literal(parser, operand);
	if (has_sign && literal && literal->type == VALUE_NUMBER) {
		literal->number *= one.value.number;
	} else if (has_sign) {
		factor.term = parser_add(parser, one);
		operand.term = add_operation(parser, operand, '*', factor);
	}
	return operand;
}

/* Takes one of these operators, if it is next, and returns it; d stands for DIV. */
static char take_operator(struct parser *parser, const char *operators)
{
	for (; *operators; operators++)
		if (parser_take(parser,
		                *operators == 'd' ? "DIV" : (const char[]){ *operators, 0 }))
			break;
	return *operators;
}

static struct operand parse_operations(struct parser *parser, size_t level)
{
	static const char *const loosest_first[] = { "+-", "*/%d", "^" };
	struct operand left;
	char operation;

	if (level == ARRAY_SIZE(loosest_first))
		return parse_signed(parser);
	left = parse_operations(parser, level + 1);
	while (left.term && (operation = take_operator(parser, loosest_first[level])))
		left.term =
			add_operation(parser, left, operation, parse_operations(parser, level + 1));
	return left;
}

struct operand operand_parse(struct parser *parser)
{
	return parse_operations(parser, 0);
}
