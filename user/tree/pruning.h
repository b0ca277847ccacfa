/*
 * A pruning cuts a tree down to the ways to some of its features. It lists each node on those ways,
 * with the places in it that lead on. A walk of a query that has one sees nothing else.
 */
#pragma once

#include "base/buffer.h"
#include "base/vector.h"

enum {
	PRUNING_MAX_BOUGHS = 16384
};

struct bough {
	uint32_t node;   /* its serial id */
	uint32_t places; /* a mask */
};

struct boughs {
	struct bough *at;
	size_t count, capacity;
};

/* It never changes, so any thread may read it. Only the loop's thread holds and releases it. */
struct pruning {
	unsigned references;
	uint32_t count;
	struct bough boughs[]; /* by node */
};

/* Sorts `boughs`, in which a node may come more than once, and appends their encoding. */
void pruning_put(struct buffer *out, struct boughs *boughs);
void pruning_encode(struct buffer *out, const struct pruning *pruning);
/* With one reference. If it is malformed or memory has run out, the reader fails. */
struct pruning *pruning_read(struct reader *in);

/* Both take NULL. */
struct pruning *pruning_hold(struct pruning *pruning);
void pruning_release(struct pruning *pruning);

/* 0 for a node that has been cut off. */
uint32_t pruning_places(const struct pruning *pruning, uint32_t node);
