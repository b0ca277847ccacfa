/* The state of a store that is being read, shared by store.c, listings.c and versions.c. */
#pragma once

#include "store/queries.h"
#include "store/store.h"

struct store {
	struct database *database; /* `own`, or a draft's */
	struct database own;
	struct public_key key;
	sqlite3_stmt *load, *find, *retired, *data_version;
	int64_t seen_data_version;
	uint32_t tags[MAX_LAYERS + 1]; /* by the layer's row */

	/* For versions.c */
	struct queries queries;
	sqlite3_blob *object; /* open only while reading */
	struct buffer body;
	struct head last_head;
	struct hash last_head_hash;
};

/* 0, which no layer has, for an unknown tag. */
int64_t store_layer_row(const struct store *store, uint32_t tag);
