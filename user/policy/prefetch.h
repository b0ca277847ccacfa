/*
 * Popularity-aware prefetch. A helper adds to its reply the poorly replicated features within tau
 * of a popular result, and a gateway that holds a popular feature fetches those around it.
 */
#pragma once

#include "policy/policy.h"

struct prefetch {
	struct distance_history history;
	double volume; /* the paper's f: the chance that a candidate is taken */
	uint64_t riders_sent, shutdowns;

	/* The throttle's present period */
	unsigned queries, utilized, idle_periods;
	uint64_t hops, fetched_before;
	double last_mean_hops;
};

extern const struct policy policy_prefetch;

static inline struct prefetch *prefetch_of(const struct policies *policies)
{
	return policy_state(policies, &policy_prefetch);
}

/* The history that the other side of a link last sent. */
static inline struct distance_history *history_of(const struct policies *policies,
                                                  const struct link *link)
{
	return policy_link_state(policies, &policy_prefetch, link);
}

void prefetch_init(struct prefetch *prefetch);

/* Estimates tau from this gateway's distance history and its neighbors'; 0 with no history. */
double prefetch_tau_m(const struct policies *policies);

/*
 * Sets the volume at the end of a period. `utilization` is the fraction of queries that used a
 * prefetched feature, and `mean_hops` the mean distance that their answers came from.
 */
void prefetch_throttle(struct prefetch *prefetch, double utilization, double mean_hops);

/* Whether a feature that is being served counts as popular. */
bool prefetch_is_popular(const struct policies *policies, uint32_t layer,
                         const struct sighting *sighting);
/* Adds probes that cover everything within tau of the feature. */
void prefetch_surround(const struct search *search, const struct sighting *sighting, double tau_m,
                       struct boxes *probes);

/* riders.c. Call riders_send() after the walk has been pinned and its items sent. */
void riders_send(struct policies *policies, const struct search_report *report,
                 const struct walk *walk, uint64_t now_us);
bool riders_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);
