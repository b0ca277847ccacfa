/*
 * Writes new versions of layers to a store, all in one transaction. Until draft_commit() an
 * origin sees none of it, and draft_close() leaves the store as it was.
 */
#pragma once

#include "base/fault.h"
#include "tree/description.h"
#include "tree/head.h"

struct draft;

/* Makes the store if there is none, with its signing key in PATH.key. NULL on failure. */
struct draft *draft_open(const char *path, struct fault *fault);

/* For a draft that will not be committed. It writes to no file, and makes no store or key. */
struct draft *draft_open_dry(const char *path, struct fault *fault);

/* Opens a store that is there, unless another is writing to it, which sets `*busy`. */
struct draft *draft_open_at_once(const char *path, bool *busy, struct fault *fault);

/*
 * For simulations: an empty store in memory, which lasts until draft_close(). Call draft_resume()
 * before each change, with the simulated wall clock, and commit the change as usual.
 */
struct draft *draft_open_in_memory(const struct signing_key *key, struct fault *fault);
/* Begins another transaction. It undoes one that was not committed. */
bool draft_resume(struct draft *draft, uint64_t unix_us, struct fault *fault);

/* Starts the next version of a layer, new or not. It will have the features that are added. */
bool draft_begin_layer(struct draft *draft, const char *name, struct fault *fault);

enum draft_added {
	DRAFT_ADDED,
	DRAFT_REPEATED_ID, /* nothing was added, and the draft can go on */
	DRAFT_HELD,        /* it has field edits, so draft_merge_edited() will add it */
	DRAFT_FAILED,
};

/* Adds a feature in the form of tree/feature.h, and gives its serial id. */
enum draft_added draft_add(struct draft *draft, struct bytes feature, uint32_t *id,
                           struct fault *fault);

/* The first few of some features' ids, as JSON between commas. */
struct first_ids {
	uint8_t text[200];
	size_t size, count;
};

struct draft_changes {
	uint64_t added, changed, removed, unchanged;
	struct first_ids added_ids, changed_ids, removed_ids;
	uint64_t version;
	bool published; /* otherwise nothing differed, and `version` is the one that was there */
};

struct draft_terms {
	uint32_t ttl_s;
	bool keeps_ttl;   /* of the last version, in place of `ttl_s` */
	uint32_t grace_s; /* a version is collected once its successor is this old */
};

/* Grows the tree and signs the head. The description's count and extent are filled in here. */
bool draft_end_layer(struct draft *draft, struct description *description,
                     const struct draft_terms *terms, struct draft_changes *changes,
                     struct fault *fault);

bool draft_commit(struct draft *draft, struct fault *fault);

/*
 * Empties the write-ahead log if it has grown. Without a commit, this also removes a store and a
 * key that draft_open() made.
 */
void draft_close(struct draft *draft);
