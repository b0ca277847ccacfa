/*
 * Memory for blocks that may be moved. Blocks of a few kilobytes that grow, shrink and go would
 * leave malloc() with many holes. Here they are laid end to end in large slabs, and the sparsest
 * slab is emptied whenever the holes pass a fixed share.
 */
#pragma once

#include "base/list.h"

enum {
	/* After slabs_tidy(), holes are at most this share of the blocks' bytes, and one slab. */
	SLAB_HOLES_ONE_IN = 16
};

struct slabs {
	struct list all; /* new blocks go to the last */
	size_t slab_bytes;
	size_t block_bytes, hole_bytes;
};

/* The start of every block. */
struct slab_block {
	struct slab_block *
		*owner; /* the only lasting pointer to it, which follows it; NULL once freed */
	struct slab *slab;
	uint32_t size; /* with this header */
	uint32_t span; /* to the next block */
};

/* `expected_bytes` only chooses the size of a slab. */
void slabs_init(struct slabs *slabs, size_t expected_bytes);
/* Frees every block, and does not tell their owners. */
void slabs_free(struct slabs *slabs);

/*
 * Like realloc(), on `*owner`, which is NULL for no block. A size of 0 frees it. Only growing can
 * move the block or fail, and no other block moves.
 */
bool slabs_resize(struct slabs *slabs, struct slab_block **owner, size_t size);

/* May move any block. */
void slabs_tidy(struct slabs *slabs);
