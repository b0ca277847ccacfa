/* The store behind an origin: what it publishes from it, and what it writes to it. */
#pragma once

#include "base/vector.h"
#include "cli/edit_services.h"
#include "cli/overview_service.h"
#include "cli/selection_service.h"
#include "cli/writer.h"
#include "mesh/mesh.h"
#include "store/store.h"

struct backing_settings {
	const char *path;
	unsigned grace_s;
	bool takes_writes; /* with the write token */
	bool is_read_only; /* it is a copy, which must never be changed here */
	bool restored;     /* whatever gateways hold, this store is right */
};

struct backing {
	struct mesh_store operations;
	struct backing_settings settings;
	struct store *store;
	struct mesh *mesh;
	struct writer writer;
	struct edit_services services;
	struct computer computer;
	struct selection_service *selections;
	struct overview_service *overviews;
	struct signing_key signing_key;
	struct fault key_fault; /* why there is no signing key, until that has been said */
	bool can_sign;
	VECTOR(struct head) rivals; /* the furthest of each layer */
	uint64_t supersede_after_us;
};

/* Owes backing_close() even if it fails. */
bool backing_open(struct backing *backing, const struct backing_settings *settings,
                  struct fault *fault);
bool backing_start(struct backing *backing, struct loop *loop, struct mesh *mesh,
                   struct fault *fault);
/* Free the mesh first. */
void backing_close(struct backing *backing);

/* Publishes what has been imported, renews heads, and deals with rivals. Call it often. */
void backing_poll(struct backing *backing, uint64_t unix_s, uint64_t now_us);
