/* Evaluates the terms of a filter for one feature, in order. */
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

static void set_value(struct property *property, struct bytes json)
{
	value_of_json(&property->value, json, &property->scratch);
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
	const struct term *term = term_at(filter, number);

	return term->kind == TERM_PROPERTY ? &filter->properties.at[term->left].value
	                                   : &term->value;
}

void term_compute(const struct filter *filter, struct term *term)
{
	const struct value *left = value_of(filter, term->left);

	if (term->kind == TERM_ARITHMETIC) {
		term->value = value_calculate(left, term->operation, value_of(filter, term->right));
		return;
	}
	term->value.type = VALUE_NULL;
	if (left->type != VALUE_STRING)
		return;
	buffer_clear(&term->scratch);
	put_folded(&term->scratch, left->string, term->folding);
	if (!term->scratch.failed)
		term->value = (struct value){ VALUE_STRING, buffer_bytes(&term->scratch) };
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

static enum truth is_listed(const struct term *term, const struct value *value)
{
	if (value->type != term->list.at[0].type)
		return TRUTH_UNKNOWN;
	return truth_of(
		bsearch(value, term->list.at, term->list.count, sizeof(*value), value_sort_order));
}

static bool see_word(struct word_visitor *visitor, struct bytes word)
{
	struct filter *filter = container_of(visitor, struct filter, words);

	for_each_bit(i, filter->missing_words) {
		struct bytes rest = word;

		if (bytes_skip(&rest, filter->seeking->list.at[i].string))
			filter->missing_words &= ~BIT(i);
	}
	return !filter->missing_words;
}

static bool has_words(struct filter *filter, struct term *term, struct bytes feature)
{
	filter->words.word = see_word;
	filter->seeking = term;
	filter->missing_words = (uint32_t)((UINT64_C(1) << term->list.count) - 1);
	return !term->list.count || words_of_feature(&filter->words, feature);
}

static enum truth intersects(struct filter *filter, const struct place *place, struct bytes feature)
{
	struct bytes geometry = feature_geometry(feature);
	int64_t work = INT64_MAX;

	if (!geometry.size || geometry.data[0] == 'n')
		return TRUTH_UNKNOWN;
	if (place->is_bbox)
		return truth_of(window_meets_shape(&place->window, geometry));
	if (!filter->has_outline)
		filter->has_outline = outline_read(&filter->outline, geometry);
	return truth_of(filter->has_outline &&
	                outlines_within(&place->outline, &filter->outline, 0, &work));
}

static enum truth truth_at(const struct filter *filter, size_t number)
{
	return term_at(filter, number)->truth;
}

static enum truth evaluate(struct filter *filter, struct term *term, struct bytes feature)
{
	enum order order;

	switch (term->kind) {
	case TERM_FOLD:
	case TERM_ARITHMETIC:
		term_compute(filter, term);
		return TRUTH_UNKNOWN;
	case TERM_AND:
		return MIN(truth_at(filter, term->left), truth_at(filter, term->right));
	case TERM_OR:
		return MAX(truth_at(filter, term->left), truth_at(filter, term->right));
	case TERM_NOT:
		return TRUTH_TRUE - truth_at(filter, term->left);
	case TERM_IF_KNOWN:
		return truth_at(filter, term->right) == TRUTH_UNKNOWN
		               ? TRUTH_UNKNOWN
		               : truth_at(filter, term->left);
	case TERM_IS_NULL:
		return truth_of(value_of(filter, term->left)->type == VALUE_NULL);
	case TERM_COMPARE:
		order = value_compare(value_of(filter, term->left), value_of(filter, term->right),
		                      term->scale);
		return order ? truth_of(order & term->accepted) : TRUTH_UNKNOWN;
	case TERM_IN:
		return is_listed(term, value_of(filter, term->left));
	case TERM_LIKE:
		if (value_of(filter, term->left)->type != VALUE_STRING)
			return TRUTH_UNKNOWN;
		return truth_of(is_like(value_of(filter, term->left)->string,
		                        value_of(filter, term->right)->string));
	case TERM_WORDS:
		return truth_of(has_words(filter, term, feature));
	case TERM_INTERSECTS:
		return intersects(filter, term->place, feature);
	default:
		return truth_of(term->value.number != 0);
	}
}

bool filter_matches(struct filter *filter, struct bytes feature)
{
	uint8_t truth = TRUTH_FALSE;

	read_properties(filter, feature);
	filter->has_outline = false;
	vector_for_each(term, &filter->terms)
		truth = term->truth = (uint8_t)evaluate(filter, term, feature);
	return truth == TRUTH_TRUE;
}

static uint64_t cost_of(const struct filter *filter, const struct term *term)
{
	switch (term->kind) {
	case TERM_ARITHMETIC:
	case TERM_IS_NULL:
		return 1;
	case TERM_COMPARE:
		return term->scale == SCALE_VALUES ? 1 : 4;
	case TERM_FOLD:
		return 8;
	case TERM_IN:
		return 64 - (uint64_t)__builtin_clzll(term->list.count);
	case TERM_LIKE:
		return 4 + term_at(filter, term->right)->value.string.size;
	case TERM_WORDS:
		return 64 + 4 * term->list.count;
	case TERM_INTERSECTS:
		return 16 + term->place->outline.edges.count;
	default:
		return 0;
	}
}

uint64_t filter_cost(const struct filter *filter)
{
	/* Even terms that do next to nothing take time, if there are many. */
	uint64_t cost = filter->terms.count / 4;

	vector_for_each(term, &filter->terms)
		cost += cost_of(filter, term);
	return MAX(cost, 1);
}
