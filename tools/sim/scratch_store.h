/* A real store in a temporary folder, with one layer and named tokens. Any failure ends the
 * program. */
#pragma once

#include "base/fault.h"
#include "tree/head.h"

#define SCRATCH_LAYER "reports"

struct scratch_store {
	char folder[256], path[272];
};

/* It is signed by dataset_key. The layer has one feature, whose id is 0. */
void scratch_store_create(struct scratch_store *store);
void scratch_store_remove(const struct scratch_store *store);

/* A token's name is its number. */
void scratch_store_add_token(const struct scratch_store *store, unsigned number,
                             const struct signing_key *key);
void scratch_store_revoke(const struct scratch_store *store, unsigned number);

void must_succeed(bool is_done, const struct fault *fault);
