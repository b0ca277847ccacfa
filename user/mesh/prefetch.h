/*
 * Popularity-aware prefetch: poorly replicated features within tau of a popular result ride along
 * with it, and a gateway that holds a popular feature fetches those around it beforehand.
 */
#pragma once

#include "mesh/background.h"

struct prefetch {
	struct distance_history history;
	double volume; /* the paper's f: the chance that a candidate is taken */
	uint64_t riders_sent, shutdowns;

	/* The throttle's present period */
	unsigned queries, utilized, idle_periods;
	uint64_t hops, fetched_before;
	double last_mean_hops;
};

void prefetch_init(struct prefetch *prefetch);

/* From this gateway's history and its neighbors'; 0 while they have none. */
double prefetch_tau_m(const struct mesh *mesh);

/* Ends a period in which queries took `mean_hops`, and that share of them used what was prefetched.
 */
void prefetch_throttle(struct prefetch *prefetch, double utilization, double mean_hops);

struct riders_wanted prefetch_wanted(struct mesh *mesh);
void prefetch_note(struct search *search, const struct walk *walk, uint64_t now_us);

/* Whether a feature that is being served counts as popular. */
bool prefetch_is_popular(const struct mesh *mesh, const struct sighting *sighting);
/* Adds the places within tau of it. */
void prefetch_surround(struct search *search, const struct sighting *sighting, double tau_m,
                       struct boxes *probes);

/* riders.c. The walk has been pinned and sent. */
void riders_send(struct search *search, const struct walk *walk, uint64_t now_us);
void riders_take(struct search *search, struct reader *in, size_t wire_bytes, uint64_t now_us);
