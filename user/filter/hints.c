#include "filter/hints.h"

#include "base/text.h"
#include "filter/terms.h"

/* A little more than any rounding, so that a box at the antimeridian reaches its other side. */
#define BOX_MARGIN_DEGREES 1e-6

/* The first byte of a key. An index on disk holds these. */
enum tag {
	TAG_BOOLEAN = 1,
	TAG_NUMBER = 2,
	TAG_TEXT = 3,
	TAG_FOLDED = 4,
	TAG_INSTANT = 5,
	TAG_CLOCK = 6,
};

static struct hint_key integer_key(enum tag tag, uint64_t value)
{
	struct hint_key key = { 9, { (uint8_t)tag } };

	for (size_t i = 8; i; i--, value >>= 8)
		key.data[i] = (uint8_t)value;
	return key;
}

static uint64_t integer_in(const struct hint_key *key)
{
	uint64_t value = 0;

	for (size_t i = 1; i < key->size; i++)
		value = value << 8 | key->data[i];
	return value;
}

static struct hint_key number_key(enum tag tag, double number)
{
	double magnitude = fabs(number);
	uint64_t bits;

	memcpy(&bits, &magnitude, sizeof(bits));
	return integer_key(tag, number < 0 ? (UINT64_C(1) << 63) - bits : UINT64_C(1) << 63 | bits);
}

static struct hint_key text_key(enum tag tag, struct bytes text)
{
	struct hint_key key = { 1 + MIN(text.size, HINT_KEY_MAX_BYTES - 1), { (uint8_t)tag } };

	memcpy(key.data + 1, text.data, key.size - 1);
	return key;
}

/* Above every key that starts with this one, since UTF-8 has no byte 0xff. */
static struct hint_key past_prefix(struct hint_key key)
{
	key.data[key.size++] = 0xff;
	return key;
}

static bool key_of_value(struct hint_key *key, const struct value *value, enum key_form form,
                         struct buffer *scratch)
{
	struct instant instant;

	if (form == KEY_INSTANT || form == KEY_CLOCK) {
		if (!value_as_instant(value, form == KEY_CLOCK, &instant))
			return false;
		*key = integer_key(form == KEY_CLOCK ? TAG_CLOCK : TAG_INSTANT,
		                   (uint64_t)instant.us);
	} else if (value->type == VALUE_STRING && form == KEY_FOLDED) {
		buffer_clear(scratch);
		put_folded(scratch, value->string, FOLD_ALL);
		*key = text_key(TAG_FOLDED, buffer_bytes(scratch));
		return !scratch->failed;
	} else if (value->type == VALUE_STRING) {
		*key = text_key(TAG_TEXT, value->string);
	} else if (form == KEY_PLAIN &&
	           (value->type == VALUE_NUMBER || value->type == VALUE_BOOLEAN)) {
		*key = number_key(value->type == VALUE_NUMBER ? TAG_NUMBER : TAG_BOOLEAN,
		                  value->number);
	} else {
		return false;
	}
	return true;
}

bool hint_key_of(struct hint_key *key, struct bytes json, enum key_form form,
                 struct buffer *scratch)
{
	struct buffer unquoted = { 0 };
	struct value value;
	bool found;

	value_of_json(&value, json, &unquoted);
	found = !unquoted.failed && key_of_value(key, &value, form, scratch);
	scratch->failed |= unquoted.failed;
	buffer_free(&unquoted);
	return found;
}

void hint_free(struct hint *hint)
{
	for (struct hint *next; hint; hint = next) {
		next = hint->next;
		hint_free(hint->parts);
		free(hint);
	}
}

static struct hint *hint_new(struct hint model)
{
	struct hint *hint = malloc(sizeof(*hint));

	if (hint)
		*hint = model;
	return hint;
}

/* Two ranges of one field that must both hold are one range, which an index reads at once. */
static bool narrow(struct hint *range, const struct hint *other)
{
	if (range->kind != HINT_RANGE || other->kind != HINT_RANGE || range->form != other->form ||
	    !bytes_equal(range->field, other->field))
		return false;
	if (bytes_compare(hint_key_bytes(&other->low), hint_key_bytes(&range->low)) > 0)
		range->low = other->low;
	if (bytes_compare(hint_key_bytes(&other->high), hint_key_bytes(&range->high)) < 0)
		range->high = other->high;
	return true;
}

