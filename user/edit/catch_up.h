/*
 * Before a gateway acknowledges a write, it fetches the few items that the write has changed. Then
 * it can show the write if the uplink fails, and all that it could answer before is answerable in
 * the new version too.
 */
#pragma once

#include "search/search.h"

struct catch_up {
	/* The caller fills in these four, and leaves the rest zeros. */
	struct catalog *catalog;
	bool *wake; /* set when a search has ended */
	uint32_t layer;
	uint64_t version;

	uint64_t base; /* the older version that it is now fetching the changes from */
	struct position from;
	unsigned bases_done, batches;
	size_t fetched_bytes;
	bool has_ended;
	struct search *search;
};

/* Returns whether it has ended. It gives up on changes that are large, or cannot be had. */
bool catch_up_step(struct catch_up *catch_up, struct searches *searches, uint64_t now_us);

void catch_up_cancel(struct catch_up *catch_up, uint64_t now_us);
