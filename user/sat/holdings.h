/*
 * What this gateway holds, and what its neighbors have been told of it: the changes that the next
 * beacons owe them, and a log from which a repair resends only what one of them lost.
 */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "sat/sat.h"

struct holdings {
	struct sat *sat; /* NULL: nothing is advertised */
	struct table adverts;
	struct list log;     /* all that were ever told, by the counter of their last beacon */
	struct list changed; /* those that owe a tuple */
	struct list gone;    /* those last told as gone, oldest first */
	size_t held_count, gone_count;
	uint64_t digest;          /* of what was told */
	uint64_t forgotten_until; /* the log has every change only after this counter */
};

/* The tuples of one beacon. */
struct tuples {
	uint32_t layer;
	unsigned count;
	uint8_t bytes[BEACON_MAX_TUPLES][TUPLE_BYTES];
};

void holdings_init(struct holdings *holdings, struct sat *sat);
void holdings_free(struct holdings *holdings);

/* NULL says that the node is no longer held. Nodes past SAT_HOLDINGS() are left out. */
void holdings_set(struct holdings *holdings, struct node_key key, const struct holding *holding);

static inline bool holdings_changed(const struct holdings *holdings)
{
	return !list_empty(&holdings->changed);
}

/* Takes as many changes as fit the beacon with this counter, and counts them as told. */
void holdings_take_changes(struct holdings *holdings, uint64_t counter, struct tuples *tuples);

/* Passes all that was told after beacon `since`, at least once, with the flags of a repair. */
typedef void repair_fn(void *context, const struct tuples *tuples, uint8_t flags);
void holdings_repair(const struct holdings *holdings, uint64_t since, repair_fn *emit,
                     void *context);
