/* Memory for the features that one walk unpacks from a cache. All zeros is an empty one. */
#pragma once

#include "tree/item.h"

struct scratch_chunk;

struct scratch {
	struct scratch_chunk *chunks; /* the newest first */
	uint8_t *next;
	size_t left, total_bytes;
	bool failed; /* it would pass VIEW_MAX_BYTES, or memory has run out */
};

enum {
	SCRATCH_CHUNK_BYTES = 32 * KIB
};

bool scratch_grow(struct scratch *scratch);
/* Ends the life of every item in it. It keeps one chunk, so a small walk allocates nothing. */
void scratch_clear(struct scratch *scratch);
void scratch_free(struct scratch *scratch);

/* Room for an item with `size` bytes of text, well under SCRATCH_CHUNK_BYTES; or NULL. */
static inline struct item *scratch_take(struct scratch *scratch, size_t size)
{
	size_t bytes = (sizeof(struct item) + size + 7) & ~(size_t)7;
	void *item;

	if (bytes > scratch->left && !scratch_grow(scratch))
		return NULL;
	item = scratch->next;
	scratch->next += bytes;
	scratch->left -= bytes;
	return item;
}
