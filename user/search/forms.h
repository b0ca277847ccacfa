/* Adapts d, the depth of the compact forms that a gateway asks for, to its rate of false misses. */
#pragma once

#include "context/settings.h"
#include "tree/walk.h"

struct forms {
	unsigned depth;
	bool adapts;
	unsigned queries;              /* in this period */
	uint64_t cached, false_misses; /* cached results; false misses among them */
	uint64_t period_cached, period_false_misses;
	double rate; /* false-miss rate of the last period; negative before the first */
};

void forms_init(struct forms *forms, enum form_policy policy);

/*
 * How many of a complete answer's results were cached, and yet had to wait for more of the index.
 * `proven` is how many were proven before the wait.
 */
size_t forms_false_misses(const struct walk *walk, const struct query *query, size_t proven);

void forms_note(struct forms *forms, size_t cached, size_t false_misses);
