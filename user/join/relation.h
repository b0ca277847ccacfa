/* The relational work of a join, which the driver lends: store/relate.c does it in SQLite. */
#pragma once

#include "join/side.h"

/* Where each row starts in its table. */
struct row_pair {
	uint32_t at[SIDES];
};

struct relation {
	/* Given. The tables stay as they are until the end. */
	struct bytes tables[SIDES];
	bool is_self; /* so a row is not paired with one of the same id */
	size_t max_pairs;

	/* Found */
	uint64_t rows[SIDES], distinct_keys[SIDES];
	struct buffer *pairs; /* of struct row_pair: by key, and then in the tables' order */

	void *state; /* NULL at first */
};

enum relation_step {
	RELATION_GOES_ON,
	RELATION_DONE,
	RELATION_TOO_LARGE,
	RELATION_FAILED,
};

struct relation_engine {
	/* Does a few milliseconds of the work. */
	enum relation_step (*step)(struct relation *relation);
	/* At any time. */
	void (*end)(struct relation *relation);
};
