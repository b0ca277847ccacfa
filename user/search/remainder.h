/*
 * A remainder is what one gateway asks of another: a query, and the entries of the tree (the
 * leads) that it needed and did not have. This is its form in an ASK frame.
 */
#pragma once

#include "tree/walk.h"

/* The distances that a gateway has seen between popular results and poorly replicated ones. */
struct distance_history {
	uint64_t mean_mm, count;
};

/* What an asker would like to ride along with its reply. */
struct riders_wanted {
	size_t bytes;   /* 0 for nothing */
	uint8_t chance; /* out of 255, for each feature */
	struct distance_history history;
};

struct remainder {
	uint32_t ask_id;  /* names the reply, on one link */
	uint64_t request; /* the same at every relay, to end loops and drop duplicates */
	uint32_t origin, layer;
	bool forward;    /* toward the origin; otherwise to a helper */
	bool lenient;    /* the origin is out of reach, so go on past what is missing */
	bool background; /* no user waits for it, so it changes no cache on its way */
	struct riders_wanted riders;
	bool brief;    /* the leads have no box or hash, since the receiver will ask nobody else */
	uint8_t reach; /* how many more hops it may go */
	uint64_t patience_us;
	size_t budget_bytes;
	/*
	 * The asker caches an older version, whose ids go up to this; or 0. Where a newer node
	 * leads to such an id the reply stops, and the asker asks again if it lacks that item after
	 * all.
	 */
	uint32_t horizon;
	/* The asker holds the version whose root is `query.newer_than`; see tree/lineup.h. */
	bool takes_lineups;
	uint8_t depth; /* of the compact forms wanted, up to FORM_DEPTH_FULL */
	struct query query;
	struct boxes probes;     /* the query's, unless it borrows them */
	struct pruning *pruning; /* likewise */
	/* If not empty, only the path key of the feature with this id is wanted. */
	struct buffer name;
	VECTOR(struct lead) leads;
	VECTOR(uint64_t) marks;
};

void history_put(struct buffer *out, struct distance_history history);
struct distance_history history_read(struct reader *in);

void remainder_encode(struct buffer *out, const struct remainder *remainder);

enum remainder_decoded {
	REMAINDER_MALFORMED,
	REMAINDER_DECODED,
	REMAINDER_TOO_NEW, /* it has a flag that this build does not know; only `ask_id` is of use
	                    */
};

/* Fills in a remainder that is all zeros, or reuses the memory of an old one. */
enum remainder_decoded remainder_decode(struct remainder *remainder, struct reader *in);
void remainder_free(struct remainder *remainder);
