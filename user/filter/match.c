#include "base/json_scan.h"
#include "base/text.h"
#include "filter/terms.h"
#include "tree/feature.h"

/* In this order AND is the least of two, and OR the greatest. */
enum truth {
	TRUTH_FALSE,
	TRUTH_UNKNOWN,
	TRUTH_TRUE,
};

bool value_of_number(struct value *value, struct bytes text)
{
	*value = (struct value){ VALUE_NUMBER };
	if (!parse_number(text, &value->number))
		return false;
	if (!bytes_skip(&text, LITERAL("-")))
		bytes_skip(&text, LITERAL("+"));
	value->is_integer =
		parse_unsigned(text, &value->magnitude) && value->magnitude < UINT64_MAX;
	return true;
}

static void set_value(struct property *property, struct bytes json)
{
	uint8_t first = json.size ? json.data[0] : 'n';
	struct value *value = &property->value;

	if (first == '"')
		*value = (struct value){ VALUE_STRING, json_unquote(json, &property->scratch) };
	else if (first == 't' || first == 'f')
		*value = (struct value){ VALUE_BOOLEAN, .number = first == 't' };
	else if (first == 'n')
		value->type = VALUE_NULL;
	else if (!value_of_number(value, json))
		value->type = VALUE_OTHER;
}

static void read_properties(struct filter *filter, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, json;
	size_t wanted = 0;

	vector_for_each(property, &filter->properties) {
		wanted += property->source == SOURCE_FIELD;
		set_value(property, property->source == SOURCE_ID ? feature_id(feature)
		                    : property->source == SOURCE_GEOMETRY
		                            ? feature_geometry(feature)
		                            : LITERAL(""));
	}
	while (wanted && json_next_member(&rest, &name, &json)) {
		vector_for_each(property, &filter->properties) {
			if (property->source == SOURCE_FIELD &&
			    bytes_equal(name, buffer_bytes(&property->name))) {
				set_value(property, json);
				wanted--;
				break;
			}
		}
	}
}

static const struct value *value_of(const struct filter *filter, size_t number)
{
	const struct term *term = &filter->terms.at[number - 1];

	return term->kind == TERM_PROPERTY ? &filter->properties.at[term->left].value
	                                   : &term->literal;
}

static bool as_instant(const struct value *value, struct instant *instant)
{
	*instant = value->instant;
	return value->type == VALUE_INSTANT ||
	       (value->type == VALUE_STRING && instant_parse(instant, value->string));
}

static enum order order_of(int sign)
{
	return sign < 0 ? ORDER_LESS : sign ? ORDER_GREATER : ORDER_EQUAL;
}

static enum order compare_instants(const struct value *a, const struct value *b)
{
	struct instant one, other;
	int64_t unit;

	if (!as_instant(a, &one) || !as_instant(b, &other))
		return ORDER_NONE;
	unit = one.is_date || other.is_date ? DAY_US : 1;
	return order_of(COMPARE(one.us / unit, other.us / unit));
}

static enum order compare(const struct value *a, const struct value *b)
{
	if (a->type == VALUE_INSTANT || b->type == VALUE_INSTANT)
		return compare_instants(a, b);
	if (a->type != b->type || a->type == VALUE_NULL || a->type == VALUE_OTHER)
		return ORDER_NONE;
	if (a->type == VALUE_STRING)
		return order_of(bytes_compare(a->string, b->string));
	if (a->number == b->number && a->is_integer && b->is_integer)
		return order_of(COMPARE(a->magnitude, b->magnitude) * (a->number < 0 ? -1 : 1));
	return order_of(COMPARE(a->number, b->number));
}

static struct bytes past_character(struct bytes text)
{
	size_t length = utf8_length(text);

	length += !length;
	return BYTES(text.data + length, text.size - length);
}

/* Takes one element of a pattern, other than %, and the character that it matches. */
static bool take_match(struct bytes *text, struct bytes *pattern)
{
	if (bytes_skip(pattern, LITERAL("_"))) {
		*text = past_character(*text);
		return true;
	}
	if (pattern->size > 1)
		bytes_skip(pattern, LITERAL("\\"));
	return pattern->size && bytes_skip(text, BYTES(pattern->data, 1)) &&
	       bytes_skip(pattern, BYTES(pattern->data, 1));
}

/* Only the last % is ever taken back, so no pattern takes more than the product of the lengths. */
static bool is_like(struct bytes text, struct bytes pattern)
{
	struct bytes retry_text = { 0 }, retry_pattern = { 0 };

	while (text.size) {
		if (bytes_skip(&pattern, LITERAL("%"))) {
			retry_text = text;
			retry_pattern = pattern;
		} else if (!take_match(&text, &pattern)) {
			if (!retry_text.size)
				return false;
			text = retry_text = past_character(retry_text);
			pattern = retry_pattern;
		}
	}
	while (bytes_skip(&pattern, LITERAL("%")))
		continue;
	return !pattern.size;
}

static enum truth truth_of(bool holds)
{
	return holds ? TRUTH_TRUE : TRUTH_FALSE;
}

static enum truth evaluate(const struct filter *filter, const struct term *term)
{
	const struct term *terms = filter->terms.at;
	enum order order;

	switch (term->kind) {
	case TERM_AND:
		return MIN(terms[term->left - 1].truth, terms[term->right - 1].truth);
	case TERM_OR:
		return MAX(terms[term->left - 1].truth, terms[term->right - 1].truth);
	case TERM_NOT:
		return TRUTH_TRUE - terms[term->left - 1].truth;
	case TERM_IS_NULL:
		return truth_of(value_of(filter, term->left)->type == VALUE_NULL);
	case TERM_COMPARE:
		order = compare(value_of(filter, term->left), value_of(filter, term->right));
		return order ? truth_of(order & term->accepted) : TRUTH_UNKNOWN;
	case TERM_LIKE:
		if (value_of(filter, term->left)->type != VALUE_STRING)
			return TRUTH_UNKNOWN;
		return truth_of(is_like(value_of(filter, term->left)->string,
		                        value_of(filter, term->right)->string));
	default:
		return truth_of(term->literal.number != 0);
	}
}

bool filter_matches(struct filter *filter, struct bytes feature)
{
	uint8_t truth = TRUTH_FALSE;

	read_properties(filter, feature);
	vector_for_each(term, &filter->terms)
		truth = term->truth = (uint8_t)evaluate(filter, term);
	return truth == TRUTH_TRUE;
}
