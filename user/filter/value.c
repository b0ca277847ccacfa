/* The values that a filter works on: reading them, comparing them, and arithmetic. */
#include "base/json_scan.h"
#include "base/text.h"
#include "filter/terms.h"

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

void value_of_json(struct value *value, struct bytes json, struct buffer *scratch)
{
	uint8_t first = json.size ? json.data[0] : 'n';

	if (first == '"')
		*value = (struct value){ VALUE_STRING, json_unquote(json, scratch) };
	else if (first == 't' || first == 'f')
		*value = (struct value){ VALUE_BOOLEAN, .number = first == 't' };
	else if (first == 'n')
		value->type = VALUE_NULL;
	else if (!value_of_number(value, json))
		value->type = VALUE_OTHER;
}

bool value_as_instant(const struct value *value, bool ignores_zone, struct instant *instant)
{
	const size_t to_seconds = strlen("2020-12-31T23:59:00"), zone = strlen("+02:00");
	struct bytes text = value->string;

	if (value->type != VALUE_STRING) {
		*instant = value->instant;
		return value->type == VALUE_INSTANT;
	}
	if (ignores_zone && text.size >= to_seconds + zone && text.data[text.size - 3] == ':')
		text.size -= zone;
	return instant_parse(instant, text);
}

static enum order order_of(int sign)
{
	return sign < 0 ? ORDER_LESS : sign ? ORDER_GREATER : ORDER_EQUAL;
}

static enum order compare_instants(const struct value *a, const struct value *b, bool by_clock)
{
	struct instant one, other;
	int64_t unit;

	if (!value_as_instant(a, by_clock, &one) || !value_as_instant(b, by_clock, &other))
		return ORDER_NONE;
	unit = !by_clock && (one.is_date || other.is_date) ? DAY_US : 1;
	return order_of(COMPARE(one.us / unit, other.us / unit));
}

enum order value_compare(const struct value *a, const struct value *b, enum scale scale)
{
	if (scale != SCALE_VALUES)
		return compare_instants(a, b, scale == SCALE_CLOCK);
	if (a->type != b->type || a->type == VALUE_NULL || a->type == VALUE_OTHER)
		return ORDER_NONE;
	if (a->type == VALUE_STRING)
		return order_of(bytes_compare(a->string, b->string));
	if (a->number == b->number && a->is_integer && b->is_integer)
		return order_of(COMPARE(a->magnitude, b->magnitude) * (a->number < 0 ? -1 : 1));
	return order_of(COMPARE(a->number, b->number));
}

int value_sort_order(const void *a, const void *b)
{
	enum order order = value_compare(a, b, SCALE_VALUES);

	return (order == ORDER_GREATER) - (order == ORDER_LESS);
}

static bool as_integer(const struct value *value, int64_t *integer)
{
	if (!value->is_integer || value->magnitude > INT64_MAX)
		return false;
	*integer = value->number < 0 ? -(int64_t)value->magnitude : (int64_t)value->magnitude;
	return true;
}

/* False if the result is not an integer of 64 bits. Neither operand is INT64_MIN. */
static bool calculate_exactly(int64_t a, char operation, int64_t b, int64_t *result)
{
	switch (operation) {
	case '+':
		return !__builtin_add_overflow(a, b, result);
	case '-':
		return !__builtin_sub_overflow(a, b, result);
	case '*':
		if (b && llabs(a) > INT64_MAX / llabs(b))
			return false;
		*result = a * b;
		return true;
	case '^':
		return false;
	default:
		if (!b || (operation == '/' && a % b))
			return false;
		*result = operation == '%' ? a % b : a / b;
		return true;
	}
}

static double calculate(double a, char operation, double b)
{
	switch (operation) {
	case '+':
		return a + b;
	case '-':
		return a - b;
	case '*':
		return a * b;
	case '^':
		return pow(a, b);
	case '%':
		return fmod(a, b);
	default:
		return b == 0 ? NAN : operation == '/' ? a / b : trunc(a / b);
	}
}

struct value value_calculate(const struct value *a, char operation, const struct value *b)
{
	int64_t one, other, exact;
	double number;

	if (a->type != VALUE_NUMBER || b->type != VALUE_NUMBER)
		return (struct value){ VALUE_NULL };
	if (as_integer(a, &one) && as_integer(b, &other) &&
	    calculate_exactly(one, operation, other, &exact))
		return (struct value){ VALUE_NUMBER, .number = (double)exact, .is_integer = true,
			               .magnitude =
			                       exact < 0 ? -(uint64_t)exact : (uint64_t)exact };
	number = calculate(a->number, operation, b->number);
	return (struct value){ isfinite(number) ? VALUE_NUMBER : VALUE_NULL, .number = number };
}
