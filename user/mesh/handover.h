/* Hands over what would otherwise be lost, on leaving a region or the mesh. */
#pragma once

#include "mesh/background.h"

enum {
	HANDOVER_MAX_AREAS = 8
};

struct handover {
	struct box areas[HANDOVER_MAX_AREAS];
	unsigned area_count;
	/* Where it is with the first area */
	size_t layer, age;
	uint64_t key;
	bool is_offering, is_leaving;
	uint64_t areas_left, features_given;
};

void handover_add(struct mesh *mesh, struct rect area, uint64_t now_us);
void handover_on_time(struct mesh *mesh, uint64_t now_us);

/* That each of `hearers` adopts an item, so that one at least does in 99 cases of 100. */
double jettison_chance(unsigned hearers);
