/* A remainder query as it travels: the query, and the queue that its asker could not open. */
#pragma once

#include "tree/walk.h"

struct remainder {
	uint32_t ask_id;  /* names the reply, on one link */
	uint64_t request; /* the same at every relay, to end loops and drop duplicates */
	uint32_t origin, layer;
	bool forward; /* toward the origin; otherwise to a helper */
	bool lenient;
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
	uint8_t depth; /* of the compact forms wanted, up to FORM_DEPTH_FULL */
	struct query query;
	VECTOR(struct box) probes; /* the query's, unless it borrows them */
	/* If not empty, only the path key of the feature with this id is wanted. */
	struct buffer name;
	VECTOR(struct lead) leads;
	VECTOR(uint64_t) marks;
};

void remainder_encode(struct buffer *out, const struct remainder *remainder);
/* Fills in a remainder that is all zeros, or reuses the memory of an old one. */
bool remainder_decode(struct remainder *remainder, struct reader *in);
void remainder_free(struct remainder *remainder);
