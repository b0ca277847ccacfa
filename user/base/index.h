/*
 * A small index from 32-bit hashes to 32-bit values, which are never 0. It does not store keys, so
 * a hash may have several values, and the caller checks each. All zeros is an empty one.
 */
#pragma once

#include "base/util.h"

enum {
	/* The most that a growing index takes for each value, just after it has grown. */
	INDEX_BYTES_PER_VALUE = 15,
};

struct index_slot {
	uint32_t hash, value;
};

struct index {
	struct index_slot *slots;
	size_t count, capacity;
};

/* False when memory has run out. */
bool index_add(struct index *index, uint32_t hash, uint32_t value);
/* Removes one such pair, if there is any. */
void index_remove(struct index *index, uint32_t hash, uint32_t value);
/* Changes the value of one such pair, if there is any. */
void index_replace(struct index *index, uint32_t hash, uint32_t value, uint32_t replacement);
void index_free(struct index *index);

/* The hash's next value, or 0 after the last. `*probes` starts at 0. */
uint32_t index_next(const struct index *index, uint32_t hash, size_t *probes);
