/* The changes that an origin makes to its store, as jobs for its writer. */
#pragma once

#include "cli/writer.h"
#include "store/deliver.h"
#include "tree/edit.h"

/* Each function copies what it is given, and returns NULL when memory has run out. */

/* A write with the write token. */
struct write_job {
	struct store_job job;
	char layer[LAYER_NAME_MAX_BYTES + 1];
	struct edit edit;
	struct verdict verdict;
	struct buffer name, body, head, description; /* what those two borrow */
};

struct write_job *write_job_new(const char *layer, const struct edit *edit);

struct delivery_job {
	struct store_job job;
	struct buffer edits;
	struct delivery delivery;
	uint64_t arrived_us, tried_us;
};

struct delivery_job *delivery_job_new(struct bytes edits);

/* Publishes a layer past its rival. */
struct store_job *supersede_job_new(const char *layer);
