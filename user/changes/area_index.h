/* An unchanging index of boxes, in two levels. Its few upper boxes also serve as a query's probes.
 */
#pragma once

#include "base/vector.h"
#include "tree/node.h"

/* The area of a geofence that has none. It meets every box, even an empty one. */
#define BOX_EVERYWHERE ((struct box){ INT32_MIN, INT32_MIN, INT32_MAX, INT32_MAX })

enum {
	AREA_GROUPS = 32
};

struct area_index {
	unsigned references;
	VECTOR(struct entry) entries; /* each one's id is its index in `owners` */
	VECTOR(void *) owners;
	bool has_everywhere;
	unsigned group_count;
	struct box groups[AREA_GROUPS];
	size_t ends[AREA_GROUPS]; /* of each group's run of entries */
};

/* An empty one with one reference; NULL when out of memory. Add the boxes, and then finish it. */
struct area_index *area_index_new(void);
bool area_index_add(struct area_index *index, struct box box, void *owner);
void area_index_finish(struct area_index *index);
void area_index_release(struct area_index *index);

/* The owner of the next box that meets `box`, or NULL after the last. `*at` starts at 0. */
void *area_index_next(const struct area_index *index, struct box box, size_t *at);

static inline bool area_index_meets(const struct area_index *index, struct box box)
{
	return area_index_next(index, box, &(size_t){ 0 });
}
