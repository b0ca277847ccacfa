/* Drives the disk tier: the shelf in --state-dir, or in memory without one, and its worker. */
#pragma once

#include "io/worker.h"
#include "mesh/keeping.h"
#include "shelf/shelf.h"

/* All zeros until it is opened. */
struct state {
	struct shelf_settings settings;
	struct shelf *shelf; /* one in memory is opened by its first job */
	struct worker *worker;
	struct mesh *mesh;
};

/* Call before the mesh first runs. `directory` is NULL for a program that saves nothing. */
bool state_open(struct state *state, const char *directory, struct loop *loop, struct mesh *mesh,
                struct fault *fault);

void state_submit(struct state *state, struct disk_job *job);

/* Saves what is left. The mesh must not run afterward. */
void state_close(struct state *state, uint64_t now_us);
