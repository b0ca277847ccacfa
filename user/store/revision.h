/* The next version of one layer, as its differences from the last. Private to store/. */
#pragma once

#include "store/database.h"
#include "store/draft.h"
#include "tree/update.h"

enum revision_statement {
	INSERT_OBJECT,
	LOAD_OBJECT,
	RETIRE_OBJECT,
	FIND_NAME,
	SET_NAME,
	REVISION_STATEMENTS,
};

struct revision {
	struct tree_updater updater;
	struct database *database;
	sqlite3_stmt *statements[REVISION_STATEMENTS];
	int64_t layer;
	struct head head; /* of the version being made, with the last one's content until the end */
	uint32_t first_new_id;
	uint64_t churn; /* changes since the tree was last packed */
	uint8_t *kept;  /* a bit for each older serial id */
	VECTOR(struct entry) added, removed;
	struct rect extent;
	struct draft_changes changes;
};

/* Owes revision_free() even if it fails. */
bool revision_begin(struct revision *revision, struct database *database, const char *name,
                    struct fault *fault);
enum draft_added revision_add(struct revision *revision, struct bytes feature, uint32_t *id,
                              struct fault *fault);
/* Removes the features that were not added again, and puts the new root in the head. */
bool revision_grow_tree(struct revision *revision, struct fault *fault);
void revision_free(struct revision *revision);
