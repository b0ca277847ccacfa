/* The next version of one layer, as its differences from the last. Private to store/. */
#pragma once

#include "base/table.h"
#include "store/database.h"
#include "store/draft.h"
#include "tree/update.h"

enum revision_statement {
	INSERT_OBJECT,
	LOAD_OBJECT,
	RETIRE_OBJECT,
	FIND_NAME,
	SET_NAME,
	DROP_NAME,
	REVISION_STATEMENTS,
};

/* In an import, a feature that has field edits. See reimport.h. */
struct held {
	struct buffer id;
	struct buffer row; /* the source's feature; empty until it has come */
};

struct revision {
	struct tree_updater updater;
	struct database *database;
	sqlite3_stmt *statements[REVISION_STATEMENTS];
	int64_t layer;
	struct head head; /* of the version being made, with the last one's content until the end */
	struct buffer signed_head,
		description; /* the last version's, until this one is published */
	uint32_t first_new_id;
	uint64_t churn; /* changes since the tree was last packed */
	uint8_t *kept;  /* a bit for each older serial id */
	VECTOR(struct entry) added, removed;
	struct rect extent; /* of what was added */
	struct draft_changes changes;
	VECTOR(struct held *) held;
	struct table held_by_id; /* by the feature_fingerprint() of the id */
};

struct draft {
	struct database database;
	struct signing_key key;
	bool made_store, made_key, committed;
	/* Set once it has the lock on a file. A command may wait for readers; an origin may not. */
	enum {
		LOG_LEFT,
		LOG_EMPTIED_IF_FREE,
		LOG_EMPTIED
	} log_fate;
	struct revision revision;
};

/* Owes revision_free() even if it fails. */
bool revision_begin(struct revision *revision, struct database *database, const char *name,
                    struct fault *fault);
void revision_free(struct revision *revision);

/* The serial id of the feature whose id has this JSON text; 0 if there is none. */
uint32_t revision_find(struct revision *revision, struct bytes name);
/* Valid until the next call on the revision; empty if there is none. */
struct bytes revision_load(struct revision *revision, uint32_t id);

/* Adds a feature, or replaces the one of that id. */
enum draft_added revision_add(struct revision *revision, struct bytes feature, uint32_t *id,
                              struct fault *fault);
bool revision_remove(struct revision *revision, struct bytes name, struct fault *fault);
/* Removes the features that were not added again. */
bool revision_remove_the_rest(struct revision *revision, struct fault *fault);
/* Gives a new serial id to each feature whose own is above `last_kept`. */
bool revision_renumber(struct revision *revision, uint32_t last_kept, struct fault *fault);

/* Puts the new root in the head. The tree is packed afresh if it is worn, or with `repack`. */
bool revision_grow_tree(struct revision *revision, uint64_t features, bool repack,
                        struct fault *fault);

/* publish.c: signs the head, and collects the versions that were replaced over `grace_s` ago. */
bool revision_publish(struct revision *revision, const struct description *description,
                      const struct signing_key *key, uint32_t grace_s, struct fault *fault);

/* amend.c: publishes the draft's revision, with a description that is grown from the last. */
bool amend_publish(struct draft *draft, bool repack, uint32_t grace_s, struct fault *fault);
