/* Fills the mesh with an area ahead of an outage: this cache first, and then the neighbors'. */
#pragma once

#include "cache/catalog.h"

struct policies;

enum seed_state {
	SEED_NONE,
	SEED_HERE,
	SEED_NEIGHBORS,
	SEED_ENDING,
	SEED_DONE,
	SEED_NO_ROOM,
	SEED_NO_ORIGIN, /* it starts again when the origin is back */
};

struct seeding {
	enum seed_state state;
	uint32_t layer;
	uint64_t version;
	struct rect area;
	uint64_t key; /* features with lower keys have been seeded */
	uint64_t features_here, features_at_neighbors;
	double share; /* the fraction of the area that the mesh holds */

	bool was_cut_off; /* this gateway's own part stopped for want of a source, not of room */
	unsigned resumptions;
	uint64_t key_here; /* the neighbors were offered the features from this key on */
	/* As it was when the seeding ended. */
	uint64_t ended_us, features_taken;
	double share_at_end;
};

static inline bool seed_goes_on(const struct seeding *seeding)
{
	return seeding->state > SEED_NONE && seeding->state < SEED_DONE;
}

/* Starts seeding. False if a seeding is in progress, or background work is full or off. */
bool seed_start(struct policies *policies, const struct version *version, struct rect area,
                uint64_t now_us);

/* Updates and returns the progress of the latest seeding. */
const struct seeding *seed_progress(struct policies *policies, uint64_t now_us);
