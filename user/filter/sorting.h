/*
 * An order of features, as `sortby` gives it: "name", or "-population,name". Each feature gets a
 * *sort key*, and keys compare as bytes.
 */
#pragma once

#include "filter/filter.h"

enum {
	SORTING_MAX_FIELDS = 4,
	/* Texts that are the same this far count as equal, so that a key fits in a cursor. */
	SORTING_TEXT_BYTES = 256,
	SORT_KEY_MAX_BYTES = (SORTING_MAX_FIELDS + 1) * (SORTING_TEXT_BYTES + 2) + 16,
};

struct sorting;

/* Keeps nothing of its arguments. NULL on failure. */
struct sorting *sorting_parse(struct bytes text, const struct description *description,
                              struct filter_error *error);
void sorting_free(struct sorting *sorting);

/*
 * Nulls come last in either direction, texts go by code point, and ties by id. So no two features
 * of a version have the same key, and no key starts with another.
 */
void sorting_put_key(struct sorting *sorting, struct bytes feature, struct buffer *key);
