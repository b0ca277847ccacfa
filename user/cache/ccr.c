/* Collaborative cache replacement: keep what is likely to be used and costly to fetch again. */
#include "cache/cache.h"

/* The chance that a neighbor has gone, or has dropped its copy, by the time it is asked. */
#define BETA 0.8

/* The chance of use falls with the square of the queries since the last one. */
static double ccr_benefit(const struct usage *usage, const struct appraisal *appraisal)
{
	double idle = (double)(appraisal->clock - usage->used) + 1;
	double cost_hops = pow(BETA, appraisal->holders) * appraisal->hops_to_origin +
	                   (1 - BETA) * appraisal->holders;

	return cost_hops / (idle * idle);
}

const struct replacement_policy replacement_ccr = {
	.benefit = ccr_benefit,
	.window = 16,
	.collaborative = true,
	.may_be_guarded = true,
};
