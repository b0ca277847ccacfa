#include "sim/trial.h"

#include "mesh/status.h"

/* Origins' places must not depend on how many clients there are. */
#define FIRST_ORIGIN (1U << 24)

static void populate(struct trial *trial)
{
	struct mesh_settings settings = scheme_settings(trial->scheme, trial->model);
	const struct model *model = trial->model;
	struct world *world = &trial->world;

	settings.trusted[settings.trusted_count++] = trial->dataset.key;
	settings.cache_bytes = trial->cache_bytes;
	for (unsigned i = 0; i < model->clients; i++) {
		station_place(world, i, i, NULL);
		station_start(&world->stations[i], settings);
		client_start(&trial->clients[i], trial, i);
	}
	settings.advertise = false;
	settings.cache_bytes = 8 * MIB;
	for (unsigned i = 0; i < model->origins; i++) {
		struct station *origin = &world->stations[model->clients + i];

		station_place(world, model->clients + i, FIRST_ORIGIN + i, &trial->dataset.store);
		station_start(origin, settings);
		must(mesh_publish(origin->mesh, buffer_bytes(&trial->dataset.head),
		                  buffer_bytes(&trial->dataset.description), 0));
		station_poll(origin);
	}
}

static double ratio(uint64_t part, uint64_t whole)
{
	return whole ? (double)part / (double)whole : 0;
}

static struct outcome measure(const struct trial *trial)
{
	uint64_t features = 0, connections = trial->connections, traffic = 0, clients_sent = 0;
	uint64_t clients_moved[ERRANDS] = { 0 };
	struct outcome outcome;

	for (unsigned i = 0; i < trial->world.count; i++) {
		const struct station *station = &trial->world.stations[i];
		const struct mesh_counters *counters = mesh_counters(station->mesh);

		connections += counters->help_asked + counters->forwards_asked;
		traffic += station->radio.sent_bytes[ERRAND_QUERY];
		for (size_t errand = 0; errand < ERRANDS && i < trial->model->clients; errand++) {
			clients_sent += station->radio.sent_bytes[errand];
			clients_moved[errand] += station->radio.sent_bytes[errand] +
			                         station->radio.received_bytes[errand];
		}
	}
	for (size_t i = 0; i < PROVENANCES; i++)
		features += trial->features[i];
	outcome = (struct outcome){ {
		[HIT_LOCAL] = ratio(trial->features[FROM_LOCAL], features),
		[HIT_PEERS] = ratio(trial->features[FROM_PEERS], features),
		[HIT_ORIGIN] = ratio(trial->features[FROM_ORIGIN], features),
		[TRAFFIC_BYTES] = ratio(traffic, trial->queries),
		[LATENCY_S] = ratio(trial->latency_us, trial->queries * SECOND_US),
		[PEER_CONNECTIONS] = ratio(connections, trial->queries),
		[ENERGY] = ratio(clients_moved[ERRAND_QUERY] + clients_moved[ERRAND_UPKEEP],
		                 trial->result_bytes),
		[ENERGY_UPKEEP] = ratio(clients_moved[ERRAND_UPKEEP], trial->result_bytes),
		[ANSWERED_WITH_NO_ORIGIN] = ratio(trial->unrouted_got, trial->unrouted_wanted),
		[INCOMPLETE] = ratio(trial->incomplete, trial->queries),
		[HOPS_TO_ORIGIN] = ratio(trial->hops, trial->routed),
		[SENT_BYTES_A_SECOND] =
			ratio(clients_sent, trial->model->clients) / trial->model->duration_s,
		[QUERIES] = (double)trial->queries,
		[WRONG_ANSWERS] = (double)trial->wrong,
	} };
	return outcome;
}

void trial_start(struct trial *trial, const struct model *model, const struct scheme *scheme,
                 FILE *trace)
{
	*trial = (struct trial){ model, scheme, .trace = trace };
	dataset_init(&trial->dataset, model);
	trial->cache_bytes =
		(size_t)((double)trial->dataset.object_bytes * model->cache_percent / 100);
	trial->clients = must_allocate(model->clients, sizeof(*trial->clients));
	world_init(&trial->world, model, model->clients + model->origins);
	populate(trial);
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
	}
	free(trial->clients);
	vector_free(&trial->truth.ids);
	dataset_free(&trial->dataset);
	return outcome;
}
