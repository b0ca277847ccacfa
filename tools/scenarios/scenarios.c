/* Each paper's experiment: its world, its schemes, and what it varies. */
#include "scenarios/study.h"

#define SETTER(name) static void name(struct model *model, double value)

SETTER(set_origins)
{
	model->origins = (unsigned)value;
}

SETTER(set_clients)
{
	model->clients = (unsigned)value;
}

SETTER(set_lambda)
{
	model->lambda = (unsigned)value;
}

SETTER(set_cache)
{
	model->cache_percent = value;
}

SETTER(set_churn)
{
	model->churn = value / 100;
}

SETTER(set_lifetime)
{
	model->lifetime_s = value;
}

/* Clients, origins and objects keep their density, and a cache its size in bytes. */
SETTER(set_scale)
{
	double factor = value / model->clients;

	model->clients = (unsigned)value;
	model->origins = (unsigned)round(model->origins * factor);
	model->objects = (unsigned)ceil(model->objects * factor);
	model->side_m *= sqrt(factor);
	model->cache_percent /= factor;
}

/* One fifth of a run in which k falls and rises, with a tenth of the cache. */
SETTER(set_fifth)
{
	model->workload = WORKLOAD_TIDE;
	model->cache_percent /= 10;
	model->warm_up_s = model->duration_s * (value - 1) / 5;
	model->tide_s = model->duration_s;
	model->duration_s *= value / 5;
}

/* What no paper gives, or all do. */
#define COMMON                                                                                     \
	.seed = 1, .overhead_bytes = 32, .packet_bytes = 1500, .page_bytes = KIB, .k_max = 5,      \
	.sampling_s = 30, .leg_m = 1000, .spots = 100, .join_m = 5, .tide_s = 500000

/* Table I and section VII-A of Zhu et al. */
static const struct model secc = {
	COMMON,         .duration_s = 2000, .clients = 200,     .origins = 5,
	.side_m = 2000, .speed_min = 1,     .speed_max = 2,     .pause_s = 10,
	.range_m = 200, .rate_kbps = 100,   .objects = 2000,    .object_kb = 3.05,
	.zipf = 0.8,    .think_s = 50,      .window_m2 = 10000, .cache_percent = 2,
	.beacon_s = 2,  .lambda = 3
};

/* Section 6.1 of Hu et al., with its unit square taken as 100 km. */
static const struct model proactive = { COMMON,
	                                .duration_s = 500000,
	                                .clients = 1,
	                                .origins = 1,
	                                .side_m = 1e5,
	                                .speed_min = 10,
	                                .speed_max = 10,
	                                .mobility = MOBILITY_WANDER,
	                                .range_m = 1e6,
	                                .rate_kbps = 384,
	                                .objects = 123593,
	                                .object_kb = 10,
	                                .zipf = 0.8,
	                                .towns = 200,
	                                .think_s = 50,
	                                .window_m2 = 10000,
	                                .workload = WORKLOAD_JOINS,
	                                .cache_percent = 1,
	                                .beacon_s = 600 };

/* After Maymí et al. The origin stands in the middle, so it is in range of every visitor. */
static const struct model regional = { COMMON,
	                               .duration_s = 8 * 3600,
	                               .clients = 30,
	                               .origins = 1,
	                               .side_m = 3000,
	                               .speed_min = 0.3,
	                               .speed_max = 1.4,
	                               .pause_s = 60,
	                               .range_m = 1000,
	                               .rate_kbps = 2000,
	                               .objects = 200,
	                               .object_kb = 2,
	                               .data_side_m = 1000,
	                               .think_s = 20,
	                               .workload = WORKLOAD_VISITS,
	                               .cache_percent = 20,
	                               .beacon_s = 30,
	                               .lambda = 1 };

/* After Wang, Daudjee and Özsu, with windows for their ranges. */
static const struct model prefetch = { COMMON,
	                               .duration_s = 3000,
	                               .clients = 40,
	                               .origins = 1,
	                               .side_m = 1000,
	                               .range_m = 300,
	                               .rate_kbps = 2000,
	                               .objects = 10000,
	                               .object_kb = 0.5,
	                               .think_s = 20,
	                               .window_m2 = 1000,
	                               .workload = WORKLOAD_TRANSITIONAL,
	                               .cache_percent = 10,
	                               .beacon_s = 10,
	                               .lambda = 3 };

/* After Li et al.: a window takes a tenth of the data, and a cache holds half of that. */
static const struct model groups = { COMMON,
	                             .duration_s = 2000,
	                             .clients = 20,
	                             .origins = 1,
	                             .side_m = 1000,
	                             .speed_min = 1,
	                             .speed_max = 2,
	                             .pause_s = 10,
	                             .range_m = 300,
	                             .rate_kbps = 2000,
	                             .objects = 2000,
	                             .object_kb = 0.5,
	                             .think_s = 50,
	                             .window_m2 = 1e5,
	                             .workload = WORKLOAD_SPOTS,
	                             .cache_percent = 7,
	                             .beacon_s = 2,
	                             .lambda = 1 };

/* Gateways on roofs, each with users around it. */
static const struct model fixed = { COMMON,
	                            .duration_s = 3000,
	                            .clients = 20,
	                            .origins = 1,
	                            .side_m = 1600,
	                            .range_m = 600,
	                            .rate_kbps = 1000,
	                            .objects = 8000,
	                            .object_kb = 0.3,
	                            .think_s = 15,
	                            .window_m2 = 5000,
	                            .roam_m = 150,
	                            .cache_percent = 10,
	                            .beacon_s = 2,
	                            .lambda = 3 };

#define ALL UINT32_MAX
#define NO_SWEEP(schemes)                                                                          \
	{                                                                                          \
		"none", NULL, { 0 }, 1, NULL, schemes                                              \
	}
