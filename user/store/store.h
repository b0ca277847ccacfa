/* Reads a store, as an origin does, while imports may be writing to it. */
#pragma once

#include "base/fault.h"
#include "context/driver.h"
#include "tree/head.h"

struct draft;
struct store;

/* NULL on failure. */
struct store *store_open(const char *path, struct fault *fault);
/* Reads a store in memory, whose draft must outlive it. store_changed() sees no change in it. */
struct store *store_of_draft(struct draft *draft, struct fault *fault);
void store_close(struct store *store);

const struct public_key *store_public_key(const struct store *store);
bool store_signing_key(struct store *store, struct signing_key *key, struct fault *fault);

/* Whether anything was committed since the last call. True the first time. */
bool store_changed(struct store *store);

/* Passes each layer's last VERSIONS_KEPT signed heads, oldest first. Call it before any load. */
typedef void store_head_fn(void *context, struct bytes head, struct bytes description);
bool store_each_head(struct store *store, store_head_fn *take, void *context, struct fault *fault);

/* Appends a node's encoding or a feature's text to `body`; false if there is none. */
bool store_load(struct store *store, uint32_t layer_tag, uint32_t id, struct buffer *body);

/* As `find` in struct mesh_store. It looks back over the last few thousand changes. */
uint32_t store_find(struct store *store, uint32_t layer_tag, uint32_t root,
                    struct bytes feature_id);

/* Appends the signed roster, or nothing if no token was ever made. */
bool store_roster(struct store *store, struct buffer *record, struct fault *fault);

/* Some of a layer's conflicts, the latest first. */
struct conflict_page {
	uint32_t layer; /* its tag */
	uint64_t below; /* an earlier page's `next`, or 0 */
	uint64_t limit;

	struct buffer json; /* an array, which fits the reply to a call. The caller frees it. */
	uint64_t next;      /* 0 on the last page */
};

bool store_list_conflicts(struct store *store, struct conflict_page *page, struct fault *fault);

/* Appends the settlements of the latest edits that have lost since `*cursor`, and moves that on. */
bool store_put_losers(struct store *store, uint64_t *cursor, struct buffer *out,
                      struct fault *fault);

/* As `each_edit` in struct mesh_store. */
bool store_each_edit(struct store *store, uint32_t layer_tag, unsigned state, edit_visit_fn *visit,
                     void *context, struct fault *fault);
