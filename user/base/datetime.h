/* RFC 3339 times, for the datetime parameter and for filters. */
#pragma once

#include "base/bytes.h"

#define DAY_US (86400 * (int64_t)SECOND_US)

struct instant {
	int64_t us;   /* in UTC, from a midnight long ago; never negative */
	bool is_date; /* so it stands for the whole day */
};

/* A time with no zone is taken as UTC. */
bool instant_parse(struct instant *instant, struct bytes text);

/* An RFC 3339 date or time, or an interval of two, of which one may be empty or "..". */
bool datetime_is_valid(struct bytes text);
