/*
 * Decides from all of a column's cells whether it holds dates, booleans or grouped numbers, and
 * then writes each cell as one. Plain numbers and text are left to the caller.
 */
#pragma once

#include "values/amounts.h"
#include "values/dates.h"

/* The flags, as given; NULL for one that was not. */
struct typing_flags {
	const char *date_order, *decimal, *keep_text;
};

/* What is wrong with them; NULL for nothing. */
const char *typing_check_flags(const struct typing_flags *flags);

enum column_type {
	TYPE_AS_WRITTEN,
	TYPE_NUMBER,
	TYPE_DATE,
	TYPE_BOOLEAN,
};

enum column_doubt {
	DOUBT_NONE,
	DOUBT_ORDER,       /* 01/02/2024 */
	DOUBT_MIXED_ORDER, /* 13/01/2024 and 01/13/2024 */
	DOUBT_NOT_DATE,    /* most cells are dates, but not all */
	DOUBT_MARK,        /* 1,200 */
	DOUBT_CODE,        /* 612 345 678 in every row */
};

/* All zeros is a column with no cells yet. */
struct typing {
	/* Each cell that is not empty counts as one of these. */
	uint64_t dates, numbers, booleans, errors, placeholders, others;
	uint64_t first_not_date, first_unknown; /* places of cells */
	unsigned bad_orders, bad_marks;         /* those that some cell rules out */
	unsigned marks;                         /* those that are in some number */
	size_t digits;                          /* of the first number */
	bool order_matters, needs_order, short_years, could_be_codes, has_times;
	bool grouped, varied; /* some number is; not all are grouped and of one length */

	bool file_groups; /* for the caller to set, if typing_shows_grouping() for any column */

	/* Set by typing_choose(). */
	enum column_type type;
	enum column_doubt doubt;
	enum date_order order;
	enum decimal_mark mark;

	uint64_t respelled; /* counted by typing_put() */
};

/* Cells are trimmed. `is_boolean` is for "true" or "false" that a spreadsheet stores as such. */
void typing_note(struct typing *typing, struct bytes cell, bool is_boolean, uint64_t place);
/* The same, but quicker, for a cell that is known to be like 12 or 12.5. */
void typing_note_plain(struct typing *typing, bool has_point, uint64_t place);

/* Whether it has numbers such as 1,234.5, which show how the file groups thousands. */
bool typing_shows_grouping(const struct typing *typing, enum decimal_mark usual);

/* `usual` is the file's decimal mark. `is_plain` says that the caller can read it as numbers. */
void typing_choose(struct typing *typing, struct bytes name, const struct typing_flags *flags,
                   enum decimal_mark usual, bool is_plain);

/* Writes a cell as JSON. Not for TYPE_AS_WRITTEN. */
void typing_put(struct typing *typing, struct buffer *out, struct bytes cell);

/* Why the column stays text, and the flag that would settle it. `unit` is what places count. */
void typing_put_doubt(const struct typing *typing, struct buffer *out, const char *unit);

/* The summary's lines on what was changed, or is in doubt. */
void typing_report(const struct typing *typing, struct buffer *out, struct bytes name,
                   const char *unit);
