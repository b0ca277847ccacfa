/* Seeded numbers. Each purpose has a stream of its own, so that one never shifts another. */
#pragma once

#include <math.h>

#include "base/util.h"
#include "endian_le.h"

enum purpose {
	FOR_OBJECTS,
	FOR_MOVEMENT,
	FOR_QUERIES,
	FOR_KEYS,
	FOR_LOSS,
	FOR_FAULTS,
	FOR_GROUPS,
	FOR_SPOTS,
};

struct random {
	uint64_t state;
};

static inline struct random random_for(uint64_t seed, enum purpose purpose, uint64_t whose)
{
	return (struct random){ mix64(mix64(mix64(seed) + purpose) + whose) };
}

/* SplitMix64. */
static inline uint64_t random_word(struct random *random)
{
	return mix64(random->state += 0x9e3779b97f4a7c15);
}

static inline unsigned random_below(struct random *random, size_t bound)
{
	return (unsigned)(random_word(random) % bound);
}

static inline double random_between(struct random *random, double low, double high)
{
	return low + (high - low) * (double)(random_word(random) >> 11) * 0x1p-53;
}

static inline double random_exponential(struct random *random, double mean)
{
	return -mean * log(1 - random_between(random, 0, 1));
}

static inline double random_normal(struct random *random, double deviation)
{
	double radius = sqrt(random_exponential(random, 2));

	return deviation * radius * cos(random_between(random, 0, 2 * M_PI));
}

/* From 0, where the chance of each falls about as one over its rank. */
static inline unsigned random_rank(struct random *random, unsigned count)
{
	return (unsigned)fmin(exp(random_between(random, 0, log(count + 1.0))) - 1, count - 1);
}

static inline void random_fill(struct random *random, void *out, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((uint8_t *)out)[i] = (uint8_t)random_word(random);
}
