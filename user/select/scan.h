/*
 * An origin's walk of a whole version, in search of the features that a question wants. Unlike
 * tree/walk.h it goes on where it stopped, keeps only the matches, and can be guided by an index.
 */
#pragma once

#include "base/table.h"
#include "filter/sorting.h"
#include "select/question.h"
#include "tree/head.h"
#include "tree/sieve.h"

/* Work is counted in units of some tens of nanoseconds. */
enum {
	WORK_OF_CANDIDATE = 2,
	WORK_OF_LOAD = 64,
};

struct object_source {
	/* A node's encoding or a feature's text, valid until the next load; empty if there is none.
	 */
	struct bytes (*load)(struct object_source *source, uint32_t id);
};

/* What is sought, and where. */
struct scan_terms {
	struct question question;
	struct filter *filter;   /* or NULL */
	struct sorting *sorting; /* or NULL */
	uint64_t filter_cost;
	struct sieve sieve;
	bool has_bounds; /* the filter only passes what meets them */
	struct window bounds;
	struct entry root;
	uint8_t root_level;
	struct object_source *source;
};

static inline bool scan_terms_exclude(const struct scan_terms *terms, struct box box)
{
	return sieve_excludes(&terms->sieve, box) ||
	       (terms->has_bounds && !window_meets_box(&terms->bounds, box));
}

/* A feature that may match, and may be in the version. */
struct candidate {
	struct box box;
	uint32_t id;
};

struct candidates {
	struct candidate *at;
	size_t count, capacity;
};

struct match {
	uint64_t key;
	struct buffer sort_key;
	uint32_t nodes[TREE_MAX_LEVEL]; /* the way to it, from its leaf up */
	uint8_t places[TREE_MAX_LEVEL];
};

struct pending;
struct opened;

/* Set `terms`, and leave the rest zeros. */
struct scan {
	const struct scan_terms *terms;
	uint64_t work;
	uint64_t tested; /* features */
	bool failed;     /* an object is missing or malformed, or memory has run out */

	uint64_t until; /* falls to the last match's key when there are enough */
	VECTOR(struct match) matches;
	bool is_trimmed; /* with `sortby`: the first `limit` matches are in order */
	struct buffer sort_key;
	VECTOR(struct pending) heap;
	VECTOR(struct opened) opened;

	uint32_t covered;
	struct table candidate_ids;
	VECTOR(struct box) boxes; /* of the candidates, then of those within each opened node */
	bool has_unplaced;        /* a candidate has no geometry, so it may be below any node */
};

/*
 * Starts at the root. Of the features with serial ids up to `covered`, only `candidates` are read.
 * So with 0 it reads them all. Matches that were found before are kept.
 */
void scan_begin(struct scan *scan, const struct candidates *candidates, uint32_t covered);
/* Does about this much work. Returns whether the scan has ended, perhaps by failing. */
bool scan_run(struct scan *scan, uint64_t work);

static inline bool scan_may_read(const struct scan *scan, uint32_t feature)
{
	return feature > scan->covered || table_get(&scan->candidate_ids, feature);
}

/* With `sortby`: whether it has enough matches with sort keys up to this one. */
bool scan_is_full_by(struct scan *scan, struct bytes sort_key);

/*
 * Writes the reply. For a scan that has not ended, that is a selection with a lower `until`; or
 * nothing, and false, if it has not yet got past the first key.
 */
bool scan_reply(struct scan *scan, struct buffer *reply);

void scan_forget_matches(struct scan *scan);
void scan_free(struct scan *scan);
