/* Numbers whose digits may be grouped: 1 200, 1'200.50, 1.234,5 or 1,20,000. */
#pragma once

#include "base/buffer.h"

enum decimal_mark {
	MARK_POINT = 1 << 0,
	MARK_COMMA = 1 << 1,
	MARK_ANY = MARK_POINT | MARK_COMMA,
};

struct amount {
	size_t digits; /* before the decimal mark */
	bool grouped, has_fraction;
};

/* Reads all of `text`, given its decimal mark. Writes it to `json` too, unless that is NULL. */
bool amount_read(struct amount *amount, struct bytes text, enum decimal_mark mark,
                 struct buffer *json);
