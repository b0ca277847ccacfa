/*
 * Puts a selector's matches in the order of `sortby`. Each *round* reads them all, and keeps the
 * first few after the last that was given. A selection makes that cheap, as it names only those.
 */
#pragma once

#include "filter/sorting.h"
#include "select/selector.h"

struct ranked {
	struct buffer key;
	struct result result; /* holds its item */
};

struct sorter {
	struct sorting *sorting; /* the caller's */
	struct buffer after;     /* the sort key of the last feature that was given */

	bool has_begun, has_read_all, has_dropped, is_giving;
	struct position from;
	uint32_t wanted;
	VECTOR(struct ranked) kept; /* a heap with the last on top, until all have been read */
	size_t kept_bytes;
	struct buffer key, ceiling; /* scratch; and the lowest key that was dropped */
	VECTOR(struct result) results;
	size_t used; /* how many of `kept` the answer goes past */
	struct answer answer;
};

/*
 * Sets the request, whose limit is how many the caller still wants, to read the next batch. If the
 * round has read them all, it returns the sorted answer instead.
 */
const struct answer *sorter_prepare(struct sorter *sorter, struct selector *selector,
                                    struct search_request *request);
/* Takes the selector's answer. What it returns has no results, but has the batch's gaps. */
const struct answer *sorter_take(struct sorter *sorter, const struct answer *found);
/* The caller has used an answer. If it was the sorted one, the next round goes on after it. */
void sorter_advance(struct sorter *sorter);

/* Starts again from the first feature. */
void sorter_restart(struct sorter *sorter);
void sorter_free(struct sorter *sorter);
