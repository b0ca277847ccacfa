/* One run of one scheme: clients that move and ask, with every answer checked. */
#pragma once

#include <stdio.h>

#include "join/traversal.h"
#include "sim/history.h"
#include "sim/schemes.h"
#include "sim/station.h"
#include "tree/walk.h"

enum metric {
	HIT_LOCAL,
	HIT_PEERS,
	HIT_ORIGIN,
	TRAFFIC_BYTES,
	LATENCY_S,
	PEER_CONNECTIONS,
	ENERGY,
	ENERGY_UPKEEP,
	ANSWERED_WITH_NO_ORIGIN,
	INCOMPLETE,
	HOPS_TO_ORIGIN,
	SENT_BYTES_A_SECOND,
	RADIO_BYTES,
	HIT_BYTES,
	FALSE_MISSES,
	RESPONSE_S,
	HELD,
	SURVIVING,
	QUERIES,
	WRONG_ANSWERS,
	METRICS,
};

struct outcome {
	double of[METRICS];
};

/* A query whose results semantic caching holds. */
struct remembered {
	struct query query;
	struct spot spot;
	struct truth results;
	size_t bytes;
};

struct totals {
	uint64_t queries, incomplete, routed, hops, connections;
	uint64_t features[PROVENANCES], result_bytes, cached_bytes, prompt_bytes, latency_us;
	uint64_t unrouted_got, unrouted_wanted; /* features of the queries asked with no route */
	uint64_t answered;                      /* queries with some result */
	double response_s;
};

struct client {
	struct trial *trial;
	struct station *station;
	struct random random;
	struct timer timer, answer_timer;
	struct query query; /* as it was asked */
	uint64_t version;   /* of the layer, for the whole of the answer */
	bool is_join;       /* of the objects in its window with all, within `join_m` */
	struct side sides[SIDES];
	struct traversal *traversal;
	uint64_t asked_us;
	/* Of its results: all; those that were cached; and of those, the ones given with no wait */
	size_t bytes, cached_bytes, prompt_bytes;
	unsigned strays_left;
	struct rect spot_window;
	bool is_busy, is_visiting;
	bool had_route;
	struct truth got;
	VECTOR(uint32_t) items; /* cached by a baseline, the longest unused first */
	VECTOR(struct remembered) remembered;
	size_t remembered_bytes;
};

struct trial {
	const struct model *model;
	const struct scheme *scheme;
	struct world world;
	struct history history;
	struct dataset *dataset; /* its first version */
	struct mesh_settings settings;
	struct random random;
	struct timer warm_timer, tick_timer;
	double restarts_owed, replacements_owed;
	unsigned replaced;
	struct client *clients; /* client n is station n; the origins follow */
	size_t cache_bytes;
	unsigned active_clients;
	struct truth truth;
	FILE *trace;

	uint64_t wrong;
	struct totals totals; /* since the warm-up */
};

/* With a `trace`, writes the world and the queries there. */
void trial_start(struct trial *trial, const struct model *model, const struct scheme *scheme,
                 FILE *trace);
/* Runs it to its end, and frees it. */
struct outcome trial_finish(struct trial *trial);

/* client.c */
void client_start(struct client *client, struct trial *trial, unsigned index);
void client_take_feature(struct client *client, uint32_t id, enum provenance provenance);
void client_finish(struct client *client, bool complete);
/* Whether `got` is the truth; or if it does not claim to be complete, a proper part of it. */
bool answer_is_right(const struct query *query, struct truth *got, const struct truth *truth,
                     bool complete);

/* workload.c: sets the client's next query; false if it has none for now. */
bool workload_next(struct client *client);

/* upheaval.c: starts the positions, restarts and replacements that go on beside the queries. */
void upheaval_start(struct trial *trial);

/* indexless.c: the baselines of proactive caching, for one client one hop from an origin. */
void page_caching_ask(struct client *client);
void semantic_caching_ask(struct client *client);

/* The objects of the right answer. A join's are its pairs, left first and in order. */
void client_truth(const struct client *client, struct truth *truth);

/* item_caching.c: answers `client->query` as CC-IC does. */
void item_caching_ask(struct client *client);

/* trace.c: lines of JSON, from which the same trial can be played on real gateways. */
void trace_world(struct trial *trial);
void trace_query(const struct client *client);
