/* The regions that a gateway takes part in, and what it and the origin do to keep them stocked. */
#pragma once

#include "geo/mgrs.h"
#include "mesh/background.h"

enum {
	REGIONS = 4,
	CALL_ABOUT_REGION = 16, /* the first byte of the request */
	ROTATION_SLOTS = 256,
};

/* What the origin has said of one layer in a region. */
struct stock {
	uint32_t layer;
	uint64_t version, count, taken;
};

struct region {
	struct square square;
	VECTOR(struct stock) stocks;
};

struct regions {
	struct region at[REGIONS];
	unsigned count;
	struct point position;
	struct grid_point anchor; /* the corner that they share */
	uint64_t anchored_us;
	uint64_t changes, positions_refused, refreshes_offered;

	/* top_up.c */
	uint64_t top_up_due_us;
	bool is_topping_up;
	struct square asked_square;
	struct stock asked;
	/* At an origin: by region and layer, the key of the feature that was sent longest ago */
	struct rotation {
		uint64_t region, key;
	} rotations[ROTATION_SLOTS];
};

void regions_free(struct regions *regions);

/* A gateway with no position stays where it is, so it takes in anything. */
bool regions_take_in(const struct regions *regions, struct box box);

/* Offers the region what a query has just refreshed. */
void regions_note(struct search *search, const struct walk *walk, uint64_t now_us);

/* top_up.c */
void regions_on_time(struct mesh *mesh, uint64_t now_us);
/* Writes nothing if the request is malformed. */
void regions_serve(struct mesh *mesh, struct bytes request, struct buffer *reply);
