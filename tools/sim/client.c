/* A user who thinks for a while, asks about where they are, and waits for the answer. */
#include "mesh/search.h"
#include "mesh/status.h"
#include "sim/trial.h"

static void think(struct client *client)
{
	struct trial *trial = client->trial;
	uint64_t due_us = world_now_us(&trial->world) +
	                  microseconds(random_exponential(&client->random, trial->model->think_s));

	if (due_us < microseconds(trial->model->duration_s))
		agenda_set(&trial->world.air.agenda, &client->timer, due_us);
	else
		trial->active_clients--;
}

bool answer_is_right(const struct query *query, struct truth *got, const struct truth *truth,
                     bool complete)
{
	size_t at = 0;

	if (!query->has_near)
		truth_sort(got);
	vector_for_each(id, &got->ids) {
		while (!query->has_near && at < truth->ids.count && truth->ids.at[at] < *id)
			at++;
		if (at == truth->ids.count || truth->ids.at[at++] != *id)
			return false;
	}
	return !complete || got->ids.count == truth->ids.count;
}

void client_take_feature(struct client *client, uint32_t id, enum provenance provenance)
{
	must(vector_push(&client->got.ids, id));
	client->trial->features[provenance]++;
	client->trial->result_bytes += client->trial->dataset.bodies.at[id - 1].size;
}

void client_finish(struct client *client, bool complete)
{
	struct trial *trial = client->trial;

	dataset_answer(&trial->dataset, &client->query, &trial->truth);
	trial->queries++;
	trial->incomplete += !complete;
	trial->wrong += !answer_is_right(&client->query, &client->got, &trial->truth, complete);
	trial->latency_us += world_now_us(&trial->world) - client->asked_us;
	if (!client->had_route) {
		trial->unrouted_got += client->got.ids.count;
		trial->unrouted_wanted += trial->truth.ids.count;
	}
	think(client);
}

static void search_from(struct client *client, struct position from, bool complete);

static void take_answer(struct client *client, const struct answer *answer, bool complete)
{
	struct trial *trial = client->trial;

	for (const struct result *at = answer->results; at < answer->results + answer->count;
	     at++) {
		trial->wrong +=
			!bytes_equal(item_text(at->item),
		                     buffer_bytes(&trial->dataset.bodies.at[at->item->id - 1]));
		client_take_feature(client, at->item->id, at->provenance);
	}
	complete &= answer->state == ANSWER_COMPLETE;
	if (answer->more && client->got.ids.count < client->query.limit)
		search_from(client, answer->next, complete);
	else
		client_finish(client, complete);
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	take_answer(context, answer, true);
}

static void on_answer_after_gap(void *context, const struct answer *answer, uint64_t now_us)
{
	take_answer(context, answer, false);
}

static void search_from(struct client *client, struct position from, bool complete)
{
	struct mesh *mesh = client->station->mesh;
	const struct layer *layer = catalog_named(mesh_catalog(mesh), LITERAL(DATASET_LAYER));
	struct search_request request = { .query = client->query,
		                          .on_answer = complete ? on_answer : on_answer_after_gap,
		                          .context = client };
	const struct answer *answer;
	struct search *waiting;

	if (!layer) {
		client_finish(client, false);
		return;
	}
	request.version = layer->versions[0];
	request.query.from = from;
	request.query.limit -= (uint32_t)client->got.ids.count;
	answer = search_start(mesh, &request, &waiting, world_now_us(&client->trial->world));
	if (answer)
		take_answer(client, answer, complete);
}

/* Half are windows, with areas spread evenly about the mean; half ask for the k nearest. */
static struct query random_query(struct client *client)
{
	const struct model *model = client->trial->model;
	struct spot at = radio_spot(&client->station->radio);
	double half_m = sqrt(model->window_m2 * random_between(&client->random, 0, 2)) / 2;
	uint64_t choice = random_word(&client->random);

	if (choice % 2)
		return (struct query){ .has_near = true,
			               .near = point_at(at),
			               .until = NEVER,
			               .limit = 1 + (uint32_t)(choice / 2 % model->k_max) };
	return (struct query){ .has_window = true,
		               .window = rect_between(
				       point_at((struct spot){ at.x - half_m, at.y - half_m }),
				       point_at((struct spot){ at.x + half_m, at.y + half_m })),
		               .until = NEVER,
		               .limit = UINT32_MAX };
}

static void ask(struct timer *timer)
{
	struct client *client = container_of(timer, struct client, timer);
	struct trial *trial = client->trial;
	struct mesh_status status;

	client->query = random_query(client);
	client->asked_us = world_now_us(&trial->world);
	client->got.ids.count = 0;
	mesh_status(client->station->mesh, &status, client->asked_us);
	client->had_route = status.hops_to_origin != NO_ROUTE;
	trial->routed += client->had_route;
	trial->hops += client->had_route ? status.hops_to_origin : 0;
	if (trial->trace)
		trace_query(client);
	if (trial->scheme->by_items)
		item_caching_ask(client);
	else
		search_from(client, (struct position){ 0 }, true);
	station_poll(client->station);
}

void client_start(struct client *client, struct trial *trial, unsigned index)
{
	*client = (struct client){ trial,
		                   &trial->world.stations[index],
		                   random_for(trial->model->seed, FOR_QUERIES, index),
		                   { .fire = ask } };
	trial->active_clients++;
	think(client);
}
