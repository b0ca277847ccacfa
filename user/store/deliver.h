/* Takes a delivery of field edits into a store, and signs its receipt. */
#pragma once

#include "store/draft.h"

enum {
	/* Their settlements fit one reply. Any more get none, and so are delivered again. */
	DELIVERY_MAX_EDITS = 512
};

struct delivery {
	struct bytes edits; /* as blobs: what follows CALL_DELIVER */
	uint32_t grace_s;
	/* A layer that has a rival is published past it before its edits. */
	const struct head *rivals;
	size_t rival_count;
	bool *is_superseded; /* set for each such rival */

	struct buffer receipt; /* the caller frees it */
	struct fault warning;  /* empty unless a layer's edits had to be passed over */
};

/* Settles the edits, commits the draft, and only then signs the receipt. */
bool draft_deliver(struct draft *draft, struct delivery *delivery, struct fault *fault);
