/* A user who thinks for a while, asks about where they are, and waits for the answer. */
#include "api/page.h"
#include "base/text.h"
#include "mesh/status.h"
#include "search/search.h"
#include "sim/trial.h"
#include "tree/feature.h"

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
	size_t size = dataset_body(client->trial->dataset, id).size;

	must(vector_push(&client->got.ids, id));
	client->trial->totals.features[provenance]++;
	client->bytes += size;
	client->cached_bytes += provenance == FROM_LOCAL ? size : 0;
}

void client_truth(const struct client *client, struct truth *truth)
{
	const struct dataset *dataset = client->trial->dataset;
	double within_m = client->trial->model->join_m;
	struct truth left = { 0 };

	dataset_answer(dataset, &client->query, client->is_join ? &left : truth);
	if (!client->is_join)
		return;
	truth->ids.count = 0;
	vector_for_each(id, &left.ids) {
		double band = point_at((struct spot){ 0, within_m + 1 }).lat;

		for (uint32_t other = 1; other <= dataset->points.count; other++)
			if (other != *id &&
			    fabs(dataset->points.at[other - 1].lat -
			         dataset->points.at[*id - 1].lat) <= band &&
			    dataset_metres_between(dataset, *id, other) <= within_m)
				must(vector_push(&truth->ids, *id) &&
				     vector_push(&truth->ids, other));
	}
	vector_free(&left.ids);
}

static int by_pair(const void *a, const void *b)
{
	const uint32_t *one = a, *other = b;

	return one[0] == other[0] ? COMPARE(one[1], other[1]) : COMPARE(one[0], other[0]);
}

static bool is_right(struct client *client, const struct truth *truth, bool complete)
{
	struct truth *got = &client->got;

	if (!client->is_join)
		return answer_is_right(&client->query, got, truth, complete);
	if (got->ids.count)
		qsort(got->ids.at, got->ids.count / 2, 2 * sizeof(uint32_t), by_pair);
	/* Each pair must be true, and come only once. */
	for (size_t i = 0; i < got->ids.count; i += 2)
		if (!truth->ids.count || (i && !by_pair(&got->ids.at[i - 2], &got->ids.at[i])) ||
		    !bsearch(&got->ids.at[i], truth->ids.at, truth->ids.count / 2,
		             2 * sizeof(uint32_t), by_pair))
			return false;
	return !complete || got->ids.count == truth->ids.count;
}

void client_finish(struct client *client, bool complete)
{
	struct trial *trial = client->trial;
	struct totals *totals = &trial->totals;
	uint64_t waited_us = world_now_us(&trial->world) - client->asked_us;

	client_truth(client, &trial->truth);
	trial->wrong += !is_right(client, &trial->truth, complete);
	totals->queries++;
	totals->incomplete += !complete;
	totals->latency_us += waited_us;
	totals->result_bytes += client->bytes;
	totals->cached_bytes += client->cached_bytes;
	totals->prompt_bytes += client->prompt_bytes;
	totals->answered += client->bytes > 0;
	if (client->bytes)
		totals->response_s += (double)waited_us * 1e-6 *
		                      (double)(client->bytes - client->prompt_bytes) /
		                      (double)client->bytes;
	if (!client->had_route) {
		totals->unrouted_got += client->got.ids.count;
		totals->unrouted_wanted += trial->truth.ids.count;
	}
	client->is_busy = false;
	think(client);
}

/*
 * An object that has been replaced has the text that it always had, so only its serial id shows
 * whether it belongs to the version that was asked about.
 */
static void take_result(struct client *client, const struct result *result, bool is_prompt)
{
	struct bytes text = item_text(result->item);
	uint64_t id = 0;

	parse_unsigned(feature_id(text), &id);
	client->trial->wrong +=
		!bytes_equal(text, dataset_body(client->trial->dataset, (uint32_t)id)) ||
		!history_has(&client->trial->history, client->version, result->item->id);
	client_take_feature(client, (uint32_t)id, result->provenance);
	client->prompt_bytes += is_prompt && result->provenance == FROM_LOCAL ? text.size : 0;
}

static const struct layer *layer_at(const struct client *client)
{
	return catalog_named(mesh_catalog(client->station->mesh), LITERAL(DATASET_LAYER));
}

/* The query's version; NULL if the gateway has none, or newer ones have pushed it out. */
static const struct version *version_of(const struct client *client)
{
	const struct layer *layer = layer_at(client);

	return layer ? layer_version(layer, client->version) : NULL;
}

