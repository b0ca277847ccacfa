/* --state-dir: when a gateway's cache is loaded and saved, and what its operator is told. */
#pragma once

#include "mesh/keeping.h"
#include "store/shelf.h"

/* All zeros for a gateway that keeps nothing. */
struct state {
	struct keeper keeper;
	struct shelf *shelf;
	struct mesh *mesh;
	uint64_t interval_us, due_us;
	bool failing;
	uint64_t stepped_us; /* when it last wrote */
	bool has_strays;     /* the file may hold items that the cache does not know of */
};

bool state_load(struct state *state, const char *directory, struct mesh *mesh, uint64_t interval_us,
                uint64_t now_us, struct fault *fault);

/* Saves if it is time to, and returns when it next will be. */
uint64_t state_on_time(struct state *state, uint64_t now_us);

/* Saves what is left. */
void state_close(struct state *state);
