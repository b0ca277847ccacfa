/*
 * A query gives each feature that it matches a key, and wants them in the order of their keys.
 * With `has_near` the key is the distance in millimetres, and ties go by feature id. Otherwise it
 * is the feature's path in the tree, five bits a level, so it holds for one version only.
 */
#pragma once

#include "base/buffer.h"
#include "geo/box.h"

struct pruning;

/* A web map that is zoomed far out asks for the world many times over, but not this many. */
#define QUERY_MAX_DEGREES 1e6

/* Where a query goes on from: past all lower keys, and past the first `skip` with this key. */
struct position {
	uint64_t key;
	uint32_t skip;
};

/* With neither a window nor a place it lists the layer, rows without geometry too. */
struct query {
	bool has_window, has_near;
	struct rect window; /* as window_init() takes it */
	struct point near;
	struct position from;
	uint64_t until; /* the highest key wanted, so the radius of a nearest query; or NEVER */
	uint32_t limit;
	/* A join's partners. If there are any, a feature's box must meet one. Never with
	 * `has_near`. */
	uint32_t probe_count;
	const struct box *probes;
	/*
	 * If not 0, only items with a higher serial id are wanted. Given the id of an older
	 * version's root, that is what has changed since. Never with `has_near`.
	 */
	uint32_t newer_than;
	struct pruning *pruning; /* borrowed; may be NULL */
};

void put_window(struct buffer *out, struct rect window);
/* Each fails the reader on a value that is not in degrees. */
struct rect read_window(struct reader *in);
struct point read_place(struct reader *in);
