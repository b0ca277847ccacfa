/* The rows of a table that are not data: HXL tags, units, repeated headers, totals, footnotes. */
#pragma once

#include "import/header.h"

enum aside_kind {
	ASIDE_NONE,
	ASIDE_TAGS,
	ASIDE_UNITS,
	ASIDE_HEADER,
	ASIDE_TOTAL,
	ASIDE_FOOTNOTE,
	ASIDE_DOUBT, /* labelled as a total, but kept */
	ASIDE_KINDS
};

struct aside {
	size_t index; /* how many rows come before it */
	uint64_t place;
	enum aside_kind kind;
};

/* A row that outlasts the reading of the next. */
struct saved_row {
	struct buffer text;
	VECTOR(struct bytes) cells;
};

struct asides {
	struct rows *rows;
	const struct geometry_columns *geometry;
	size_t first_row; /* the first below the header, its tags and its units */
	struct saved_row names, tags, units;
	VECTOR(struct aside) found; /* in order */
	bool searched;              /* whether `found` has all that are below `first_row` */
	bool failed;                /* for lack of memory */
};

bool row_save(struct saved_row *saved, const struct rows *rows);

static inline struct cells saved_cells(const struct saved_row *saved)
{
	return (struct cells){ saved->cells.at, saved->cells.count };
}

/* Finds the tags and units. `rows`, `geometry`, `first_row` and `names` must be set. */
void asides_begin(struct asides *asides, const struct header *header);

/* Whether the present row is not data. It may read all the rows, but returns to this one. */
bool asides_has(struct asides *asides, size_t index);

void asides_summarize(const struct asides *asides, struct buffer *out);
void asides_free(struct asides *asides);
