/* What happens to a trial beside its queries. */
#include "base/text.h"
#include "mesh/status.h"
#include "sim/trial.h"

#define TICK_S 10.0

static void restart(struct trial *trial, struct client *client)
{
	const struct mesh_counters *counters = mesh_counters(client->station->mesh);

	trial->totals.connections += counters->help_asked + counters->forwards_asked;
	station_stop(client->station);
	client->station->remainder_bytes = 0;
	station_start(client->station, trial->settings);
}

/* Each object in turn is written again as it was, so that every cached copy of it is out of date.
 */
static void replace_objects(struct trial *trial, unsigned count)
{
	struct history *history = &trial->history;
	struct buffer name = { 0 };
	struct verdict verdict;

	for (; count; count--) {
		uint32_t id = trial->replaced++ % trial->model->objects + 1;

		buffer_clear(&name);
		put_unsigned(&name, id);
		history->store.write(&history->store,
		                     &(struct edit){ .name = buffer_bytes(&name),
		                                     .body = dataset_body(trial->dataset, id) },
		                     NULL, &verdict);
	}
	for (unsigned i = trial->model->clients; name.size && i < trial->world.count; i++) {
		struct station *origin = &trial->world.stations[i];

		must(mesh_publish(origin->mesh, verdict.head, verdict.description,
		                  station_now_us(origin)));
		station_poll(origin);
	}
	buffer_free(&name);
}

static void tick(struct timer *timer)
{
	struct trial *trial = container_of(timer, struct trial, tick_timer);
	const struct model *model = trial->model;
	struct client *unlucky = &trial->clients[random_below(&trial->random, model->clients)];

	for (unsigned i = 0; trial->scheme->knows_position && i < model->clients; i++) {
		struct station *station = &trial->world.stations[i];

		mesh_set_position(station->mesh, point_at(radio_spot(&station->radio)),
		                  station_now_us(station));
		station_poll(station);
	}
	trial->restarts_owed += model->churn * model->clients * TICK_S / model->duration_s;
	if (trial->restarts_owed >= 1 && !unlucky->is_busy) {
		trial->restarts_owed--;
		restart(trial, unlucky);
	}
	if (model->lifetime_s > 0) {
		trial->replacements_owed += model->objects * TICK_S / model->lifetime_s;
		replace_objects(trial, (unsigned)trial->replacements_owed);
		trial->replacements_owed -= floor(trial->replacements_owed);
	}
	agenda_set(&trial->world.air.agenda, timer,
	           world_now_us(&trial->world) + microseconds(TICK_S));
}

void upheaval_start(struct trial *trial)
{
	trial->random = random_for(trial->model->seed, FOR_FAULTS, 0);
	trial->tick_timer.fire = tick;
	if (trial->scheme->knows_position || trial->model->churn > 0 ||
	    trial->model->lifetime_s > 0)
		agenda_set(&trial->world.air.agenda, &trial->tick_timer, 0);
}
