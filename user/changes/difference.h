/*
 * Finds the features that differ between two versions of a layer, within some areas. It descends
 * both trees a level at a time, and drops the entries that they share, so it fetches only what
 * differs. A repack changes every node but no feature, so it costs the areas' nodes alone.
 */
#pragma once

#include "base/table.h"
#include "changes/area_index.h"
#include "search/search.h"

/* A feature that differs. */
struct differing {
	uint64_t key;        /* overlay_key() of its id */
	struct item *before; /* NULL if it was in none of the areas */
	struct item *after;  /* NULL if it has been deleted, or `is_unseen` */
	bool is_unseen; /* it has left the areas, and it is not known whether it still exists */
};

enum difference_stage {
	DIFFERENCE_PREFETCH, /* one query for what is new, which saves a round trip at each level */
	DIFFERENCE_DESCEND,
	DIFFERENCE_SCAN,    /* the layer's new features, for those that have left the areas */
	DIFFERENCE_LOOK_UP, /* the rest of those, by id */
	/* It ends in one of these. */
	DIFFERENCE_DONE,
	DIFFERENCE_UNREADABLE,
	DIFFERENCE_TOO_LARGE,
};

/* How far one tree has been descended. */
struct descent {
	struct version version;
	unsigned level;
	VECTOR(struct lead) leads, below; /* at that level, and the children of those opened */
	size_t opened;
};

struct difference {
	struct searches *searches;
	struct area_index *areas;
	size_t bytes, limit_bytes;
	bool *is_due; /* is set when a search that had to wait has ended */

	enum difference_stage stage;
	struct search *search;
	struct descent old, new, *opening;
	VECTOR(struct differing) features;
	struct table by_key; /* an index in `features`, plus 1 */
	size_t unseen;
	struct position scanned;
	size_t next_unseen;
	unsigned requests; /* in this stage */
};

/* It copies the heads, and takes a reference to `areas`. NULL when out of memory. */
struct difference *difference_new(struct searches *searches, const struct version *old,
                                  const struct head *new, struct area_index *areas,
                                  size_t limit_bytes, bool *is_due);
void difference_free(struct difference *difference, uint64_t now_us);

/* Does a bounded amount of work, and returns whether it has ended. */
bool difference_step(struct difference *difference, uint64_t now_us);
