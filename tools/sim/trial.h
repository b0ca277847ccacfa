/* One run of one scheme: clients that move and ask, with every answer checked. */
#pragma once

#include <stdio.h>

#include "sim/dataset.h"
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
	QUERIES,
	WRONG_ANSWERS,
	METRICS,
};

struct outcome {
	double of[METRICS];
};

struct client {
	struct trial *trial;
	struct station *station;
	struct random random;
	struct timer timer;
	struct query query; /* as it was asked */
	uint64_t asked_us;
	bool had_route;
	struct truth got;
	VECTOR(uint32_t) items; /* cached under CC-IC, the longest unused first */
};

struct trial {
	const struct model *model;
	const struct scheme *scheme;
	struct world world;
	struct dataset dataset;
	struct client *clients; /* client n is station n; the origins follow */
	size_t cache_bytes;
	unsigned active_clients;
	struct truth truth;
	FILE *trace;

	uint64_t queries, incomplete, wrong, routed, hops, connections;
	uint64_t features[PROVENANCES], result_bytes, latency_us;
	uint64_t unrouted_got, unrouted_wanted; /* features of the queries asked with no route */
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

/* item_caching.c: answers `client->query` as CC-IC does. */
void item_caching_ask(struct client *client);

/* trace.c: lines of JSON, from which the same trial can be played on real gateways. */
void trace_world(struct trial *trial);
void trace_query(const struct client *client);
