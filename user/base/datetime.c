#include "base/datetime.h"

#include "base/text.h"

static bool take_one_of(struct bytes *text, const char *choices)
{
	return text->size && text->data[0] && strchr(choices, text->data[0]) &&
	       bytes_skip(text, BYTES(text->data, 1));
}

/* -1, with nothing taken, unless it is there and in range. */
static int64_t take_digits(struct bytes *text, size_t count, uint64_t least, uint64_t most)
{
	struct bytes digits = BYTES(text->data, count);
	uint64_t value;

	if (text->size < count || !parse_unsigned(digits, &value) || value < least || value > most)
		return -1;
	bytes_skip(text, digits);
	return (int64_t)value;
}

/* Each of the next two is negative if the text is malformed. */
static int64_t take_minutes(struct bytes *text)
{
	int64_t hours = take_digits(text, 2, 0, 23),
		minutes = take_one_of(text, ":") ? take_digits(text, 2, 0, 59) : -1;

	return hours < 0 || minutes < 0 ? -1 : hours * 60 + minutes;
}

static int64_t take_days(struct bytes *text)
{
	static const uint8_t lengths[] = { 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 };
	int64_t year = take_digits(text, 4, 0, 9999),
		month = take_one_of(text, "-") ? take_digits(text, 2, 1, 12) : -1, days, before;
	bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);

	if (year < 0 || month < 0 || !take_one_of(text, "-"))
		return -1;
	days = take_digits(text, 2, 1, lengths[month - 1] + (unsigned)(leap && month == 2));
	if (days < 0)
		return -1;
	for (int64_t earlier = 1; earlier < month; earlier++)
		days += lengths[earlier - 1] + (leap && earlier == 2);
	before = year + 399; /* the calendar repeats in 400 years */
	return days + before * 365 + before / 4 - before / 100 + before / 400;
}

bool instant_parse(struct instant *instant, struct bytes text)
{
	int64_t days = take_days(&text), minutes, seconds, zone = 0, sign;

	*instant = (struct instant){ days * DAY_US, !text.size };
	if (days < 0 || instant->is_date)
		return days >= 0;
	minutes = take_one_of(&text, "Tt ") ? take_minutes(&text) : -1;
	seconds = take_one_of(&text, ":") ? take_digits(&text, 2, 0, 60) : -1;
	if (take_one_of(&text, "."))
		for (int64_t unit = SECOND_US / 10, digit;
		     (digit = take_digits(&text, 1, 0, 9)) >= 0; unit /= 10)
			instant->us += digit * unit;
	sign = text.size && text.data[0] == '-' ? -1 : 1;
	/* A plus that nobody escaped arrives as a space. GDAL sends times with no zone. */
	if (take_one_of(&text, "+- "))
		zone = take_minutes(&text);
	else
		take_one_of(&text, "Zz");
	instant->us += ((minutes - sign * zone) * 60 + seconds) * (int64_t)SECOND_US;
	return minutes >= 0 && seconds >= 0 && zone >= 0 && !text.size;
}

static bool is_instant(struct bytes text)
{
	struct instant instant;

	return instant_parse(&instant, text);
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
