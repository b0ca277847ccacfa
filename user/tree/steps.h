/* The priority queue of a walk, for walk.c alone. */
#pragma once

#include "tree/feature.h"
#include "tree/walk.h"

/* Among equal keys, entries open first: one of them may hold a tie with a lower id. */
enum step_kind {
	STEP_ENTRY,
	STEP_RESULT,
	STEP_MARK,
	STEP_PHANTOM, /* a result that a missing entry is sure to hold */
};

struct step {
	uint64_t key;
	union {
		const struct entry *entry;
		const struct item *item; /* of a result */
	};
	uint32_t parent; /* for a super entry, where its node is in `touched` */
	uint32_t places; /* as in a lead */
	uint32_t fan;    /* from 1: where its next sibling waits */
	uint8_t kind, level;
	union {
		uint8_t place;
		uint8_t provenance; /* of a result */
	};
	bool brief : 1;
	bool rough : 1;   /* the key is a cheap lower bound, and can be raised */
	uint8_t part : 6; /* from 1: which part of its node `entry` is; 0 for a lead */
};

static inline bool step_precedes(const struct step *a, const struct step *b)
{
	if (a->key != b->key)
		return a->key < b->key;
	if (a->kind != STEP_RESULT || b->kind != STEP_RESULT)
		return a->kind < b->kind;
	return feature_id_compare(feature_id(item_text(a->item)), feature_id(item_text(b->item))) <
	       0;
}

static inline size_t steps_count(const struct steps *steps)
{
	return steps->stack.count + steps->heap.count;
}

/* False if it is full. */
static inline bool steps_push(struct steps *steps, const struct step *step)
{
	size_t at = steps->heap.count;
	struct step *heap;

	if (steps_count(steps) >= WALK_MAX_QUEUE)
		return false;
	if (!steps->stack.count || !step_precedes(&steps->stack.at[steps->stack.count - 1], step))
		return vector_push(&steps->stack, *step);
	if (!vector_push(&steps->heap, *step))
		return false;
	heap = steps->heap.at;
	for (; at && step_precedes(step, &heap[(at - 1) / 2]); at = (at - 1) / 2)
		heap[at] = heap[(at - 1) / 2];
	heap[at] = *step;
	return true;
}

static inline void steps_pop(struct steps *steps, struct step *first)
{
	struct step *heap = steps->heap.at;
	size_t count, at = 0;

	if (!steps->heap.count ||
	    (steps->stack.count &&
	     !step_precedes(heap, &steps->stack.at[steps->stack.count - 1]))) {
		*first = steps->stack.at[--steps->stack.count];
		return;
	}
	*first = heap[0];
	count = --steps->heap.count;
	for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
		child += child + 1 < count && step_precedes(&heap[child + 1], &heap[child]);
		if (!step_precedes(&heap[child], &heap[count]))
			break;
		heap[at] = heap[child];
	}
	heap[at] = heap[count];
}
