/*
 * Pending edits in an attribute join. The gateway appends their rows to the signed tables, and
 * afterward drops the pairs of the features that they hide. No origin hears of them.
 */
#pragma once

#include "join/relation.h"
#include "search/overlay.h"

/* A copy of one side's patches, since the overlay may change while the join runs. */
struct side_patches {
	struct table hidden; /* by patch_key(); the values mean nothing */
	struct buffer rows;  /* the pending rows; after patches_append(), the whole table */
	size_t signed_bytes; /* of the table, which the pending rows follow */
};

/*
 * A pair's place does not depend on other features' edits, so a cursor outlasts them. A signed
 * pair's is its index among all signed pairs, hidden or not. Pending pairs follow, by a hash of
 * their ids.
 */
struct placed_pair {
	uint64_t place;
	struct row_pair pair;
};

struct join_patches {
	struct side_patches sides[SIDES];
	struct buffer pairs;   /* of struct row_pair, from the relation */
	struct buffer pending; /* of struct placed_pair */
	size_t placed_bytes;   /* of `pairs` */
	uint64_t signed_pairs;
};

/* The patches that a side shows; or NULL. */
const struct layer_overlay *side_overlay(const struct side *side, struct searches *searches);
/* Changes with those patches. It is 0 for none. */
uint64_t side_overlay_digest(const struct side *side, struct searches *searches);

/* Both sides must be open. NULL when memory has run out. */
struct join_patches *patches_copy(struct side *sides, struct searches *searches);
void patches_free(struct join_patches *patches);

static inline bool patches_have_rows(const struct join_patches *patches)
{
	return patches && (patches->sides[LEFT].rows.size || patches->sides[RIGHT].rows.size);
}

/* Replaces a table that has pending rows by a longer copy. False when memory has run out. */
bool patches_append(struct side_patches *patches, struct bytes *table);

/* Turns some of `patches->pairs` into struct placed_pair, in order. False until all are done. */
bool patches_place(struct join_patches *patches, const struct bytes *tables, struct buffer *out);
