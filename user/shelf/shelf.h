/*
 * The shelf is the disk tier's storage: one SQLite file, with a block for each node of a tree, and
 * each leaf's features packed in its block. It runs the core's disk jobs, one at a time and on any
 * thread. docs/store-format.md describes the file.
 */
#pragma once

#include "base/fault.h"
#include "cache/disk_job.h"

struct shelf;

struct shelf_settings {
	const char *directory; /* NULL: the shelf is in memory */
	uint64_t limit_bytes;
	bool holds_only_promised; /* it is no cache */
};

/*
 * Migrates an older format, and salvages what it can of a damaged file. If it did the latter,
 * `was_damaged` is set.
 */
struct shelf *shelf_open(const struct shelf_settings *settings, bool *was_damaged,
                         struct fault *fault);
/* Work that is not committed is lost. */
void shelf_close(struct shelf *shelf);

/* Visits the saved heads, each layer's oldest first. */
typedef void shelf_head_fn(void *context, struct bytes head, struct bytes description);
void shelf_each_head(struct shelf *shelf, shelf_head_fn *take, void *context);

/* The record of the kept areas. Valid until the next job. */
struct bytes shelf_areas(const struct shelf *shelf);

void shelf_run(struct shelf *shelf, struct disk_job *job);

/* Forgets what is not committed, as a kill would, so that a new mesh can start on the shelf. */
void shelf_restart(struct shelf *shelf);
