/*
 * Works out who else holds an item: which neighbors, and whether this gateway's disk does. Nothing
 * is advertised below a whole node, so the item's own record is not enough. Its ancestors count
 * too, in its own version and in any other that shares it.
 */
#pragma once

#include "cache/cache.h"
#include "sat/signatures.h"

enum {
	HOLDERS_MAX_VERSIONS = 8
};

/* Serves one decision: it remembers what it has read of the SAT. */
struct holders {
	const struct cache *cache;
	struct signatures signatures;
	/* Finds nodes that a search has and the cache may lack. May be NULL. */
	const struct sighting *(*find)(const void *context, uint32_t id);
	const void *context;

	uint32_t layer;  /* that the rest is about; 0 before the first question */
	uint64_t hiders; /* who has any whole subtree: the neighbors' slots, and one for the disk */
	unsigned count;  /* of `versions`: those of which a hider has anything */
	const struct version *versions[HOLDERS_MAX_VERSIONS];
};

struct copies {
	signature_t held;  /* neighbors that hold the item */
	signature_t whole; /* those of them that are known to hold all below it too */
	/* Others that may have it in a whole subtree. They are worth asking, but not relying on. */
	signature_t possible;
	bool stored; /* it is on this gateway's disk */
};

/* `sat` may be NULL. Reads nothing yet. */
void holders_init(struct holders *holders, const struct cache *cache, struct sat *sat);

/* Uses the lead's id, box, level, parent and place. Give a super entry id 0 and level 0. */
struct copies holders_of_lead(struct holders *holders, uint32_t layer, const struct lead *lead);
struct copies holders_of_cached(struct holders *holders, struct resident resident);

/* Whether a neighbor has whole subtrees of a version older than this node, which it may share. */
bool holders_have_older(struct holders *holders, uint32_t layer, uint32_t node);
