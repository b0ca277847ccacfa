/* Histograms of how long pages take, from a request's turn until its last byte has left. */
#pragma once

#include "base/util.h"

/* The farthest source of a page. The first three follow enum provenance. */
enum outcome {
	OUTCOME_LOCAL,
	OUTCOME_PEERS,
	OUTCOME_ORIGIN,
	OUTCOME_INCOMPLETE,
	OUTCOMES,
};

enum {
	LATENCY_BUCKETS = 10
};

struct latencies {
	uint64_t counts[LATENCY_BUCKETS]; /* the last has no bound */
	uint64_t sum_us;
};

/* From 250 µs to 16 s, by fours. */
static inline uint64_t latency_bound_us(unsigned bucket)
{
	return UINT64_C(250) << 2 * bucket;
}

static inline void latency_observe(struct latencies *latencies, uint64_t took_us)
{
	unsigned bucket = 0;

	while (bucket + 1 < LATENCY_BUCKETS && took_us > latency_bound_us(bucket))
		bucket++;
	latencies->counts[bucket]++;
	latencies->sum_us += took_us;
}
