/* Dates and times as people and programs spell them. */
#pragma once

#include "base/buffer.h"

/* How to read a date that is all numbers and does not start with a year of four digits. */
enum date_order {
	ORDER_DMY = 1 << 0,
	ORDER_MDY = 1 << 1,
	ORDER_YMD = 1 << 2,
	ORDER_ANY = ORDER_DMY | ORDER_MDY | ORDER_YMD,
};

struct date {
	unsigned parts[3];  /* year, month and day, unless `needs_order`: then as written */
	unsigned orders;    /* those in which it is a day of the calendar */
	bool needs_order;   /* 01/02/2024 */
	bool short_year;    /* 24 for 2024 */
	bool could_be_code; /* 12-10-15 or 1.2.10 */
	bool has_time;
	unsigned hour, minute, second;
	struct bytes fraction; /* of the second, as digits */
	char zone;             /* 'Z', '+', '-', or 0 for none */
	unsigned zone_minutes;
};

/* False unless the whole of `text` is a real date in some order. */
bool date_parse(struct date *date, struct bytes text);

/* Writes it as RFC 3339 does. `order` is one of date->orders. No time counts as midnight. */
void date_put(struct buffer *out, const struct date *date, enum date_order order, bool with_time);
