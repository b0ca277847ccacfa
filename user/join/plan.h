/* An attribute join at the gateway that was asked: it runs where bytes times hops is least. */
#pragma once

#include "join/jobs.h"
#include "join/patches.h"

enum plan_kind {
	PLAN_BEST,
	PLAN_GATEWAY,      /* P1 */
	PLAN_RIGHT_ORIGIN, /* P2 */
	PLAN_LEFT_ORIGIN,  /* P3 */
	PLAN_KINDS,
};

struct plan_side {
	bool is_cached, is_measured;
	bool has_failed; /* its origin is not waited for a second time */
	struct measures measures;
	unsigned hops;
};

/*
 * When it is done, the job's output is an array of pairs into `relation.tables`: struct placed_pair
 * if it has patches, and else struct row_pair.
 */
struct plan {
	struct job job;
	struct plan_side sides[SIDES];
	double estimates[PLAN_KINDS]; /* bytes times hops; INFINITY if it cannot be had or is
	                                 unknown */
	enum plan_kind chosen, ran;
	uint64_t planning_byte_hops;
	unsigned stage;
	struct join_patches *patches; /* NULL if neither side shows any */
};

/*
 * NULL if there are too many jobs. One that `explains` asks for all the estimates, and is not
 * answered from an earlier result unless it `goes_on` from that. Release its job.
 */
struct plan *plan_get(struct jobs *jobs, struct side *sides, enum plan_kind forced, bool explains,
                      bool goes_on);

/* These are for a plan that is done. */
size_t plan_count(const struct plan *plan);
struct placed_pair plan_pair(const struct plan *plan, size_t index);
/* The index of the first pair whose place is not below this. */
size_t plan_find(const struct plan *plan, uint64_t place);
