/* The replacement rule of regional caching: keep items with many hits and few replicas. */
#include "cache/cache.h"

static double value_benefit(const struct usage *usage, const struct appraisal *appraisal)
{
	return (usage->hits + 1.0) / (appraisal->holders + 1);
}

const struct replacement_policy replacement_value = { value_benefit, 32, .collaborative = true };
