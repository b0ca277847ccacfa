/* Filters in CQL2 text, as docs/filters.md describes them. One thread at a time may use a filter.
 */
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

/*
 * Roughly the steps that filter_matches() takes for an ordinary feature, beyond finding its fields.
 * One comparison is 1. The parser's limits, FILTER_MAX_*, bound it.
 */
uint64_t filter_cost(const struct filter *filter);
