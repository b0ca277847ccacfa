#include "base/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	NUMBER_MAX_CHARS = 128
};

/* Every power of ten that a double holds exactly. */
static const double exact_powers[] = { 1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
	                               1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
	                               1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22 };

static bool is_digit(uint8_t c)
{
	return c >= '0' && c <= '9';
}

static size_t scan_digits(struct bytes text, size_t *at, uint64_t *value)
{
	size_t first = *at;

	for (; *at < text.size && is_digit(text.data[*at]); ++*at)
		*value = *value * 10 + (uint64_t)(text.data[*at] - '0');
	return *at - first;
}

static bool scan_either(struct bytes text, size_t *at, uint8_t one, uint8_t other)
{
	if (*at >= text.size || (text.data[*at] != one && text.data[*at] != other))
		return false;
	++*at;
	return true;
}

bool scan_number(struct bytes *text, double *value)
{
	uint64_t mantissa = 0, exponent = 0;
	size_t at = 0, digits, decimals = 0;
	char copy[NUMBER_MAX_CHARS];
	bool scaled;

	scan_either(*text, &at, '-', '+');
	digits = scan_digits(*text, &at, &mantissa);
	if (scan_either(*text, &at, '.', '.'))
		decimals = scan_digits(*text, &at, &mantissa);
	if (!digits && !decimals)
		return false;
	scaled = scan_either(*text, &at, 'e', 'E');
	if (scaled) {
		scan_either(*text, &at, '-', '+');
		if (!scan_digits(*text, &at, &exponent))
			return false;
	}
	if (!scaled && digits + decimals <= 19 && mantissa <= UINT64_C(1) << 53) {
		/* Both operands are exact, so the one division rounds correctly. */
		*value = (double)mantissa / exact_powers[decimals];
		if (text->data[0] == '-')
			*value = -*value;
	} else {
		if (at >= sizeof(copy))
			return false;
		memcpy(copy, text->data, at);
		copy[at] = '\0';
		*value = strtod(copy, NULL);
	}
	*text = BYTES(text->data + at, text->size - at);
	return isfinite(*value);
}

bool parse_number(struct bytes text, double *value)
{
	return scan_number(&text, value) && !text.size;
}

bool parse_unsigned(struct bytes text, uint64_t *value)
{
	*value = 0;
	for (size_t i = 0; i < text.size; i++) {
		if (!is_digit(text.data[i]))
			return false;
		if (__builtin_mul_overflow(*value, 10, value) ||
		    __builtin_add_overflow(*value, text.data[i] - '0', value))
			*value = UINT64_MAX;
	}
	return text.size > 0;
}

size_t parse_numbers(struct bytes text, double *values, size_t max)
{
	for (size_t count = 0; count < max;) {
		while (bytes_skip(&text, LITERAL(" ")))
			continue;
		if (!scan_number(&text, &values[count++]))
			break;
		if (!text.size)
			return count;
		if (!bytes_skip(&text, LITERAL(",")))
			break;
	}
	return 0;
}

