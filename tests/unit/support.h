/* What the unit tests share: cmocka, seeded numbers, and trees in memory. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "base/fault.h"
#undef fail
#include <cmocka.h>

#include "search/view.h"
#include "tree/sieve.h"

/* A group's set-up. */
int start_sodium(void **state);

uint64_t draw(uint64_t *seed, uint64_t below);
double draw_between(uint64_t *seed, double low, double high);

enum {
	FOREST_MAX_IDS = 1024
};

/* A whole tree of points, by serial id. A point's feature has that id too. */
struct forest {
	struct sighting at[FOREST_MAX_IDS];
	struct entry entries[FOREST_MAX_IDS];
	struct point points[FOREST_MAX_IDS];
	uint32_t root; /* the last node added */
	uint32_t point_count;
};

struct forest *forest_new(void);
void forest_add_point(struct forest *forest, uint32_t id, double lon, double lat);
/* The list of children ends with 0. */
void forest_add_node(struct forest *forest, uint32_t id, const uint32_t *children);
/* On a coarse grid, so that there are ties, and on both sides of the antimeridian. */
struct forest *forest_random(uint64_t *seed, uint32_t points, unsigned fanout);
void forest_free(struct forest *forest);

/* Some of a tree, and whatever has been merged into it. */
struct holder {
	struct tree_source source;
	const struct forest *forest;
	bool holds[FOREST_MAX_IDS];
	unsigned depth; /* of the forms that it asks for */
	struct view view;
	struct walk walk;
};

void holder_init(struct holder *holder, const struct forest *forest);
/* With its ancestors. */
void holder_take(struct holder *holder, uint32_t id);
void holder_query(struct holder *holder, const struct query *query);
/* The helper gets the remainder of the asker's last walk, and the asker merges the reply. */
void holder_help(struct holder *helper, struct holder *asker, bool brief);
void holder_free(struct holder *holder);

#define IDS(...) ((const uint32_t[]){ __VA_ARGS__, 0 })