/* The hint as a list of parts for a new one of this kind. */
static struct hint *as_parts(struct hint *hint, enum hint_kind kind)
{
	struct hint *parts = hint->parts;

	if (hint->kind != kind)
		return hint;
	free(hint);
	return parts;
}

/* Takes over both. NULL stands for a condition that always holds. */
static struct hint *combine(enum hint_kind kind, struct hint *one, struct hint *other)
{
	struct hint *parts, *whole;

	if (!one || !other) {
		if (kind == HINT_ALL)
			return one ? one : other;
		hint_free(one);
		hint_free(other);
		return NULL;
	}
	parts = as_parts(one, kind);
	for (struct hint *part = as_parts(other, kind), *next; part; part = next) {
		struct hint *same = kind == HINT_ALL ? parts : NULL;

		next = part->next;
		while (same && !narrow(same, part))
			same = same->next;
		if (same) {
			free(part);
		} else {
			part->next = parts;
			parts = part;
		}
	}
	if (!parts->next)
		return parts;
	whole = hint_new((struct hint){ kind, parts });
	if (!whole)
		hint_free(parts);
	return whole;
}

/* Starts a range on the field that a term reads; false if it is not a field, folded or plain. */
static bool start_range(struct hint *range, const struct filter *filter, const struct term *term)
{
	const struct property *property;

	*range = (struct hint){ HINT_RANGE, .field = LITERAL("") };
	for (; term->kind == TERM_FOLD; term = term_at(filter, term->left))
		range->form = KEY_FOLDED;
	if (term->kind != TERM_PROPERTY)
		return false;
	property = &filter->properties.at[term->left];
	if (property->source == SOURCE_FIELD)
		range->field = buffer_bytes(&property->name);
	return property->source != SOURCE_GEOMETRY;
}

static bool set_only_key(struct hint *range, const struct value *value)
{
	struct buffer scratch = { 0 };
	bool found = key_of_value(&range->low, value, range->form, &scratch);

	buffer_free(&scratch);
	range->high = range->low;
	return found;
}

/* Leaves out the value itself, where no other value has its key. */
static void exclude_ends(struct hint *range, const struct value *value)
{
	enum tag tag = range->low.data[0];

	if (tag == TAG_TEXT && range->low.size < HINT_KEY_MAX_BYTES) {
		range->low.data[range->low.size++] = 0;
	} else if (tag == TAG_BOOLEAN || (tag == TAG_NUMBER && fabs(value->number) < 0x1p53)) {
		range->low = integer_key(tag, integer_in(&range->low) + 1);
		range->high = integer_key(tag, integer_in(&range->high) - 1);
	}
}

static struct hint *hint_of_comparison(const struct filter *filter, const struct term *term,
                                       unsigned accepted)
{
	const struct term *field = term_at(filter, term->left),
			  *literal = term_at(filter, term->right);
	bool below = accepted & ORDER_LESS, above = accepted & ORDER_GREATER;
	struct hint range;
	uint8_t tag;

	if (field->kind == TERM_LITERAL) {
		literal = field;
		field = term_at(filter, term->right);
		below = accepted & ORDER_GREATER;
		above = accepted & ORDER_LESS;
	}
	if (literal->kind != TERM_LITERAL || (below && above) ||
	    !start_range(&range, filter, field))
		return NULL;
	if (range.form == KEY_FOLDED && (below || above || term->scale != SCALE_VALUES))
		return NULL;
	if (term->scale != SCALE_VALUES)
		range.form = term->scale == SCALE_CLOCK ? KEY_CLOCK : KEY_INSTANT;
	if (!set_only_key(&range, &literal->value))
		return NULL;
	tag = range.low.data[0];
	if (range.form == KEY_INSTANT && literal->value.instant.is_date)
		range.high = integer_key(tag, integer_in(&range.high) + DAY_US - 1);
	if (!(accepted & ORDER_EQUAL))
		exclude_ends(&range, &literal->value);
	if (below)
		range.low = (struct hint_key){ 1, { tag } };
	if (above)
		range.high = tag == TAG_TEXT ? past_prefix(text_key(TAG_TEXT, LITERAL("")))
		                             : integer_key(tag, UINT64_MAX);
	return hint_new(range);
}

