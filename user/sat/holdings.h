/*
 * Tracks which nodes this gateway holds, in memory and on disk, and what it has advertised. Queues
 * changes for the next beacons, and keeps a log so that a repair resends only what a neighbor
 * missed.
 */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "sat/sat.h"

struct holdings {
	struct sat *sat; /* NULL: nothing is advertised */
	struct table adverts;
	struct list log;     /* advertised nodes, ordered by their last beacon's counter */
	struct list changed; /* nodes with a change not yet advertised */
	struct list gone;    /* tombstones: nodes advertised as gone, oldest first */
	size_t held_count, gone_count;
	size_t stored_count;  /* nodes that the disk has reported */
	size_t waiting_count; /* nodes that are held, but for which there is no room */
	bool is_unranked;     /* a waiting node may deserve the room of an advertised one */
	/* A neighbor cannot read TUPLE_WHOLE, so cached nodes are advertised even below it. */
	bool itemizes;
	/*
	 * Asks the cache to report anew what lies below a node, or every node if `key` is NULL. May
	 * be NULL.
	 */
	void (*review)(void *cache, const struct node_key *key);
	void *cache;
	uint64_t digest;          /* of the holdings as advertised */
	uint64_t forgotten_until; /* the log is complete only after this beacon counter */
};

/* The tuples of one beacon. */
struct tuples {
	uint32_t layer;
	unsigned count;
	uint8_t bytes[BEACON_MAX_TUPLES][TUPLE_BYTES];
};

void holdings_init(struct holdings *holdings, struct sat *sat);
void holdings_free(struct holdings *holdings);

/*
 * Records a node's state in memory; NULL if it is not there, or lies below a whole node. What is
 * advertised is the union with the disk's, for at most SAT_HOLDINGS() nodes, the highest first.
 */
void holdings_set(struct holdings *holdings, struct node_key key, const struct holding *holding);

/*
 * The same for the disk, which reports only its edge: each node that it holds in part, and each
 * whole node that has no whole parent. NULL withdraws a node. Works with no SAT too.
 */
void holdings_set_stored(struct holdings *holdings, struct node_key key,
                         const struct holding *holding);

/* Withdraws all that the disk has reported. */
void holdings_clear_stored(struct holdings *holdings);

/* What the disk last reported of a node, or NULL. It reports nothing below a whole node. */
const struct holding *holdings_stored(const struct holdings *holdings, struct node_key key);

void holdings_itemize(struct holdings *holdings, bool itemizes);

static inline bool holdings_changed(const struct holdings *holdings)
{
	return !list_empty(&holdings->changed);
}

/* Fills `tuples` with as many changes as fit in beacon `counter`, and marks them advertised. */
void holdings_take_changes(struct holdings *holdings, uint64_t counter, struct tuples *tuples);

/*
 * holdings_repair() passes `emit` every change advertised after beacon `since`, or all holdings if
 * `since` is 0 or older than the log. It calls `emit` at least once, last with BEACON_LAST.
 */
typedef void repair_fn(void *context, const struct tuples *tuples, uint8_t flags);
void holdings_repair(const struct holdings *holdings, uint64_t since, repair_fn *emit,
                     void *context);
