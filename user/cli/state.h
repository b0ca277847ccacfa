/* Drives what is in --state-dir: the shelf, which is in memory without one, and the journal of
 * edits. */
#pragma once

#include "io/worker.h"
#include "mesh/keeping.h"
#include "shelf/shelf.h"
#include "store/journal_file.h"

/* All zeros until it is opened. */
struct state {
	struct shelf_settings settings;
	struct shelf *shelf; /* one in memory is opened by its first job */
	struct worker *worker;
	struct mesh *mesh;
	/* The journal has its own worker, so that a report never waits behind the cache. */
	struct journal_file *journal;
	struct worker *journal_worker;
};

/* Call before the mesh first runs. `directory` is NULL for a program that saves nothing. */
bool state_open(struct state *state, const char *directory, struct loop *loop, struct mesh *mesh,
                struct fault *fault);

void state_submit(struct state *state, struct disk_job *job);
void state_submit_edits(struct state *state, struct journal_job *job);

/* Saves what is left. The mesh must not run afterward. */
void state_close(struct state *state, uint64_t now_us);
