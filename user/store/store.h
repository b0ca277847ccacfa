/* Reads a store, as an origin does, while imports may be writing to it. */
#pragma once

#include "base/fault.h"
#include "tree/head.h"

struct store;

/* NULL on failure. */
struct store *store_open(const char *path, struct fault *fault);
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
