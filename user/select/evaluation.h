/*
 * Works out the reply to a question at an origin, a little at a time.
 *
 * No statistics choose between a walk and an index. The two race, with equal shares of the work: a
 * walk soon has enough matches if they are common, and an index soon lists them all if they are
 * rare. Then the walk starts again, and reads only those. An index is never trusted to say that a
 * feature matches, or that it is in the version.
 */
#pragma once

#include "filter/hints.h"
#include "select/scan.h"

enum {
	EVALUATION_MAX_LISTINGS = 4
};

enum listed {
	LISTED_ONE,
	LISTED_NOTHING_YET, /* but it has searched; never from a listing that is in order */
	LISTED_ALL,
	LISTED_IN_VAIN, /* the index cannot be read, so what it has given says nothing */
};

/* A reading of an index. It gives every match that has a serial id up to `covered`, and more. */
struct listing {
	enum listed (*next)(struct listing *listing, struct candidate *candidate);
	void (*free)(struct listing *listing);
	uint32_t covered;
	struct bytes key; /* the last candidate's sort key, in a listing that is in order */
};

struct gathering {
	struct listing *listing; /* NULL once it has ended */
	struct candidates candidates;
};

struct evaluation {
	struct scan_terms terms;
	struct hint *hints;
	struct scan scan;
	struct gathering gatherings[EVALUATION_MAX_LISTINGS];
	/* With `sortby`, a second scan reads the features in order, in batches that double. */
	struct gathering order;
	struct scan ordered;
	size_t batch_size;
	bool is_last_batch;
};

/*
 * The question is about this head, and its texts must outlast the evaluation, which must not move.
 * Anything but SELECTION_DONE is the whole reply. Owes evaluation_free() either way.
 */
enum selection_status evaluation_begin(struct evaluation *evaluation,
                                       const struct question *question, const struct head *head,
                                       const struct description *description,
                                       struct object_source *source);

/* A list of hints that every match meets; perhaps NULL. */
static inline const struct hint *evaluation_conditions(const struct evaluation *evaluation)
{
	const struct hint *hints = evaluation->hints;

	return hints && hints->kind == HINT_ALL ? hints->parts : hints;
}

/* Each takes over a listing, or NULL, before the first step. */
void evaluation_add_listing(struct evaluation *evaluation, struct listing *listing);
/* This one must be in the order of `sortby`, from `after` on. */
void evaluation_set_order(struct evaluation *evaluation, struct listing *listing);

/* Tests a few features. Returns whether it has written the reply. */
bool evaluation_step(struct evaluation *evaluation, struct buffer *reply);
/* Replies with what has been found so far, unless that says nothing, as with `sortby`. */
bool evaluation_cut_short(struct evaluation *evaluation, struct buffer *reply);

/* Takes one that is all zeros. */
void evaluation_free(struct evaluation *evaluation);
