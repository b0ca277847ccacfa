#include "import/cells.h"

#include <ctype.h>

#include "base/text.h"

#define NO_BREAK_SPACE "\xc2\xa0"
#define MINUS_SIGN "\xe2\x88\x92"

static bool drop_last(struct bytes *text, struct bytes suffix)
{
	bool ends = text->size >= suffix.size &&
	            bytes_equal(BYTES(text->data + text->size - suffix.size, suffix.size), suffix);

	text->size -= ends ? suffix.size : 0;
	return ends;
}

struct bytes cell_trim(struct bytes cell)
{
	if (cell.size && isgraph(cell.data[0]) && isgraph(cell.data[cell.size - 1]))
		return cell;
	while (bytes_skip(&cell, LITERAL(" ")) || bytes_skip(&cell, LITERAL("\t")) ||
	       bytes_skip(&cell, LITERAL(NO_BREAK_SPACE)))
		continue;
	while (drop_last(&cell, LITERAL(" ")) || drop_last(&cell, LITERAL("\t")) ||
	       drop_last(&cell, LITERAL(NO_BREAK_SPACE)))
		continue;
	return cell;
}

static bool take_minus(struct bytes *text)
{
	return bytes_skip(text, LITERAL("-")) || bytes_skip(text, LITERAL(MINUS_SIGN));
}

static struct bytes take_digits(struct bytes *text)
{
	struct bytes digits = BYTES(text->data, 0);

	while (digits.size < text->size && isdigit(text->data[digits.size]))
		digits.size++;
	*text = BYTES(text->data + digits.size, text->size - digits.size);
	return digits;
}

struct numeral {
	bool negative;
	struct bytes whole, fraction;
	struct bytes exponent; /* from its e */
	char mark;             /* '.', ',' or 0 */
};

static bool take_numeral(struct bytes *text, struct numeral *numeral)
{
	struct bytes after;

	*numeral = (struct numeral){ .negative = take_minus(text) };
	numeral->whole = take_digits(text);
	if (text->size && (text->data[0] == '.' || text->data[0] == ',')) {
		numeral->mark = (char)text->data[0];
		*text = BYTES(text->data + 1, text->size - 1);
		numeral->fraction = take_digits(text);
	}
	after = *text;
	if (bytes_skip(&after, LITERAL("e")) || bytes_skip(&after, LITERAL("E"))) {
		if (!bytes_skip(&after, LITERAL("-")))
			bytes_skip(&after, LITERAL("+"));
		if (take_digits(&after).size) {
			numeral->exponent = BYTES(text->data, text->size - after.size);
			*text = after;
		}
	}
	return numeral->whole.size || numeral->fraction.size;
}

enum cell_form cell_form(struct bytes cell)
{
	struct numeral numeral;
	uint64_t whole;
	bool grouped;

	if (!cell.size)
		return 0;
	if (!take_numeral(&cell, &numeral) || cell.size || numeral.exponent.size > 4 ||
	    (numeral.whole.size > 1 && numeral.whole.data[0] == '0') ||
	    (numeral.mark && !numeral.fraction.size))
		return FORM_TEXT;
	if (!numeral.mark && numeral.exponent.size)
		return FORM_EXPONENT;
	if (!numeral.mark)
		return parse_unsigned(numeral.whole, &whole) &&
		                       whole <= (uint64_t)INT64_MAX + numeral.negative
		               ? FORM_INTEGER
		               : FORM_TEXT;
	grouped = numeral.fraction.size == 3 && numeral.whole.size && numeral.whole.size <= 3 &&
	          numeral.whole.data[0] != '0' && !numeral.exponent.size;
	if (numeral.mark == '.')
		return grouped ? FORM_POINT_GROUP : FORM_POINT;
	return grouped ? FORM_COMMA_GROUP : FORM_COMMA;
}

static void put_numeral(struct buffer *out, const struct numeral *numeral)
{
	if (numeral->negative)
		put_u8(out, '-');
	put_bytes(out, numeral->whole.size ? numeral->whole : LITERAL("0"));
	if (numeral->fraction.size) {
		put_u8(out, '.');
		put_bytes(out, numeral->fraction);
	}
	put_bytes(out, numeral->exponent);
}

void cell_put_number(struct buffer *out, struct bytes cell)
{
	struct numeral numeral;

	take_numeral(&cell, &numeral);
	put_numeral(out, &numeral);
}