#define CACHE_AXIS "cache, % of the data"
#define SECC_PAPER (BIT(7) - 1)

static const struct sweep secc_sweeps[] = {
	NO_SWEEP(SECC_PAPER),
	{ "origins", "origins", { 5, 10, 15, 20, 25 }, 5, set_origins, SECC_PAPER },
	{ "density", "clients", { 100, 200, 300, 400 }, 4, set_clients, SECC_PAPER },
	{ "lambda", "lambda", { 1, 2, 3, 4, 5 }, 5, set_lambda, BIT(2) | BIT(4) | BIT(5) | BIT(6) },
	{ "cache", CACHE_AXIS, { 2, 3, 4, 5 }, 4, set_cache, SECC_PAPER },
	{ "replacement", CACHE_AXIS, { 0.5, 1, 2, 3, 5 }, 5, set_cache, BIT(5) | BIT(7) },
	{ "scale", "clients, at one density", { 200, 600, 2000 }, 3, set_scale, BIT(6) },
	{ 0 },
};

static const struct sweep proactive_sweeps[] = {
	NO_SWEEP(ALL),
	{ "cache", CACHE_AXIS, { 0.1, 0.5, 1, 5 }, 4, set_cache, ALL },
	{ "k", "fifth of the run", { 1, 2, 3, 4, 5 }, 5, set_fifth, BIT(2) | BIT(3) | BIT(4) },
	{ 0 },
};

static const struct sweep regional_sweeps[] = {
	NO_SWEEP(ALL),
	{ "cache", CACHE_AXIS, { 5, 10, 20, 35, 50 }, 5, set_cache, ALL },
	{ "density", "clients", { 30, 100 }, 2, set_clients, ALL },
	{ 0 },
};

static const struct sweep prefetch_sweeps[] = {
	NO_SWEEP(ALL),
	{ "churn", "gateways that restart, %", { 10, 20, 30, 40 }, 4, set_churn, ALL },
	{ "expiry", "an object's lifetime, s", { 1500, 3000, 6000 }, 3, set_lifetime, ALL },
	{ 0 },
};

static const struct sweep cache_sweeps[] = {
	NO_SWEEP(ALL),
	{ "cache", CACHE_AXIS, { 1.5, 3.5, 7, 10.5, 14 }, 5, set_cache, ALL },
	{ 0 },
};

#define BASIC                                                                                      \
	(BIT(HIT_LOCAL) | BIT(HIT_PEERS) | BIT(HIT_ORIGIN) | BIT(TRAFFIC_BYTES) | BIT(LATENCY_S) | \
	 BIT(PEER_CONNECTIONS) | BIT(INCOMPLETE) | BIT(RADIO_BYTES) | BIT(QUERIES) |               \
	 BIT(WRONG_ANSWERS))
#define BASIC_PLOTS                                                                                \
	{                                                                                          \
		HIT_LOCAL, HIT_PEERS, HIT_ORIGIN, RADIO_BYTES, LATENCY_S, PEER_CONNECTIONS         \
	}

const struct scenario scenarios[] = {
	{ "secc",
	  "compare caching schemes among moving gateways",
	  "The setting of Zhu, Lee and Lee, \"Collaborative Caching for Spatial Queries\nin Mobile "
	  "P2P Networks\".",
	  &secc,
	  secc_schemes,
	  secc_sweeps,
	  BASIC | (BIT(RADIO_BYTES) - 1),
	  { HIT_ORIGIN, TRAFFIC_BYTES, LATENCY_S, PEER_CONNECTIONS, ENERGY, SENT_BYTES_A_SECOND } },
	{ "proactive",
	  "forms of index nodes, against page and semantic caching",
	  "The setting of Hu et al., \"Proactive Caching for Spatial Queries in "
	  "Mobile\nEnvironments\". Each run takes 1.3 GB.",
	  &proactive,
	  proactive_schemes,
	  proactive_sweeps,
	  BASIC | BIT(HIT_BYTES) | BIT(FALSE_MISSES) | BIT(RESPONSE_S),
	  { HIT_BYTES, FALSE_MISSES, RESPONSE_S, TRAFFIC_BYTES, LATENCY_S, PEER_CONNECTIONS } },
	{ "regional",
	  "keep a region's data there as gateways pass through",
	  "The setting of Maymí et al., \"A Cooperative Spatial-Aware Cache for "
	  "Mobile\nEnvironments\".",
	  &regional,
	  regional_schemes,
	  regional_sweeps,
	  BASIC | BIT(HELD) | BIT(SURVIVING),
	  { HIT_LOCAL, HIT_PEERS, HIT_ORIGIN, RADIO_BYTES, HELD, SURVIVING } },
	{ "prefetch", "popularity-aware prefetch, against none and all",
	  "The workloads of Wang, Daudjee and Özsu, \"Popularity-aware prefetch in P2P\nrange "
	  "caching\".",
	  &prefetch, prefetch_schemes, prefetch_sweeps, BASIC, BASIC_PLOTS },
	{ "groups", "group caching, against direct caching and none",
	  "The setting of Li et al., \"Data Caching and Query Processing in MANETs\".", &groups,
	  group_schemes, cache_sweeps, BASIC, BASIC_PLOTS },
	{ "policies", "each policy alone and combined, in the setting of secc",
	  "Each background policy alone and combined, among moving gateways.", &secc,
	  policy_schemes, cache_sweeps, BASIC, BASIC_PLOTS },
	{ "fixed", "the same on a fixed mesh, with the data of a store",
	  "Each background policy alone and combined, on gateways that stand still.", &fixed,
	  policy_schemes, cache_sweeps, BASIC, BASIC_PLOTS },
	{ 0 },
};
