/*
 * Answers a query from the cache, then from helpers, then from the origin. One search yields one
 * batch, of bounded count and size; a caller that wants more starts another at `next`.
 */
#pragma once

#include "cache/catalog.h"
#include "sat/sat.h"
#include "search/forms.h"
#include "tree/walk.h"

enum answer_state {
	/* The results are exactly the origin's first `count`, however few. */
	ANSWER_COMPLETE,
	/* Part of the tree could not be had. The results are genuine, but there may be others. */
	ANSWER_INCOMPLETE,
	ANSWER_BUSY,      /* MAX_SEARCHES are waiting already */
	ANSWER_TOO_LARGE, /* it needs more at once than WALK_MAX_QUEUE or VIEW_MAX_BYTES allow */
};

/* Valid until the next call into the mesh. */
struct answer {
	enum answer_state state;
	const struct result *results; /* in the query's order */
	size_t count;
	/*
	 * There may be more to be had at `next`; if so, `count` is not 0. An incomplete answer to a
	 * nearest query that is not `partial` stops at the first gap, and has no more.
	 */
	bool more;
	struct position next;
	const struct box *missing; /* unseen; empty for a part that has no geometry */
	size_t missing_count;
	uint64_t byte_hops;  /* what came for it on the wire, times the hops that it came over */
	size_t false_misses; /* cached results that had to wait for more of the index */
	size_t proven;       /* how many of the results nothing unseen can precede */
};

struct background_terms {
	size_t budget_bytes;
	enum arrival arrival;
	signature_t only; /* if not 0, these neighbors are asked, and nobody else */
	bool skips_held;  /* what a neighbor holds is left out */
};

struct search_request {
	const struct version *version;
	struct query query; /* its limit is at least 1; above BATCH_MAX_FEATURES it is clamped */
	bool partial;       /* a nearest query also takes features that are not proven nearest */
	/*
	 * If not empty, the query is ignored, and the answer is the one feature with this id, or
	 * none. The id is a JSON string, which matches as feature_id_matches() has it.
	 */
	struct bytes name;

	/* For an answer that had to wait. It may start another search once it is done with this. */
	void (*on_answer)(void *context, const struct answer *answer, uint64_t now_us);
	void *context;
	bool local_only;                           /* nobody is asked */
	const struct background_terms *background; /* NULL for a user's query */
};

struct cache;
struct peers;
struct search;
struct searches;

/*
 * Returns the answer if it takes no waiting; a cache hit allocates nothing. Otherwise returns NULL
 * and sets `*waiting`, which is valid until `on_answer` is called.
 */
const struct answer *search_start(struct searches *searches, const struct search_request *request,
                                  struct search **waiting, uint64_t now_us);

/* `on_answer` will not be called. What has arrived is still cached. */
void search_cancel(struct search *search, uint64_t now_us);

const struct catalog *searches_catalog(const struct searches *searches);

/* The rest is for whoever assembles the gateway. NULL when memory has run out. */
struct searches *searches_new(struct peers *peers, struct cache *cache);
void searches_free(struct searches *searches);

void searches_on_time(struct searches *searches, uint64_t now_us);
bool searches_are_runnable(const struct searches *searches);
/* Moves the first runnable search along; false if there is none. */
bool searches_run_one(struct searches *searches, uint64_t now_us);

/* Evicts until the cache fits. `origin` is the tag of the one whose distance counts, or 0. */
void searches_trim_cache(struct searches *searches, uint32_t origin);

unsigned searches_count(const struct searches *searches);
/* How many of them a user waits for, here or at another gateway. */
unsigned searches_in_foreground(const struct searches *searches);
const struct forms *searches_forms(const struct searches *searches);
