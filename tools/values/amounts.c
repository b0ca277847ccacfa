#include "values/amounts.h"

#include <ctype.h>

enum {
	MAX_DIGITS = 18, /* that always fit in 64 bits */
};

static void copy(struct buffer *json, struct bytes text)
{
	if (json)
		put_bytes(json, text);
}

static size_t copy_digits(struct bytes *text, struct buffer *json)
{
	size_t size = 0;

	while (size < text->size && isdigit(text->data[size]))
		size++;
	copy(json, BYTES(text->data, size));
	*text = BYTES(text->data + size, text->size - size);
	return size;
}

/* Returns 0 for none. All spaces count as one separator, and so do all apostrophes. */
static char take_separator(struct bytes *text, enum decimal_mark mark)
{
	static const char *const spaces[] = { " ", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x89" };

	for (size_t i = 0; text->size && i < ARRAY_SIZE(spaces); i++)
		if (bytes_skip(text, bytes_of(spaces[i])))
			return ' ';
	if (bytes_skip(text, LITERAL("'")) || bytes_skip(text, LITERAL("’")))
		return '\'';
	if (mark == MARK_POINT)
		return bytes_skip(text, LITERAL(",")) ? ',' : 0;
	return bytes_skip(text, LITERAL(".")) ? '.' : 0;
}

static bool copy_whole(struct amount *amount, struct bytes *text, enum decimal_mark mark,
                       struct buffer *json)
{
	bool zero = text->size && text->data[0] == '0';
	size_t group = amount->digits = copy_digits(text, json);
	char first = take_separator(text, mark);

	amount->grouped = first;
	if (!group || (zero && (group > 1 || first)) || (first && group > 3))
		return false;
	for (char next = first; next;) {
		group = copy_digits(text, json);
		amount->digits += group;
		next = take_separator(text, mark);
		/* South Asia puts commas between pairs, but for the last three digits. */
		if ((next && next != first) || (group != 3 && !(group == 2 && next == ',')))
			return false;
	}
	return amount->digits <= MAX_DIGITS;
}

bool amount_read(struct amount *amount, struct bytes text, enum decimal_mark mark,
                 struct buffer *json)
{
	size_t digits;

	if (bytes_skip(&text, LITERAL("-")) || bytes_skip(&text, LITERAL("−")))
		copy(json, LITERAL("-"));
	if (!copy_whole(amount, &text, mark, json))
		return false;
	amount->has_fraction = bytes_skip(&text, mark == MARK_POINT ? LITERAL(".") : LITERAL(","));
	if (amount->has_fraction) {
		copy(json, LITERAL("."));
		if (!copy_digits(&text, json))
			return false;
	}
	if (!bytes_skip(&text, LITERAL("e")) && !bytes_skip(&text, LITERAL("E")))
		return !text.size;
	copy(json, bytes_skip(&text, LITERAL("-")) ? LITERAL("e-") : LITERAL("e"));
	bytes_skip(&text, LITERAL("+"));
	digits = copy_digits(&text, json);
	return digits && digits <= 2 && !text.size;
}
