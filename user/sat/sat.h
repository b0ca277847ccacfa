/*
 * The core's interface to the signature augment tree (SAT). io/xdp.c implements it with BPF maps,
 * and sat_memory.c with plain memory.
 */
#pragma once

#include "base/util.h"
#include "sat_maps.h"

struct sat {
	/* Runs the beacon parser. Retries on SAT_BUSY, so never returns that outcome. */
	enum sat_outcome (*execute)(struct sat *sat, const struct sat_command *command,
	                            uint64_t now_us);

	/* Each returns false if there is no such key. */
	bool (*record)(struct sat *sat, struct node_key key, struct sat_record *record);
	bool (*children)(struct sat *sat, struct node_key key, struct sat_children *children);
	bool (*peer)(struct sat *sat, const struct peer_key *key, struct peer *peer);

	/* Publishes a held node for operators to inspect; a NULL `holding` removes the node. */
	void (*show_holding)(struct sat *sat, struct node_key key, const struct holding *holding);

	/* Live counters. The core writes `cache` and only reads the rest. */
	struct sat_stats *stats;
	uint32_t capacity; /* in records */
};
