#include "cache/slabs.h"

#include <stdlib.h>
#include <string.h>

#include "cairn_limits.h"

enum {
	MIN_SLAB_BYTES = 4 * KIB,
	MAX_SLAB_BYTES = 256 * KIB,
	MIN_SLABS = 64,
};

struct slab {
	struct list member;
	size_t capacity, end; /* blocks and holes lie before `end` */
	size_t block_bytes;
	_Alignas(8) uint8_t bytes[];
};

void slabs_init(struct slabs *slabs, size_t expected_bytes)
{
	*slabs = (struct slabs){ .slab_bytes =
		                         CLAMP(expected_bytes / MIN_SLABS, (size_t)MIN_SLAB_BYTES,
		                               (size_t)MAX_SLAB_BYTES) };
	list_init(&slabs->all);
}

void slabs_free(struct slabs *slabs)
{
	while (!list_empty(&slabs->all))
		free(container_of(list_take_first(&slabs->all), struct slab, member));
}

static uint32_t span_for(size_t size)
{
	return (uint32_t)(size + 7) & ~UINT32_C(7);
}

/* Not to be used while there is none. */
static struct slab *last_slab(const struct slabs *slabs)
{
	return container_of(slabs->all.previous, struct slab, member);
}

static void extend(struct slabs *slabs, struct slab_block *block, uint32_t span)
{
	block->slab->end += span - block->span;
	slabs->hole_bytes += span - block->span;
	block->span = span;
}

/* Within its span. */
static void set_size(struct slabs *slabs, struct slab_block *block, size_t size)
{
	size_t before = span_for(block->size), after = span_for(size);

	block->slab->block_bytes = block->slab->block_bytes - before + after;
	slabs->block_bytes = slabs->block_bytes - before + after;
	slabs->hole_bytes = slabs->hole_bytes + before - after;
	block->size = (uint32_t)size;
}

/* Returns whether the slab has gone too. */
static bool release(struct slabs *slabs, struct slab_block *block)
{
	struct slab *slab = block->slab;

	set_size(slabs, block, 0);
	block->owner = NULL;
	if (slab->block_bytes)
		return false;
	slabs->hole_bytes -= slab->end;
	list_remove(&slab->member);
	free(slab);
	return true;
}

/* Gives `*owner` a new block with the content of its old one, which the caller must release. */
static bool relocate(struct slabs *slabs, struct slab_block **owner, size_t size)
{
	struct slab *slab = last_slab(slabs);
	struct slab_block *block;

	if (list_empty(&slabs->all) || slab->capacity - slab->end < span_for(size)) {
		/* Twice the size, so that a block that outgrows slabs does not move at every step.
		 */
		size_t capacity = MAX(slabs->slab_bytes, 2 * (size_t)span_for(size));

		slab = malloc(sizeof(*slab) + capacity);
		if (!slab)
			return false;
		*slab = (struct slab){ .capacity = capacity };
		list_append(&slabs->all, &slab->member);
	}
	block = (void *)(slab->bytes + slab->end);
	if (*owner)
		memcpy(block, *owner, (*owner)->size);
	*block = (struct slab_block){ owner, slab };
	extend(slabs, block, span_for(size));
	set_size(slabs, block, size);
	*owner = block;
	return true;
}

static bool can_extend(const struct slab_block *block, uint32_t span)
{
	const struct slab *slab = block->slab;

	return (const uint8_t *)block + block->span == slab->bytes + slab->end &&
	       span - block->span <= slab->capacity - slab->end;
}

bool slabs_resize(struct slabs *slabs, struct slab_block **owner, size_t size)
{
	struct slab_block *block = *owner;

	if (block && span_for(size) > block->span && can_extend(block, span_for(size)))
		extend(slabs, block, span_for(size));
	if (block && size && size <= block->span) {
		set_size(slabs, block, size);
		return true;
	}
	if (!size)
		*owner = NULL;
	else if (!relocate(slabs, owner, size))
		return false;
	if (block)
		release(slabs, block);
	return true;
}

/* The slab with the most bytes in holes, other than the last; or NULL if none has any. */
static struct slab *sparsest(const struct slabs *slabs)
{
	struct slab *slab, *found = NULL;
	size_t most = 0;

	list_for_each(slab, &slabs->all, member)
		if (slab->end - slab->block_bytes > most && slab != last_slab(slabs)) {
			most = slab->end - slab->block_bytes;
			found = slab;
		}
	return found;
}

/* False when memory has run out. */
static bool empty(struct slabs *slabs, struct slab *slab)
{
	for (size_t at = 0;;) {
		struct slab_block *block = (void *)(slab->bytes + at);

		at += block->span;
		if (!block->owner)
			continue;
		if (!relocate(slabs, block->owner, block->size))
			return false;
		if (release(slabs, block))
			return true;
	}
}

void slabs_tidy(struct slabs *slabs)
{
	while (slabs->hole_bytes > slabs->block_bytes / SLAB_HOLES_ONE_IN + slabs->slab_bytes) {
		struct slab *slab = sparsest(slabs);

		if (!slab || !empty(slabs, slab))
			return;
	}
}
