/* The regions that a gateway takes part in: the four map squares nearest to its position. */
#pragma once

#include "geo/mgrs.h"
#include "policy/policy.h"

/* A layer's feature count in a region, from the origin, and how many top-up has taken. */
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
	struct grid_point anchor; /* the corner that the regions share */
	uint64_t anchored_us;
	uint64_t changes, positions_refused, refreshes_offered;
};

extern const struct policy policy_regions;

static inline struct regions *regions_of(const struct policies *policies)
{
	return policy_state(policies, &policy_regions);
}

/* A position with out-of-range coordinates is ignored. */
void regions_set_position(struct policies *policies, struct point place, uint64_t now_us);
