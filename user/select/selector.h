/*
 * Finds the features that pass a filter, or the one that has an id, in the cheapest way. It reads
 * what this gateway holds first. At a gap, or after a long read, it asks for a selection, and then
 * fetches only what that names. If none can be had, it fetches every feature and tests each.
 */
#pragma once

#include "filter/filter.h"
#include "search/calls.h"
#include "search/search.h"

/*
 * Set in the `skip` of a position that a selector gives: it counts only the ties that match, since
 * a selection hides the others. A cursor of the first release lacks it, and counts them all.
 */
#define SKIPS_MATCHES (UINT32_C(1) << 31)

enum selector_way {
	WAY_HERE,     /* memory and the disk; for an id, an ordinary lookup */
	WAY_SELECTED, /* what a selection names */
	WAY_FEATURES, /* every feature, wherever it is */
	WAY_NONE,     /* `verdict` is the answer */
};

struct selector {
	/* The caller fills in these, and leaves the rest zeros. The texts must outlast it. */
	struct searches *searches;
	struct calls *calls;
	struct filter *filter; /* may be NULL */
	struct bytes filter_text, name;
	/* As in struct question. With `sortby`, hidden results are given too. */
	struct bytes sortby, after;
	uint32_t wanted;      /* how many matches a selection should have at least */
	uint64_t passed;      /* how many the earlier pages had */
	uint32_t batch_limit; /* the most features to test at a time */
	bool is_at_origin, has_route;
	bool takes_only_selections;
	/* Called after a wait. With a NULL answer, ask again. */
	void (*on_answer)(void *context, const struct answer *answer, uint64_t now_us);
	void *context;

	uint64_t examined;     /* features since selector_restart(), whether they matched or not */
	bool has_waited;       /* for more than a selection that was here */
	bool came_from_origin; /* of the last batch's last feature */
	bool is_reading_on;    /* the last batch was whole, and not from a selection */

	bool has_begun, saw_gap;
	enum selector_way way;
	uint64_t examined_before;      /* this way began */
	struct search_request request; /* the caller's last; its `version` may be gone */
	struct position raw;           /* where the next search starts */
	struct position given;         /* the same place, as the caller was told it */
	uint32_t ties_to_drop;         /* matches at `raw` that the caller has had */
	uint64_t question_key;         /* where the selection starts */
	struct pruning *pruning;       /* NULL until it has come */
	uint64_t selected_until;
	uint64_t layer_count;
	struct answer verdict;
	enum testimony testimony;
	struct search *search;
	struct call *call;
	VECTOR(struct result) results;
	struct answer answer;
};

/*
 * Like search_start(), but the answer has only matches, at most the query's limit. It may have none
 * and still have `more`. It does a bounded amount of work. `request->query.from` must be a first
 * position, or the `next` of some answer.
 */
const struct answer *selector_ask(struct selector *selector, const struct search_request *request,
                                  uint64_t now_us);

/* Forgets the way and the selection, for another version or question. It must not be waiting. */
void selector_restart(struct selector *selector);
/* `on_answer` will not be called. */
void selector_cancel(struct selector *selector, uint64_t now_us);
void selector_free(struct selector *selector);
