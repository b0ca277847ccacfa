/* GRD3: keep the leaves that are the most likely to be used. */
#include "cache/cache.h"

/* The fraction of queries that have used the item since it was cached. */
static double grd3_benefit(const struct usage *usage, const struct appraisal *appraisal)
{
	return usage->hits / ((double)(appraisal->clock - usage->born) + 1);
}

/* The paper looks at every leaf, which a large cache cannot afford. */
const struct replacement_policy replacement_grd3 = { .benefit = grd3_benefit, .window = 256 };