size_t utf8_length(struct bytes text)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	uint32_t code;
	size_t length;

	if (!text.size || text.data[0] < 0x80)
		return text.size ? 1 : 0;
	length = (size_t)__builtin_clz(~((uint32_t)text.data[0] << 24));
	if (length < 2 || length > 4 || length > text.size)
		return 0;
	code = text.data[0] & (0x7fU >> length);
	for (size_t i = 1; i < length; i++) {
		if ((text.data[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text.data[i] & 0x3fU);
	}
	if (code < least[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000))
		return 0;
	return length;
}

/* Takes one character off `text`. A stray byte is taken alone, and `*valid` is then false. */
static struct bytes take_character(struct bytes *text, bool *valid)
{
	size_t length = utf8_length(*text);
	struct bytes character = { text->data, length ? length : 1 };

	*valid = length;
	*text = BYTES(text->data + character.size, text->size - character.size);
	return character;
}

bool utf8_valid(struct bytes text)
{
	bool valid = true;

	while (text.size && valid)
		take_character(&text, &valid);
	return valid;
}

void put_unsigned(struct buffer *buffer, uint64_t value)
{
	char digits[20];
	size_t at = sizeof(digits);

	do
		digits[--at] = (char)('0' + value % 10);
	while (value /= 10);
	put_bytes(buffer, BYTES(digits + at, sizeof(digits) - at));
}

/* Most values in map data have few decimals, and those need no printf. */
static bool put_short_decimal(struct buffer *buffer, double value)
{
	double magnitude = fabs(value);

	for (size_t decimals = 0; decimals <= 9 && magnitude * exact_powers[decimals] < 1e15;
	     decimals++) {
		uint64_t scaled = (uint64_t)(magnitude * exact_powers[decimals] + 0.5);
		uint64_t unit = (uint64_t)exact_powers[decimals];

		if ((double)scaled / exact_powers[decimals] != magnitude)
			continue;
		if (signbit(value))
			put_u8(buffer, '-');
		put_unsigned(buffer, scaled / unit);
		if (decimals)
			put_u8(buffer, '.');
		while (unit /= 10)
			put_u8(buffer, (uint8_t)('0' + scaled / unit % 10));
		return true;
	}
	return false;
}

void put_number(struct buffer *buffer, double value)
{
	char text[32];

	if (put_short_decimal(buffer, value))
		return;
	for (int digits = 15; digits <= 17; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, value);
		if (strtod(text, NULL) == value)
			break;
	}
	put_text(buffer, text);
}

void put_json_string(struct buffer *buffer, struct bytes text)
{
	put_u8(buffer, '"');
	while (text.size) {
		bool valid;
		struct bytes character = take_character(&text, &valid);
		uint8_t first = character.data[0];

		if (first == '"' || first == '\\')
			put_u8(buffer, '\\');
		if (!valid)
			put_text(buffer, "\xef\xbf\xbd");
		else if (first < 0x20 || first == 0x7f)
			put_format(buffer, "\\u%04x", first);
		else
			put_bytes(buffer, character);
	}
	put_u8(buffer, '"');
}

void put_url_encoded(struct buffer *buffer, struct bytes text)
{
	for (size_t i = 0; i < text.size; i++) {
		uint8_t c = text.data[i], lower = c | 0x20;

		if (is_digit(c) || (lower >= 'a' && lower <= 'z') || (c && strchr("-._~", c)))
			put_u8(buffer, c);
		else
			put_format(buffer, "%%%02X", c);
	}
}

static int hex_value(uint8_t c)
{
	uint8_t lower = c | 0x20;

	if (is_digit(c))
		return c - '0';
	return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

bool put_url_decoded(struct buffer *buffer, struct bytes text, bool plus_is_space)
{
	uint8_t *out = buffer_room(buffer, text.size);

	for (size_t i = 0; out && i < text.size; i++) {
		uint8_t c = text.data[i];

		if (c == '%') {
			int high = i + 2 < text.size ? hex_value(text.data[i + 1]) : -1;
			int low = high < 0 ? -1 : hex_value(text.data[i + 2]);

			if (low < 0)
				return false;
			c = (uint8_t)(high << 4 | low);
			i += 2;
		} else if (c == '+' && plus_is_space) {
			c = ' ';
		}
		buffer->data[buffer->size++] = c;
	}
	return out;
}

void put_printable(struct buffer *buffer, struct bytes text)
{
	while (text.size) {
		bool valid;
		struct bytes character = take_character(&text, &valid);
		uint8_t first = character.data[0];

		if (valid && first >= 0x20 && first != 0x7f &&
		    !(first == 0xc2 && character.data[1] < 0xa0)) {
			put_bytes(buffer, character);
			continue;
		}
		for (size_t i = 0; i < character.size; i++)
			put_format(buffer, "\\x%02x", character.data[i]);
	}
}
