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
	/* Part of the tree was unreachable. The results are verified, but some may be missing. */
	ANSWER_INCOMPLETE,
	ANSWER_BUSY,       /* MAX_SEARCHES are waiting already */
	ANSWER_TOO_LARGE,  /* the search exceeds WALK_MAX_QUEUE or VIEW_MAX_BYTES */
	ANSWER_TOO_COSTLY, /* the origin refuses to evaluate the filter; see select/ */
};

/* On whose word a lookup has found no feature. */
enum testimony {
	TESTIMONY_NONE,        /* the whole layer is here */
	TESTIMONY_OF_UPLINK,   /* which may lack the key to sign a selection */
	TESTIMONY_OF_NEIGHBOR, /* or of any other link */
};

/* Valid until the next call into the mesh. */
struct answer {
	enum answer_state state;
	const struct result *results; /* in the query's order */
	size_t count;
	size_t bytes; /* at least the size of their texts together */
	/*
	 * More results may follow at `next`; if so, `count` is not 0. An incomplete answer to a
	 * nearest query that is not `partial` stops at the first gap, with `more` false.
	 */
	bool more;
	struct position next;
	const struct box *missing; /* boxes of unreachable entries; empty if without geometry */
	size_t missing_count;
	uint64_t byte_hops;  /* bytes received for this search, times the hops they travelled */
	size_t false_misses; /* cached results that had to wait for more of the index */
	size_t proven;       /* how many results no missing entry could precede */
	const struct sighting *touched; /* the nodes and features that its last walk opened */
	size_t touched_count;
	/* If the search `keeps`: what it has given to the disk */
	size_t fetched_bytes, fetched_features;
	/* If it is incomplete: at most how many features the whole query lacks; NEVER if unknown */
	uint64_t lacking;
	enum testimony testimony;
};

struct background_terms {
	size_t budget_bytes;
	enum arrival arrival;
	signature_t only; /* if not 0, these neighbors are asked, and nobody else */
	/* For a kept area: it ends at its first gain, which goes to the disk and not the cache. */
	bool keeps;
	bool skips_held;          /* do not fetch features that a neighbor holds */
	const struct lead *leads; /* where it starts, if not at the root */
	size_t lead_count;
};

struct search_request {
	const struct version *version;
	struct query query; /* its limit is at least 1; above BATCH_MAX_FEATURES it is clamped */
	bool partial;       /* a nearest query also takes features that are not proven nearest */
	/*
	 * If not empty, the query is ignored, and the answer is the one feature with this id, or
	 * none. The id is a JSON string, compared by feature_id_matches().
	 */
	struct bytes name;

	/*
	 * Called with the answer if the search had to wait. The callback may start another search
	 * once it has finished with `answer`.
	 */
	void (*on_answer)(void *context, const struct answer *answer, uint64_t now_us);
	void *context;
	bool local_only;                           /* nobody is asked */
	const struct background_terms *background; /* NULL for a user's query */
	/* Pending edits are laid over the answer. The caller must heed each result's `mark`. */
	bool shows_pending;
	bool reads_disk; /* though it is `local_only` */
};

struct disk;
struct overlay;
struct peers;
struct search;
struct searches;

/*
 * Returns the answer if it is available at once; a cache hit allocates nothing. Otherwise returns
 * NULL and sets `*waiting`, which is valid until `on_answer` is called.
 */
const struct answer *search_start(struct searches *searches, const struct search_request *request,
                                  struct search **waiting, uint64_t now_us);

/*
 * `on_answer` will not be called. The transfer stops unless another search shares it, and what
 * arrives until then is still cached.
 */
void search_cancel(struct search *search, uint64_t now_us);

const struct catalog *searches_catalog(const struct searches *searches);
struct overlay *searches_overlay(struct searches *searches);

/* The functions below are for user/mesh. searches_new() returns NULL when out of memory. */
struct searches *searches_new(struct peers *peers, struct disk *disk);
void searches_free(struct searches *searches);

void searches_on_time(struct searches *searches, uint64_t now_us);
bool searches_are_runnable(const struct searches *searches);
/* Moves the first runnable search along; false if there is none. */
bool searches_run_one(struct searches *searches, uint64_t now_us);

/*
 * Evicts until the cache fits. The cost of fetching an item again is the distance to the origin
 * tagged `origin`, or with 0 to the nearest origin.
 */
void searches_trim_cache(struct searches *searches, uint32_t origin);

unsigned searches_count(const struct searches *searches);
/* How many searches a user is waiting for, here or at another gateway. */
unsigned searches_in_foreground(const struct searches *searches);
const struct forms *searches_forms(const struct searches *searches);
