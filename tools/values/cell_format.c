#include "values/cell_format.h"

#include <ctype.h>
#include <math.h>
#include <time.h>

enum {
	DAY_MS = 86400 * 1000,
	DAYS_TO_1970 = 25569,
	DAYS_TO_1904 = 1462,
	DAYS_TO_10000 = 2958466,
	MISSING_LEAP_DAY = 60, /* Excel counts a 29 February 1900 */
};

/* ECMA-376, 18.8.30, with the East Asian ones. */
unsigned cell_format_builtin(unsigned id)
{
	if ((id >= 14 && id <= 17) || (id >= 27 && id <= 31) || id == 36 || (id >= 50 && id <= 58))
		return FORMAT_DATE;
	if ((id >= 18 && id <= 21) || (id >= 32 && id <= 35) || id == 45)
		return FORMAT_TIME;
	if (id == 22)
		return FORMAT_DATE | FORMAT_TIME;
	if (id == 46)
		return FORMAT_ELAPSED;
	return id == 47 ? FORMAT_TIME | FORMAT_FRACTION : 0;
}

unsigned cell_format_of(const char *code)
{
	bool has_m = false, has_digits = false;
	unsigned format = 0;

	for (const char *at = code; *at && *at != ';'; at += *at != 0) {
		int letter = tolower((uint8_t)*at);

		if (letter == '"') {
			at = strchrnul(at + 1, '"');
		} else if (letter == '[') {
			format |= at[1 + strspn(at + 1, "hmsHMS")] == ']' ? FORMAT_ELAPSED : 0;
			at = strchrnul(at, ']');
		} else if (strchr("\\_*", letter)) {
			at++;
		} else if (letter == 'y' || letter == 'd') {
			format |= FORMAT_DATE;
		} else if (letter == 'h' || letter == 's') {
			format |= FORMAT_TIME;
		} else if (letter == '0' || letter == '#') {
			has_digits |= !format;
			format |= format ? FORMAT_FRACTION : 0;
		}
		has_m |= letter == 'm';
	}
	if (!has_digits && (format || has_m))
		return format ?: FORMAT_DATE;
	return strcasestr(code, "dd") || strcasestr(code, "yy") || strcasestr(code, "hh")
	               ? FORMAT_MISTAKEN
	               : 0;
}

static void put_clock(struct buffer *out, long long ms)
{
	put_format(out, "%02lld:%02lld:%02lld", ms / 3600000, ms / 60000 % 60, ms / 1000 % 60);
	if (ms % 1000)
		put_format(out, ".%03lld", ms % 1000);
}

bool cell_format_put(struct buffer *out, double days, unsigned format, bool from_1904)
{
	long long ms, day;
	struct tm date;
	time_t midnight;

	if (!format || format & FORMAT_MISTAKEN || !(fabs(days) < DAYS_TO_10000 - DAYS_TO_1904) ||
	    (days < 0 && !(format & FORMAT_DATE)))
		return false;
	ms = format & FORMAT_FRACTION ? llround(days * DAY_MS) : llround(days * 86400) * 1000;
	if (format & FORMAT_ELAPSED || (!(format & FORMAT_DATE) && days < 366) ||
	    (ms > 0 && ms < DAY_MS && !from_1904)) {
		put_clock(out, ms);
		return true;
	}
	/* What a formula gives for a date that it did not find. */
	if (!ms) {
		put_text(out, "0000-00-00");
		return true;
	}
	day = ms / DAY_MS - (ms % DAY_MS < 0);
	ms -= day * DAY_MS;
	day += from_1904 ? DAYS_TO_1904 : day > 0 && day < MISSING_LEAP_DAY;
	midnight = (time_t)((day - DAYS_TO_1970) * 86400);
	if (!gmtime_r(&midnight, &date) || date.tm_year < -1900)
		return false;
	put_format(out, "%04d-%02d-%02d", date.tm_year + 1900, date.tm_mon + 1, date.tm_mday);
	if (ms || format & FORMAT_TIME) {
		put_u8(out, 'T');
		put_clock(out, ms);
	}
	return true;
}
