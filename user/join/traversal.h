/*
 * A spatial join. A block of one layer's entries, the outer, goes down the other's tree as probes:
 * each node keeps the probes that it is paired with, and the pairs that cannot be opened are the
 * remainder query. Both layers are read by ordinary searches, so the pairs are proven complete.
 */
#pragma once

#include "join/side.h"
#include "search/search.h"

/* Pairs come by block, then by the inner feature's key, and then by the outer's. */
struct pair_position {
	uint64_t block_size, block_key, inner_key, outer_key;
	/* The next block's key, or 0 if it is not known yet. Edits must not move a block's end. */
	uint64_t block_end;
};

struct traversal_request {
	struct side *sides; /* both open; they outlive the traversal. The left may have a window. */
	double within_m;
	struct pair_position from; /* zeros for the start */
	uint32_t limit;            /* about how many pairs will be taken */
	/* After TRAVERSAL_WAITS, when it can go on. */
	void (*on_ready)(void *context, uint64_t now_us);
	void *context;
};

enum traversal_step {
	TRAVERSAL_PAIR,
	TRAVERSAL_WAITS,
	TRAVERSAL_PAUSES, /* to let others have a turn */
	TRAVERSAL_ENDED,
	TRAVERSAL_BUSY,
	TRAVERSAL_GONE, /* a version is no longer kept */
	TRAVERSAL_TOO_LARGE,
};

struct traversal_report {
	struct result pair[SIDES]; /* the last one; valid until the next step */
	struct pair_position next;
	bool incomplete;
	VECTOR(struct box) missing;
	uint64_t byte_hops;
	unsigned outer;
};

struct traversal;

/* A rough count of all the pairs, from the descriptions alone. */
double traversal_estimate(const struct side *sides, const struct catalog *catalog, double within_m);

/* NULL when memory has run out, or a version is not in the catalog. */
struct traversal *traversal_new(struct searches *searches, const struct traversal_request *request);
void traversal_free(struct traversal *traversal, uint64_t now_us);

enum traversal_step traversal_step(struct traversal *traversal, uint64_t now_us);
const struct traversal_report *traversal_report(const struct traversal *traversal);
