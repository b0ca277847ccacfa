/*
 * The Signature Augment Tree as the core reads and edits it. io/xdp.c puts the BPF maps behind
 * this table, and sat_memory.c plain memory.
 */
#pragma once

#include "base/util.h"
#include "sat_maps.h"

struct sat {
	/* Runs the beacon parser. It waits out SAT_BUSY, so never returns that. */
	enum sat_outcome (*execute)(struct sat *sat, const struct sat_command *command,
	                            uint64_t now_us);

	/* Each returns false if there is no such key. */
	bool (*record)(struct sat *sat, struct node_key key, struct sat_record *record);
	bool (*children)(struct sat *sat, struct node_key key, struct sat_children *children);
	bool (*peer)(struct sat *sat, const struct peer_key *key, struct peer *peer);

	/* Shows operators a node that this gateway holds; NULL when it no longer does. */
	void (*show_holding)(struct sat *sat, struct node_key key, const struct holding *holding);

	/* Live counters. The core writes `cache` and only reads the rest. */
	struct sat_stats *stats;
	uint32_t capacity; /* in records */
};
