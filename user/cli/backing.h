/* The store behind an origin: what it publishes from it, and what it writes to it. */
#pragma once

#include "base/vector.h"
#include "mesh/mesh.h"
#include "store/store.h"

struct backing_settings {
	const char *path;
	unsigned grace_s;
	bool takes_writes;
	bool restored; /* whatever gateways hold, this store is right */
};

struct backing {
	struct mesh_store operations;
	struct backing_settings settings;
	struct store *store;
	struct mesh *mesh; /* the caller sets it */
	struct signing_key signing_key;
	struct fault key_fault; /* why there is no signing key, until that has been said */
	bool can_sign;
	struct draft *last_write;   /* its verdict borrows from it */
	VECTOR(struct head) rivals; /* the furthest of each layer */
	uint64_t supersede_after_us;
};

/* Owes backing_close() even if it fails. */
bool backing_open(struct backing *backing, const struct backing_settings *settings,
                  struct fault *fault);
void backing_close(struct backing *backing);

/* Publishes what has been imported, renews heads, and deals with rivals. Call it often. */
void backing_poll(struct backing *backing, uint64_t unix_s, uint64_t now_us);
