#include "values/dates.h"

#include <ctype.h>
#include <strings.h>

enum {
	FIRST_SHORT_YEAR = 1950,
};

/* In English, French, Spanish, Portuguese, German, Italian, Dutch and Indonesian. */
static const char *const month_names[] = {
	"january janvier enero janeiro januar gennaio januari",
	"february février fevrier febrero fevereiro februar febbraio februari",
	"march mars marzo março märz mrz maart mrt maret",
	"april avril abril aprile",
	"may mai mayo maio maggio mei",
	"june juin junio junho juni giugno",
	"july juillet julio julho juli luglio",
	"august août aout agosto augustus agustus",
	"september septembre septiembre setembro settembre",
	"october octobre octubre outubro oktober ottobre",
	"november novembre noviembre novembro",
	"december décembre decembre diciembre dezembro dezember dicembre desember",
};

static void advance(struct bytes *text, size_t size)
{
	*text = BYTES(text->data + size, text->size - size);
}

/* Returns the character taken, or 0. */
static char take_one_of(struct bytes *text, const char *choices)
{
	for (; text->size && *choices; choices++)
		if (text->data[0] == (uint8_t)*choices) {
			advance(text, 1);
			return *choices;
		}
	return 0;
}

static void skip_spaces(struct bytes *text)
{
	while (bytes_skip(text, LITERAL(" ")) || bytes_skip(text, LITERAL("\xc2\xa0")) ||
	       bytes_skip(text, LITERAL("\xe2\x80\xaf")))
		continue;
}

/* In any case. */
static bool take_word(struct bytes *text, const char *word)
{
	size_t size = strlen(word);

	if (text->size < size || strncasecmp((const char *)text->data, word, size) != 0)
		return false;
	advance(text, size);
	return true;
}

/* Returns how many digits there were, up to `most`. */
static size_t take_number(struct bytes *text, size_t most, unsigned *value)
{
	size_t size = 0;

	for (*value = 0; size < MIN(text->size, most) && isdigit(text->data[size]); size++)
		*value = *value * 10 + (unsigned)(text->data[size] - '0');
	advance(text, size);
	return size;
}

/* Takes one of the words in `names`, or three or more of its first letters. */
static bool take_name(struct bytes *text, const char *names)
{
	size_t size = 0;

	while (size < text->size && (isalpha(text->data[size]) || text->data[size] >= 0x80))
		size++;
	for (struct bytes rest = bytes_of(names); size >= 3 && rest.size;) {
		struct bytes name = bytes_split(&rest, ' ');

		if (name.size >= size &&
		    !strncasecmp((const char *)name.data, (const char *)text->data, size)) {
			advance(text, size);
			return true;
		}
	}
	return false;
}

static bool take_month(struct bytes *text, unsigned *month)
{
	for (*month = 1; *month <= 12; ++*month)
		if (take_name(text, month_names[*month - 1]))
			return true;
	return false;
}

static void skip_gap(struct bytes *text)
{
	while (take_one_of(text, " ,./-") || take_word(text, "de ") || take_word(text, "of "))
		skip_spaces(text);
	skip_spaces(text);
}

static bool take_day(struct bytes *text, unsigned *day)
{
	static const char *const endings[] = { "st", "nd", "rd", "th", "er" };

	if (!take_number(text, 2, day))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(endings) && !take_word(text, endings[i]); i++)
		continue;
	return true;
}

/* 1 March 2024, March 1st, 2024, 01-Mar-24 or 2024-Mar-01. */
static bool take_named_date(struct bytes *text, struct date *date)
{
	unsigned *year = &date->parts[0], *month = &date->parts[1], *day = &date->parts[2];
	struct bytes after = *text;
	size_t digits;

	if (take_number(&after, 4, year) == 4) {
		*text = after;
		skip_gap(text);
		if (!take_month(text, month))
			return false;
		skip_gap(text);
		return take_day(text, day);
	}
	if (take_day(text, day)) {
		skip_gap(text);
		if (!take_month(text, month))
			return false;
	} else {
		if (!take_month(text, month))
			return false;
		skip_gap(text);
		/* March 2024 is not the 20th. */
		if (!take_day(text, day) || (text->size && isdigit(text->data[0])))
			return false;
	}
	skip_gap(text);
	digits = take_number(text, 4, year);
	date->short_year = digits == 2;
	return digits == 2 || digits == 4;
}

static bool take_numeric_date(struct bytes *text, struct date *date)
{
	struct bytes rest = *text;
	size_t first = take_number(&rest, 4, &date->parts[0]), second, third;
	char mark = take_one_of(&rest, "-/.");

	if (!first || first == 3 || !mark)
		return false;
	take_one_of(&rest, " ");
	second = take_number(&rest, 2, &date->parts[1]);
	if (!second || take_one_of(&rest, "-/.") != mark)
		return false;
	take_one_of(&rest, " ");
	third = take_number(&rest, first == 4 ? 2 : 4, &date->parts[2]);
	if (first == 4 ? !third : third != 2 && third != 4)
		return false;
	date->needs_order = first != 4;
	date->short_year = first != 4 && third == 2;
	date->could_be_code =
		date->short_year && (mark == '-' || (mark == '.' && first + second < 4));
	*text = rest;
	return true;
}

