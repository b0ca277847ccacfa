/* A spreadsheet stores a date as a count of days; only its number format says that it is one. */
#pragma once

#include "base/buffer.h"

enum cell_format {
	FORMAT_DATE = 1 << 0,
	FORMAT_TIME = 1 << 1,
	FORMAT_ELAPSED = 1 << 2,  /* [h]:mm, which may pass 24 hours */
	FORMAT_FRACTION = 1 << 3, /* of a second */
	FORMAT_MISTAKEN = 1 << 4, /* a number that GDAL takes for a date, such as 0 "added" */
};

/* Each is 0 for a plain number. */
unsigned cell_format_builtin(unsigned id);
unsigned cell_format_of(const char *code);

/* Writes 2024-03-01, 2024-03-01T12:31:00 or 12:31:00. False, with nothing written, for a number. */
bool cell_format_put(struct buffer *out, double days, unsigned format, bool from_1904);
