/*
 * Before a gateway acknowledges a write, it fetches the few items that the write has changed. Then
 * it can show the write if the uplink fails, and all that it could answer before is answerable in
 * the new version too. What that leaves undone, policy/own_writes.c does in the background.
 */
#pragma once

#include "context/context.h"
#include "search/search.h"

struct catch_up {
	/* The caller fills in these four, and leaves the rest zeros. */
	struct catalog *catalog;
	struct context *context; /* is woken when a batch has ended */
	uint32_t layer;
	uint64_t version;

	uint64_t base; /* the older version that it is now fetching the changes from */
	struct position from;
	unsigned bases_done, batches;
	uint64_t fetched, fetched_bytes, byte_hops; /* of features that were not cached */
	enum {
		CATCH_UP_GOES_ON,
		CATCH_UP_DONE,
		CATCH_UP_FAILED,
	} state;
	struct search *search;
};

/*
 * Does what the writer of `version` waits for, and returns whether that has ended. It stops at
 * changes that are large, or cannot be had.
 */
bool catch_up_step(struct catch_up *catch_up, struct searches *searches, uint64_t now_us);

/* Starts the next batch of the changes since `base`. `search` is set until it has ended. */
void catch_up_fetch(struct catch_up *catch_up, struct searches *searches, uint64_t now_us);

void catch_up_cancel(struct catch_up *catch_up, uint64_t now_us);