/* Keeps the query's version while the client waits, as the HTTP API does. */
static void hold_version(struct client *client)
{
	const struct version *version = version_of(client);

	if (version)
		mesh_hold_version(client->station->mesh, version,
		                  station_now_us(client->station) + HOLD_FOR_CLIENT_US);
}

static void search_from(struct client *client, struct position from, bool complete);

static void take_answer(struct client *client, const struct answer *answer, bool complete)
{
	size_t prompt = 0;

	/* The false misses are the last of the cached results. */
	for (size_t i = 0; i < answer->count; i++)
		prompt += answer->results[i].provenance == FROM_LOCAL;
	prompt -= answer->false_misses;
	for (size_t i = 0; i < answer->count; i++) {
		take_result(client, &answer->results[i], prompt);
		prompt -= prompt && answer->results[i].provenance == FROM_LOCAL;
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

/* A position is a path in one version's tree, so every batch must ask about the same version. */
static void search_from(struct client *client, struct position from, bool complete)
{
	struct mesh *mesh = client->station->mesh;
	struct search_request request = { .version = version_of(client),
		                          .query = client->query,
		                          .on_answer = complete ? on_answer : on_answer_after_gap,
		                          .context = client };
	const struct answer *answer;
	struct search *waiting;

	if (!request.version) {
		client_finish(client, false);
		return;
	}
	request.query.from = from;
	request.query.limit -= (uint32_t)client->got.ids.count;
	answer = search_start(mesh_searches(mesh), &request, &waiting,
	                      world_now_us(&client->trial->world));
	if (answer)
		take_answer(client, answer, complete);
	else
		hold_version(client);
}

static void join_on(void *context, uint64_t now_us)
{
	struct client *client = context;
	const struct traversal_report *report = traversal_report(client->traversal);
	enum traversal_step step;
	bool complete;

	while ((step = traversal_step(client->traversal, now_us)) == TRAVERSAL_PAIR ||
	       step == TRAVERSAL_PAUSES)
		for (unsigned side = 0; side < SIDES && step == TRAVERSAL_PAIR; side++)
			take_result(client, &report->pair[side], true);
	if (step == TRAVERSAL_WAITS) {
		hold_version(client);
		return;
	}
	complete = step == TRAVERSAL_ENDED && !report->incomplete;
	traversal_free(client->traversal, now_us);
	client_finish(client, complete);
}

static void join(struct client *client)
{
	struct mesh *mesh = client->station->mesh;
	const struct version *version = version_of(client);

	if (!version) {
		client_finish(client, false);
		return;
	}
	for (unsigned side = 0; side < SIDES; side++)
		side_init(&client->sides[side], version);
	client->sides[LEFT].has_window = true;
	client->sides[LEFT].window = client->query.window;
	client->traversal = traversal_new(
		mesh_searches(mesh),
		&(struct traversal_request){ client->sides, client->trial->model->join_m,
	                                     .limit = PAGE_MAX_FEATURES, join_on, client });
	must(client->traversal);
	join_on(client, station_now_us(client->station));
}

static void ask(struct timer *timer)
{
	struct client *client = container_of(timer, struct client, timer);
	struct trial *trial = client->trial;
	const struct layer *layer = layer_at(client);
	struct mesh_status status;

	if (!workload_next(client)) {
		think(client);
		return;
	}
	client->is_busy = true;
	client->version = layer ? layer->versions[0]->head.version : 0;
	client->bytes = client->cached_bytes = client->prompt_bytes = 0;
	client->asked_us = world_now_us(&trial->world);
	client->got.ids.count = 0;
	mesh_status(client->station->mesh, &status, client->asked_us);
	client->had_route = status.hops_to_origin != NO_ROUTE;
	trial->totals.routed += client->had_route;
	trial->totals.hops += client->had_route ? status.hops_to_origin : 0;
	if (trial->trace)
		trace_query(client);
	if (trial->scheme->ask)
		trial->scheme->ask(client);
	else if (client->is_join)
		join(client);
	else
		search_from(client, (struct position){ 0 }, true);
	station_poll(client->station);
}

static void on_modelled_answer(struct timer *timer)
{
	client_finish(container_of(timer, struct client, answer_timer), true);
}

void client_start(struct client *client, struct trial *trial, unsigned index)
{
	*client = (struct client){ trial,
		                   &trial->world.stations[index],
		                   random_for(trial->model->seed, FOR_QUERIES, index),
		                   { .fire = ask } };
	trial->active_clients++;
	client->answer_timer.fire = on_modelled_answer;
	think(client);
}
