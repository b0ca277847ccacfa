#include "base/index.h"

#include <stdlib.h>

enum {
	MIN_SLOTS = 16
};

/* Scaling in place of masking lets the capacity be any number, so it can grow in small steps. */
static size_t home_of(const struct index *index, uint32_t hash)
{
	return (size_t)((uint64_t)hash * index->capacity >> 32);
}

/* Wraps a position that is less than twice the capacity. */
static size_t wrap(const struct index *index, size_t at)
{
	return at < index->capacity ? at : at - index->capacity;
}

/* The slot with this pair, or the free one where it would go. The index must have slots. */
static struct index_slot *probe(const struct index *index, uint32_t hash, uint32_t value)
{
	size_t at = home_of(index, hash);

	while (index->slots[at].value &&
	       (index->slots[at].hash != hash || index->slots[at].value != value))
		at = wrap(index, at + 1);
	return &index->slots[at];
}

static bool resize(struct index *index, size_t capacity)
{
	struct index resized = { calloc(capacity, sizeof(*resized.slots)), index->count, capacity };

	if (!resized.slots)
		return false;
	for (size_t i = 0; i < index->capacity; i++)
		if (index->slots[i].value)
			*probe(&resized, index->slots[i].hash, 0) = index->slots[i];
	free(index->slots);
	*index = resized;
	return true;
}

bool index_add(struct index *index, uint32_t hash, uint32_t value)
{
	if (index->count >= index->capacity / 5 * 4 &&
	    !resize(index, MAX(MIN_SLOTS, index->capacity + index->capacity / 2)))
		return false;
	*probe(index, hash, 0) = (struct index_slot){ hash, value };
	index->count++;
	return true;
}

void index_remove(struct index *index, uint32_t hash, uint32_t value)
{
	struct index_slot *slot = index->count ? probe(index, hash, value) : NULL;
	size_t hole, gap = 1;

	if (!slot || !slot->value)
		return;
	hole = (size_t)(slot - index->slots);
	/* Pull back each later member of the run that a probe could no longer reach. */
	for (size_t at = wrap(index, hole + 1); index->slots[at].value;
	     at = wrap(index, at + 1), gap++) {
		size_t home = home_of(index, index->slots[at].hash);

		if (wrap(index, at + index->capacity - home) >= gap) {
			index->slots[hole] = index->slots[at];
			hole = at;
			gap = 0;
		}
	}
	index->slots[hole].value = 0;
	/* If memory has run out, it stays as large as it is. */
	if (--index->count < index->capacity / 3 && index->capacity >= (size_t)2 * MIN_SLOTS)
		(void)resize(index, index->capacity / 2);
}

void index_replace(struct index *index, uint32_t hash, uint32_t value, uint32_t replacement)
{
	struct index_slot *slot = index->count ? probe(index, hash, value) : NULL;

	if (slot && slot->value)
		slot->value = replacement;
}

void index_free(struct index *index)
{
	free(index->slots);
	*index = (struct index){ 0 };
}

uint32_t index_next(const struct index *index, uint32_t hash, size_t *probes)
{
	while (index->count) {
		struct index_slot slot = index->slots[wrap(index, home_of(index, hash) + *probes)];

		++*probes;
		if (!slot.value || slot.hash == hash)
			return slot.value;
	}
	return 0;
}
