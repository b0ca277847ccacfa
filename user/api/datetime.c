#include "api/datetime.h"

#include "base/text.h"

static bool take_one_of(struct bytes *text, const char *choices)
{
	return text->size && text->data[0] && strchr(choices, text->data[0]) &&
	       bytes_skip(text, BYTES(text->data, 1));
}

static bool take_digits(struct bytes *text, size_t count, uint64_t least, uint64_t most)
{
	struct bytes digits = BYTES(text->data, count);
	uint64_t value;

	return text->size >= count && parse_unsigned(digits, &value) && value >= least &&
	       value <= most && bytes_skip(text, digits);
}

static bool take_hours_and_minutes(struct bytes *text)
{
	return take_digits(text, 2, 0, 23) && take_one_of(text, ":") && take_digits(text, 2, 0, 59);
}

static bool is_instant(struct bytes text)
{
	if (!take_digits(&text, 4, 0, 9999) || !take_one_of(&text, "-") ||
	    !take_digits(&text, 2, 1, 12) || !take_one_of(&text, "-") ||
	    !take_digits(&text, 2, 1, 31))
		return false;
	if (!text.size)
		return true;
	if (!take_one_of(&text, "Tt ") || !take_hours_and_minutes(&text) ||
	    !take_one_of(&text, ":") || !take_digits(&text, 2, 0, 60))
		return false;
	if (take_one_of(&text, "."))
		while (take_digits(&text, 1, 0, 9))
			continue;
	/* A plus that nobody escaped arrives as a space. GDAL sends times with no zone. */
	if (take_one_of(&text, "+- "))
		return take_hours_and_minutes(&text) && !text.size;
	take_one_of(&text, "Zz");
	return !text.size;
}

static bool is_open(struct bytes text)
{
	return !text.size || bytes_equal(text, LITERAL(".."));
}

bool datetime_is_valid(struct bytes text)
{
	struct bytes end = text, start = bytes_split(&end, '/');

	if (start.size == text.size)
		return is_instant(text);
	return is_open(start) ? is_instant(end)
	                      : is_instant(start) && (is_open(end) || is_instant(end));
}
