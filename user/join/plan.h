/* An attribute join at the gateway that was asked: it runs where bytes times hops is least. */
#pragma once

#include "join/jobs.h"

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

/* When it is done, the job's output is an array of struct row_pair into `relation.tables`. */
struct plan {
	struct job job;
	struct plan_side sides[SIDES];
	double estimates[PLAN_KINDS]; /* bytes times hops; INFINITY if it cannot be had or is
	                                 unknown */
	enum plan_kind chosen, ran;
	uint64_t planning_byte_hops;
	unsigned stage;
};

/*
 * NULL if there are too many jobs. One that `explains` asks for all the estimates, and is not
 * answered from an earlier result unless it `goes_on` from that. Release its job.
 */
struct plan *plan_get(struct jobs *jobs, const struct side *sides, enum plan_kind forced,
                      bool explains, bool goes_on);
