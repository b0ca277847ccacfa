/* Filters in CQL2 text: comparisons, LIKE, IN, BETWEEN and IS NULL, under AND, OR and NOT. */
#pragma once

#include "tree/description.h"

struct filter;

struct filter_error {
	size_t character; /* from 1 */
	char text[256];
};

/* Checks names and types against the description, and keeps nothing of either argument. NULL on
 * failure. */
struct filter *filter_parse(struct bytes text, const struct description *description,
                            struct filter_error *error);
void filter_free(struct filter *filter);

/* As in SQL, comparing with a null is neither true nor false. So is comparing values of two types.
 */
bool filter_matches(struct filter *filter, struct bytes feature);
