/*
 * A lineup lists the entries that a node's super entries stand for: new ones in full, and the rest
 * by id alone. It goes with a compact form to a gateway that has an older version, which finds
 * those there and so rebuilds the full node. Nothing vouches for a lineup: only that node's hash
 * does.
 */
#pragma once

#include "tree/node.h"

struct lineup {
	uint32_t node;
	uint32_t in_full;                       /* the places whose entries have a box and a hash */
	struct entry entries[NODE_MAX_ENTRIES]; /* by place; the id is 0 if none is given */
};

struct lineups {
	struct lineup *at;
	size_t count, capacity;
};

/* The `starts` of the coarsest form of a full node that shows each entry above `newer_than`. */
uint32_t form_newer_starts(const struct form *full, uint32_t newer_than);

/* The lineup that goes with the form of a full node that has these `starts`. */
struct lineup lineup_of(const struct form *full, uint32_t node, uint32_t starts,
                        uint32_t newer_than);

/* Appends nothing if it has no entry. */
void lineup_encode(struct buffer *out, const struct lineup *lineup);
bool lineup_decode(struct lineup *lineup, uint32_t node, struct bytes body);

/* The last one for that node, or NULL. */
const struct lineup *lineups_find(const struct lineups *lineups, uint32_t node);

/*
 * Replaces each super entry by `entries[place]`, if all its places are in `found`. Leaves the form
 * as it was unless the result has the same hash.
 */
void form_fill(struct form *form, const struct entry *entries, uint32_t found);
