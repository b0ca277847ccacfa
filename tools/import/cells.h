/* Numbers and coordinates as people type them into a table. */
#pragma once

#include "base/buffer.h"

/* Without the spaces around it, no-break ones too. */
struct bytes cell_trim(struct bytes cell);

/* What a trimmed cell could be. A column's forms are those of all its cells together. */
enum cell_form {
	FORM_INTEGER = 1 << 0,
	FORM_EXPONENT = 1 << 1,    /* 1e5 */
	FORM_POINT = 1 << 2,       /* 1.5 */
	FORM_POINT_GROUP = 1 << 3, /* 1.500, which could be fifteen hundred */
	FORM_COMMA = 1 << 4,
	FORM_COMMA_GROUP = 1 << 5,
	FORM_TEXT = 1 << 6, /* so too 007, +358 and integers past 64 bits */
};

/* 0 for an empty cell. */
enum cell_form cell_form(struct bytes cell);

/* Writes a cell that is not FORM_TEXT as a JSON number, with all its digits. */
void cell_put_number(struct buffer *out, struct bytes cell);