static struct hint *hint_of_list(const struct filter *filter, const struct term *term)
{
	struct hint *any = NULL, range;

	if (!start_range(&range, filter, term_at(filter, term->left)))
		return NULL;
	vector_for_each(value, &term->list) {
		struct hint *one = set_only_key(&range, value) ? hint_new(range) : NULL;

		any = any ? combine(HINT_ANY, any, one) : one;
		if (!any)
			break;
	}
	return any;
}

static struct hint *hint_of_pattern(const struct filter *filter, const struct term *term)
{
	struct value prefix = term_at(filter, term->right)->value;
	size_t size = 0, whole = prefix.string.size;
	struct hint range;

	while (size < whole && !strchr("%_\\", prefix.string.data[size]))
		size++;
	prefix.string.size = size;
	if (!size || !utf8_valid(prefix.string) ||
	    !start_range(&range, filter, term_at(filter, term->left)) ||
	    !set_only_key(&range, &prefix))
		return NULL;
	if (size < whole)
		range.high = past_prefix(range.low);
	return hint_new(range);
}

static struct hint *hint_of_words(const struct term *term)
{
	struct hint *all = NULL;

	vector_for_each(word, &term->list) {
		struct hint hint = { HINT_WORD, .low.size = word->string.size };

		memcpy(hint.low.data, word->string.data, word->string.size);
		hint.high = past_prefix(hint.low);
		all = combine(HINT_ALL, all, hint_new(hint));
	}
	return all;
}

static struct hint *hint_of_place(const struct place *place)
{
	struct rect box = place->bounds;

	if (!place->is_bbox) {
		box.west -= BOX_MARGIN_DEGREES;
		box.east += BOX_MARGIN_DEGREES;
	}
	return hint_new((struct hint){ HINT_BOX, .box = box });
}

/* What holds of a feature for which the term is true, or else of one for which it is false. */
static struct hint *hint_of(const struct filter *filter, size_t number, bool is_true)
{
	const struct term *term = term_at(filter, number);
	struct hint *left;

	switch (term->kind) {
	case TERM_AND:
	case TERM_OR:
		left = hint_of(filter, term->left, is_true);
		return combine((term->kind == TERM_AND) == is_true ? HINT_ALL : HINT_ANY, left,
		               hint_of(filter, term->right, is_true));
	case TERM_NOT:
		return hint_of(filter, term->left, !is_true);
	case TERM_IF_KNOWN:
		return hint_of(filter, term->left, is_true);
	case TERM_COMPARE:
		return hint_of_comparison(filter, term, is_true ? term->accepted : ~term->accepted);
	case TERM_IN:
		return is_true ? hint_of_list(filter, term) : NULL;
	case TERM_LIKE:
		return is_true ? hint_of_pattern(filter, term) : NULL;
	case TERM_WORDS:
		return is_true ? hint_of_words(term) : NULL;
	case TERM_INTERSECTS:
		return is_true ? hint_of_place(term->place) : NULL;
	default:
		return NULL;
	}
}

/*
 * A date equals every time of its day, but its key is midnight. So a range that starts within a day
 * needs that key too. This comes last, so as not to keep ranges from being narrowed.
 */
static struct hint *admit_dates(struct hint *hint)
{
	struct hint *whole = NULL, midnight = *hint;
	uint64_t low_us = integer_in(&hint->low);

	if (hint->kind == HINT_RANGE && hint->form == KEY_INSTANT && low_us % DAY_US) {
		midnight.low = midnight.high = integer_key(TAG_INSTANT, low_us - low_us % DAY_US);
		return combine(HINT_ANY, hint, hint_new(midnight));
	}
	if (!hint->parts)
		return hint;
	for (struct hint *part = hint->parts, *next; part; part = next) {
		bool is_first = part == hint->parts;

		next = part->next;
		part->next = NULL;
		part = admit_dates(part);
		whole = is_first ? part : combine(hint->kind, whole, part);
		hint->parts = NULL;
	}
	free(hint);
	return whole;
}

struct hint *filter_hints(const struct filter *filter)
{
	struct hint *hint = hint_of(filter, filter->terms.count, true);

	return hint ? admit_dates(hint) : NULL;
}
