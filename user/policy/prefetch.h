/*
 * Popularity-aware prefetch: poorly replicated features within tau of a popular result ride along
 * with it, and a gateway that holds a popular feature fetches those around it beforehand.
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

/* From this gateway's history and its neighbors'; 0 while they have none. */
double prefetch_tau_m(const struct policies *policies);

/* Ends a period in which queries took `mean_hops`, and that share of them used what was prefetched.
 */
void prefetch_throttle(struct prefetch *prefetch, double utilization, double mean_hops);

/* Whether a feature that is being served counts as popular. */
bool prefetch_is_popular(const struct policies *policies, const struct sighting *sighting);
/* Adds the places within tau of it. */
void prefetch_surround(const struct view *view, const struct sighting *sighting, double tau_m,
                       struct boxes *probes);

/* riders.c. The walk has been pinned and sent. */
void riders_send(struct policies *policies, const struct search_report *report,
                 const struct walk *walk, uint64_t now_us);
bool riders_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);
