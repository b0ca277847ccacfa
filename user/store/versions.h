/*
 * Reads any version that is still in a store, for a thread that has a `struct store` of its own.
 * All reading must come between store_begin_reading() and store_end_reading().
 */
#pragma once

#include "select/scan.h"
#include "store/store.h"

/* Lets SQLite keep 16 MiB of pages, which holds the upper nodes of a large tree. */
void store_enlarge_cache(struct store *store);

/* What is read until the end is of one moment. An import can go on, but cannot tidy its log. */
void store_begin_reading(struct store *store);
void store_end_reading(struct store *store);

/* All zeros to begin with. Owes stored_version_free(). */
struct stored_version {
	struct object_source objects;
	struct store *store;
	int64_t layer_row;
	struct head head;
	struct hash signed_head_hash; /* no other history of the layer has this version with it */
	struct buffer encoded_description;
	struct description description;
};

/* With a `number` of 0 it is the latest. False if there is none, or if it cannot be read. */
bool store_read_version(struct store *store, uint32_t layer_tag, uint64_t number,
                        struct stored_version *version);
void stored_version_free(struct stored_version *version);

/*
 * Appends every feature that may have this id, as feature_id_matches() takes it, in the version.
 * False if the store cannot tell quickly, because much has changed since.
 */
bool stored_version_find(struct stored_version *version, struct bytes name,
                         struct candidates *candidates);

/* False if the feature is malformed. */
bool candidate_of(struct candidate *candidate, uint32_t id, struct bytes feature);

/* These concern the layer's whole history: every version of it that the store has. */

bool stored_history_has(struct stored_version *any, uint64_t number,
                        const struct hash *signed_head_hash);
/* The highest serial id that has been given out. */
uint32_t stored_history_last_id(struct stored_version *any);
/* Of the nodes and features with serial ids up to this one. It reads them all. */
uint64_t stored_history_count(struct stored_version *any, uint32_t last_id);
/*
 * Visits the nodes and features with serial ids above `*done` and up to `last_id`, until `visit`
 * returns false, and moves `*done` on. False if the store cannot be read.
 */
bool stored_history_visit(struct stored_version *any, uint32_t *done, uint32_t last_id,
                          bool (*visit)(void *context, uint32_t id, struct bytes body),
                          void *context);