static bool take_zone(struct bytes *text, struct date *date)
{
	unsigned hours, minutes = 0;
	char sign;

	if (take_one_of(text, "Zz") || take_word(text, "UTC") || take_word(text, "GMT"))
		date->zone = 'Z';
	sign = take_one_of(text, "+-");
	if (!sign)
		return true;
	date->zone = sign;
	if (!take_number(text, 2, &hours))
		return false;
	take_one_of(text, ":");
	if (text->size && take_number(text, 2, &minutes) != 2)
		return false;
	date->zone_minutes = hours * 60 + minutes;
	return hours < 24 && minutes < 60;
}

static bool take_time(struct bytes *text, struct date *date)
{
	bool morning;

	if (!take_number(text, 2, &date->hour) || !take_one_of(text, ":h") ||
	    take_number(text, 2, &date->minute) != 2)
		return false;
	if (take_one_of(text, ":")) {
		if (take_number(text, 2, &date->second) != 2)
			return false;
		if (take_one_of(text, ".,"))
			for (date->fraction.data = text->data; take_one_of(text, "0123456789");)
				date->fraction.size++;
	}
	skip_spaces(text);
	morning = take_word(text, "am") || take_word(text, "a.m.");
	if (morning || take_word(text, "pm") || take_word(text, "p.m.")) {
		if (date->hour > 12)
			return false;
		date->hour = date->hour % 12 + (morning ? 0 : 12);
		skip_spaces(text);
	}
	date->has_time = true;
	return date->hour < 24 && date->minute < 60 && date->second <= 60 && take_zone(text, date);
}

struct day {
	unsigned year, month, day;
};

static struct day day_of(const struct date *date, enum date_order order)
{
	const unsigned *parts = date->parts;
	struct day day = { parts[0], parts[1], parts[2] };

	if (date->needs_order && order == ORDER_DMY)
		day = (struct day){ parts[2], parts[1], parts[0] };
	else if (date->needs_order && order == ORDER_MDY)
		day = (struct day){ parts[2], parts[0], parts[1] };
	if (date->short_year)
		day.year += day.year + 1900 < FIRST_SHORT_YEAR ? 2000 : 1900;
	return day;
}

static bool is_real(struct day day)
{
	static const uint8_t lengths[] = { 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 };
	bool leap = day.year % 4 == 0 && (day.year % 100 != 0 || day.year % 400 == 0);

	return day.month >= 1 && day.month <= 12 && day.day >= 1 &&
	       day.day <= lengths[day.month - 1] + (unsigned)(leap && day.month == 2);
}

bool date_parse(struct date *date, struct bytes text)
{
	*date = (struct date){ 0 };
	if (take_name(&text, "monday tuesday wednesday thursday friday saturday sunday"))
		skip_gap(&text);
	if (!take_numeric_date(&text, date) && !take_named_date(&text, date))
		return false;
	take_one_of(&text, ".");
	if (text.size) {
		if (!take_one_of(&text, "Tt ,"))
			return false;
		skip_spaces(&text);
		take_word(&text, "at ");
		if (!take_time(&text, date) || text.size)
			return false;
	}
	if (!date->needs_order)
		date->orders = is_real(day_of(date, ORDER_YMD)) ? ORDER_ANY : 0;
	for (unsigned order = ORDER_DMY; date->needs_order && order <= ORDER_YMD; order <<= 1)
		date->orders |= is_real(day_of(date, (enum date_order)order)) ? order : 0;
	return date->orders;
}

/* Two digits after `before`, if that is not 0. printf() would slow a large import. */
static void put_pair(struct buffer *out, char before, unsigned value)
{
	uint8_t text[] = { (uint8_t)before, (uint8_t)('0' + value / 10),
		           (uint8_t)('0' + value % 10) };

	put_bytes(out, before ? BYTES(text, 3) : BYTES(text + 1, 2));
}

void date_put(struct buffer *out, const struct date *date, enum date_order order, bool with_time)
{
	struct day day = day_of(date, order);

	put_pair(out, 0, day.year / 100);
	put_pair(out, 0, day.year % 100);
	put_pair(out, '-', day.month);
	put_pair(out, '-', day.day);
	if (!with_time)
		return;
	put_pair(out, 'T', date->hour);
	put_pair(out, ':', date->minute);
	put_pair(out, ':', date->second);
	if (date->fraction.size) {
		put_u8(out, '.');
		put_bytes(out, date->fraction);
	}
	if (date->zone == 'Z') {
		put_u8(out, 'Z');
	} else if (date->zone) {
		put_pair(out, date->zone, date->zone_minutes / 60);
		put_pair(out, ':', date->zone_minutes % 60);
	}
}
