/*
 * Finds the path key of one feature. The tree has no index of ids, so a search by name reads every
 * feature. A store and a cache each have an index that gives the serial id and box instead.
 */
#pragma once

#include "tree/walk.h"

struct locator {
	struct tree_source *source;
	/* Either the feature's id, as feature_id_matches() takes it, or its entry's id and box. */
	struct bytes name;
	uint32_t id;
	struct box box;

	uint64_t key;
	bool saw_gap; /* the feature may be below an entry that is missing */
};

bool locate(struct locator *locator, const struct lead *root);
