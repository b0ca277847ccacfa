/* The syntax of the datetime parameter. */
#pragma once

#include "base/bytes.h"

/* An RFC 3339 date or time, or an interval of two, of which one may be empty or "..". */
bool datetime_is_valid(struct bytes text);
