#include "sim/trial.h"

#include "cache/cache.h"
#include "mesh/status.h"

/* Origins' places must not depend on how many clients there are. */
#define FIRST_ORIGIN (1U << 24)

static void populate(struct trial *trial)
{
	struct mesh_settings settings = mesh_defaults();
	const struct model *model = trial->model;
	struct world *world = &trial->world;

	settings.trusted[settings.trusted_count++] = trial->dataset->key;
	settings.cache_bytes = trial->cache_bytes;
	settings.lambda = model->lambda;
	if (model->beacon_s > 0)
		settings.beacon_interval_us = microseconds(model->beacon_s);
	if (trial->scheme->tune)
		trial->scheme->tune(&settings, model);
	trial->settings = settings;
	for (unsigned i = 0; i < model->clients; i++) {
		station_place(world, i, i, NULL);
		station_start(&world->stations[i], settings);
		client_start(&trial->clients[i], trial, i);
	}
	settings.advertise = settings.groups = false;
	settings.cache_bytes = 8 * MIB;
	for (unsigned i = 0; i < model->origins; i++) {
		struct station *origin = &world->stations[model->clients + i];

		station_place(world, model->clients + i, FIRST_ORIGIN + i, &trial->history.store);
		station_start(origin, settings);
		must(mesh_publish(origin->mesh, buffer_bytes(&trial->dataset->head),
		                  buffer_bytes(&trial->dataset->description), 0));
		station_poll(origin);
	}
}

static double ratio(uint64_t part, uint64_t whole)
{
	return whole ? (double)part / (double)whole : 0;
}

static uint64_t connections_so_far(const struct trial *trial)
{
	uint64_t connections = 0;

	for (unsigned i = 0; i < trial->world.count; i++) {
		const struct mesh_counters *counters = mesh_counters(trial->world.stations[i].mesh);

		connections += counters->help_asked + counters->forwards_asked;
	}
	return connections;
}

static void end_warm_up(struct timer *timer)
{
	struct trial *trial = container_of(timer, struct trial, warm_timer);

	trial->totals = (struct totals){ .connections = -connections_so_far(trial) };
	vector_for_each(radio, &trial->world.air.radios) {
		memset((*radio)->sent_bytes, 0, sizeof((*radio)->sent_bytes));
		memset((*radio)->received_bytes, 0, sizeof((*radio)->received_bytes));
	}
}

/* The share of the objects that gateways in range of the origin hold, with one in `lost_one_in`
 * gone. */
static double share_held(struct trial *trial, unsigned lost_one_in)
{
	struct station *stations = trial->world.stations,
		       *origin = &stations[trial->model->clients];
	uint32_t layer = layer_tag(&trial->dataset->key, DATASET_LAYER);
	uint64_t held = 0;

	for (uint32_t id = 1; id <= trial->model->objects; id++) {
		bool is_held = false;

		for (unsigned i = 0; i < trial->model->clients && !is_held; i++)
			is_held =
				(i + 1) % lost_one_in &&
				cache_find(mesh_cache(stations[i].mesh), layer, id, 0, NULL).node &&
				radio_reaches(&stations[i].radio, &origin->radio);
		held += is_held;
	}
	return ratio(held, trial->model->objects);
}

static struct outcome measure(struct trial *trial)
{
	const struct totals *totals = &trial->totals;
	uint64_t connections = totals->connections + connections_so_far(trial);
	uint64_t features = 0, traffic = 0, all_sent = 0, clients_sent = 0;
	uint64_t clients_moved[ERRANDS] = { 0 };
	struct outcome outcome;

	for (unsigned i = 0; i < trial->world.count; i++) {
		const struct station *station = &trial->world.stations[i];

		all_sent += station->radio.sent_bytes[ERRAND_QUERY] +
		            station->radio.sent_bytes[ERRAND_UPKEEP];
		traffic += station->radio.sent_bytes[ERRAND_QUERY];
		for (size_t errand = 0; errand < ERRANDS && i < trial->model->clients; errand++) {
			clients_sent += station->radio.sent_bytes[errand];
			clients_moved[errand] += station->radio.sent_bytes[errand] +
			                         station->radio.received_bytes[errand];
		}
	}
	for (size_t i = 0; i < PROVENANCES; i++)
		features += totals->features[i];
	outcome = (struct outcome){ {
		[HIT_LOCAL] = ratio(totals->features[FROM_LOCAL], features),
		[HIT_PEERS] = ratio(totals->features[FROM_PEERS], features),
		[HIT_ORIGIN] = ratio(totals->features[FROM_ORIGIN], features),
		[TRAFFIC_BYTES] = ratio(traffic, totals->queries),
		[LATENCY_S] = ratio(totals->latency_us, trial->totals.queries * SECOND_US),
		[PEER_CONNECTIONS] = ratio(connections, totals->queries),
		[ENERGY] = ratio(clients_moved[ERRAND_QUERY] + clients_moved[ERRAND_UPKEEP],
		                 totals->result_bytes),
		[ENERGY_UPKEEP] = ratio(clients_moved[ERRAND_UPKEEP], totals->result_bytes),
		[ANSWERED_WITH_NO_ORIGIN] = ratio(totals->unrouted_got, totals->unrouted_wanted),
		[INCOMPLETE] = ratio(totals->incomplete, totals->queries),
		[HOPS_TO_ORIGIN] = ratio(totals->hops, totals->routed),
		[SENT_BYTES_A_SECOND] = ratio(clients_sent, trial->model->clients) /
		                        (trial->model->duration_s - trial->model->warm_up_s),
		[RADIO_BYTES] = ratio(all_sent, totals->queries),
		[HIT_BYTES] = ratio(totals->prompt_bytes, totals->result_bytes),
		[FALSE_MISSES] =
			ratio(totals->cached_bytes - totals->prompt_bytes, totals->cached_bytes),
		[RESPONSE_S] = totals->response_s / (double)MAX(totals->answered, 1),
		[HELD] = share_held(trial, UINT32_MAX),
		[SURVIVING] = share_held(trial, 3),
		[QUERIES] = (double)totals->queries,
		[WRONG_ANSWERS] = (double)trial->wrong,
	} };
	return outcome;
}

void trial_start(struct trial *trial, const struct model *model, const struct scheme *scheme,
                 FILE *trace)
{
	*trial =
		(struct trial){ model, scheme, .dataset = &trial->history.dataset, .trace = trace };
	history_init(&trial->history, model);
	trial->history.head.ttl_s = 0;
	trial->cache_bytes =
		(size_t)((double)trial->dataset->object_bytes * model->cache_percent / 100);
	trial->clients = must_allocate(model->clients, sizeof(*trial->clients));
	world_init(&trial->world, model, model->clients + model->origins);
	populate(trial);
	upheaval_start(trial);
	trial->warm_timer.fire = end_warm_up;
	if (model->warm_up_s > 0)
		agenda_set(&trial->world.air.agenda, &trial->warm_timer,
		           microseconds(model->warm_up_s));
	if (trace)
		trace_world(trial);
}

struct outcome trial_finish(struct trial *trial)
{
	uint64_t end_us = microseconds(trial->model->duration_s);
	struct outcome outcome;

	/* No query starts after the end, but those under way are seen through. */
	while ((trial->active_clients || world_now_us(&trial->world) < end_us) &&
	       agenda_step(&trial->world.air.agenda))
		continue;
	outcome = measure(trial);
	world_free(&trial->world);
	for (unsigned i = 0; i < trial->model->clients; i++) {
		vector_free(&trial->clients[i].got.ids);
		vector_free(&trial->clients[i].items);
		vector_for_each(remembered, &trial->clients[i].remembered)
			vector_free(&remembered->results.ids);
		vector_free(&trial->clients[i].remembered);
	}
	free(trial->clients);
	vector_free(&trial->truth.ids);
	history_free(&trial->history);
	return outcome;
}
