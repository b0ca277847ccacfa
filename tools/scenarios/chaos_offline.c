/*
 * With room in the caches, no read, update, write or restart may lessen what the mesh can answer
 * offline, and a gateway shows the writes that it acknowledged. Spells of use alternate with
 * outages, in which the origins are cut off and every gateway is asked the same fixed queries.
 */
#include <stdio.h>

#include "peers/routes.h"
#include "scenarios/chaos.h"
#include "search/choice.h"
#include "sim/trial.h"

/* For every gateway to notice a cut or its end, and for links to be made again. */
#define SETTLE_US (30 * SECOND_US)

enum {
	GATEWAYS = CHAOS_STATIONS - 2,
	QUESTIONS = 13, /* windows and nearest queries in turn, and last the listing */
	LISTING = QUESTIONS - 1,
	SPELLS = 4,
	STEPS = 16, /* in a spell */
};

/* A write that was acknowledged. */
struct receipt {
	struct station *station;
	uint64_t version;
	struct point point;
	uint32_t id; /* the serial id of what it wrote; 0 for a removal */
};

struct offline {
	struct chaos *chaos;
	struct tallies *tallies;
	bool newest_only;
	struct query queries[QUESTIONS];
	bool was_whole[GATEWAYS][QUESTIONS];
	VECTOR(struct receipt) receipts;
	struct truth before;

	/* The request in hand; there is one at a time. */
	bool waits, is_whole, has_more, altered;
	uint64_t version;
	struct position next;
	struct truth got;
};

static struct station *gateway(struct offline *offline, size_t index)
{
	return &offline->chaos->world.stations[1 + index];
}

static const struct layer *layer_at(const struct station *station)
{
	return catalog_named(mesh_catalog(station->mesh), LITERAL(DATASET_LAYER));
}

static void await_callback(struct offline *offline, struct station *station)
{
	offline->waits = true;
	station_poll(station);
	while (offline->waits)
		agenda_step(&offline->chaos->world.air.agenda);
}

static void on_ready(void *context, uint64_t now_us)
{
	((struct offline *)context)->waits = false;
}

static uint64_t choose_version(struct offline *offline, struct station *station,
                               const struct query *query)
{
	const struct version *newest = layer_at(station)->versions[0];
	struct choice choice = { mesh_catalog(station->mesh), newest->layer, *query,
		                 .on_ready = on_ready, .context = offline };
	enum choice_step step;

	if (offline->newest_only || !choice_is_open(layer_at(station)) ||
	    mesh_hops(station->mesh, newest->origin) != NO_ROUTE)
		return newest->head.version;
	while ((step = choice_step(&choice, mesh_searches(station->mesh),
	                           station_now_us(station))) != CHOICE_MADE)
		if (step == CHOICE_WAITS)
			await_callback(offline, station);
	return choice.chosen;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct offline *offline = context;

	for (size_t i = 0; i < answer->count; i++) {
		const struct item *item = answer->results[i].item;

		offline->altered |= !bytes_equal(
			item_text(item), dataset_body(&offline->chaos->history.dataset, item->id));
		must(vector_push(&offline->got.ids, item->id));
	}
	offline->is_whole &= answer->state == ANSWER_COMPLETE;
	offline->has_more = answer->more;
	offline->next = answer->next;
	offline->waits = false;
}

static void read_batch(struct offline *offline, struct station *station, const struct query *query)
{
	struct search_request request = { layer_version(layer_at(station), offline->version),
		                          *query, .on_answer = on_answer, .context = offline };
	const struct answer *answer = &(struct answer){ ANSWER_INCOMPLETE };
	struct search *search;

	request.query.from = offline->next;
	request.query.limit -= (uint32_t)offline->got.ids.count;
	if (request.version)
		answer = search_start(mesh_searches(station->mesh), &request, &search,
		                      station_now_us(station));
	if (answer)
		on_answer(offline, answer, station_now_us(station));
	else
		await_callback(offline, station);
}

/* Settles on a version, reads the query to its end, and checks the answer by brute force. */
static void ask(struct offline *offline, struct station *station, const struct query *query)
{
	struct chaos *chaos = offline->chaos;

	offline->got.ids.count = 0;
	offline->next = (struct position){ 0 };
	offline->version = 0;
	offline->altered = false;
	offline->is_whole = layer_at(station);
	if (!offline->is_whole)
		return;
	offline->version = choose_version(offline, station, query);
	do
		read_batch(offline, station, query);
	while (offline->has_more && offline->got.ids.count < query->limit);
	station_poll(station);
	history_answer(&chaos->history, offline->version, query, &chaos->truth);
	offline->tallies->of[TALLY_WRONG_ANSWERS] +=
		offline->altered ||
		!answer_is_right(query, &offline->got, &chaos->truth, offline->is_whole);
}

static struct spot any_spot(struct chaos *chaos)
{
	double x = random_between(&chaos->random, 0, chaos->model.side_m);

	return (struct spot){ x, random_between(&chaos->random, 0, chaos->model.side_m) };
}

static struct query window_about(struct spot at, double half_m)
{
	return (struct query){ .has_window = true,
		               .window = rect_between(
				       point_at((struct spot){ at.x - half_m, at.y - half_m }),
				       point_at((struct spot){ at.x + half_m, at.y + half_m })),
		               .until = NEVER,
		               .limit = UINT32_MAX };
}

static struct query any_query(struct chaos *chaos, bool is_nearest)
{
	struct spot at = any_spot(chaos);

	if (!is_nearest)
		return window_about(at, random_between(&chaos->random, 50, 150));
	return (struct query){ .has_near = true,
		               .near = point_at(at),
		               .until = NEVER,
		               .limit = 1 + random_below(&chaos->random, 8) };
}

static void on_verdict(void *context, const struct verdict *verdict, uint64_t now_us)
{
	struct offline *offline = context;

	offline->version = verdict->kind == VERDICT_DONE ? verdict->version : 0;
	offline->waits = false;
}

static void write_through(struct offline *offline, struct station *station, struct edit edit,
                          struct point point)
{
	const struct history *history = &offline->chaos->history;
	struct write_request request = { layer_at(station)->versions[0], edit,
		                         offline->chaos->settings.write_key, on_verdict, offline };
	struct receipt receipt = { station, .point = point };

	if (!write_start(mesh_writes(station->mesh), &request, station_now_us(station)))
		return;
	await_callback(offline, station);
	receipt.version = offline->version;
	vector_for_each(each, &history->incarnations)
		if (each->born == receipt.version)
			receipt.id = each->id;
	if (receipt.version)
		must(vector_push(&offline->receipts, receipt));
}

/* Moves, adds or removes a feature: through the gateway, or with NULL in the origins' store. */
static void change(struct offline *offline, struct station *station)
{
	struct chaos *chaos = offline->chaos;
	uint32_t number = 1 + random_below(&chaos->random, HISTORY_NAMES);
	struct point point = point_at(any_spot(chaos));
	struct edit edit = { .kind = EDIT_DELETE };
	struct buffer body = { 0 };
	struct verdict verdict;
	char name[16];

	snprintf(name, sizeof(name), "%u", number);
	if (random_below(&chaos->random, 5)) {
		edit.kind = EDIT_REPLACE;
		history_put_feature(&body, number, point, random_word(&chaos->random));
	}
	edit.name = bytes_of(name);
	edit.body = buffer_bytes(&body);
	if (!station)
		chaos->history.store.write(&chaos->history.store, &edit, &verdict);
	else if (layer_at(station))
		write_through(offline, station, edit, point);
	buffer_free(&body);
}

static void take_step(struct offline *offline)
{
	struct chaos *chaos = offline->chaos;
	struct station *station = gateway(offline, random_below(&chaos->random, GATEWAYS));
	struct query query = any_query(chaos, random_below(&chaos->random, 2));

	switch (random_below(&chaos->random, 8)) {
	case 0:
		keeper_restart(station);
		break;
	case 1:
		change(offline, station);
		break;
	case 2:
	case 3:
		change(offline, NULL);
		break;
	case 4:
		ask(offline, station, &query);
		break;
	default:
		ask(offline, station, &offline->queries[random_below(&chaos->random, LISTING)]);
	}
	chaos_run_for(chaos, microseconds(random_exponential(&chaos->random, 1)));
}

static void set_cut(struct chaos *chaos, bool is_cut)
{
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].radio.side =
			is_cut && chaos->world.stations[i].driver.store;
	chaos_run_for(chaos, SETTLE_US);
}

static bool changes_answer(struct offline *offline, uint64_t version, const struct query *query)
{
	struct truth *before = &offline->before, *after = &offline->chaos->truth;

	history_answer(&offline->chaos->history, version - 1, query, before);
	history_answer(&offline->chaos->history, version, query, after);
	return before->ids.count != after->ids.count ||
	       !answer_is_right(query, before, after, true);
}

/* Also counts a whole answer that is from before a write of this gateway that changes it. */
static void check_query(struct offline *offline, size_t index, size_t number)
{
	const struct query *query = &offline->queries[number];
	bool *was_whole = &offline->was_whole[index][number];
	uint64_t *tallies = offline->tallies->of;

	ask(offline, gateway(offline, index), query);
	tallies[TALLY_OFFLINE_ANSWERS_CHECKED] += *was_whole;
	tallies[TALLY_OFFLINE_ANSWERS_LOST] += *was_whole && !offline->is_whole;
	*was_whole = offline->is_whole;
	vector_for_each(receipt, &offline->receipts)
		if (receipt->station == gateway(offline, index) && offline->is_whole &&
		    offline->version < receipt->version &&
		    changes_answer(offline, receipt->version, query))
			tallies[TALLY_OFFLINE_BEFORE_OWN_WRITE]++;
}

/* A small window about the feature must show it, unless a later version has changed it. */
static void check_receipt(struct offline *offline, const struct receipt *receipt)
{
	struct query query = window_about(spot_of(receipt->point), 1);
	bool is_shown;

	ask(offline, receipt->station, &query);
	is_shown = offline->version > receipt->version &&
	           !history_has(&offline->chaos->history, offline->version, receipt->id);
	vector_for_each(id, &offline->got.ids)
		is_shown |= *id == receipt->id;
	offline->tallies->of[TALLY_OFFLINE_WRITES_CHECKED]++;
	offline->tallies->of[TALLY_OFFLINE_WRITES_HIDDEN] += !is_shown;
}

static void check_outage(struct offline *offline)
{
	for (size_t number = 0; number < QUESTIONS; number++)
		for (size_t index = 0; index < GATEWAYS; index++)
			check_query(offline, index, number);
	vector_for_each(receipt, &offline->receipts)
		if (receipt->id)
			check_receipt(offline, receipt);
}

void offline_check(unsigned seed, bool newest_only, struct tallies *tallies)
{
	struct chaos *chaos = chaos_new(seed, true);
	struct offline offline = { chaos, tallies, newest_only };

	for (size_t i = 0; i < LISTING; i++)
		offline.queries[i] = any_query(chaos, i % 2);
	/* The window of the listing serves only the brute force. */
	offline.queries[LISTING] = window_about((struct spot){ 0 }, 2 * chaos->model.side_m);
	offline.queries[LISTING].has_window = false;
	for (unsigned spell = 0; spell < SPELLS; spell++) {
		set_cut(chaos, false);
		/* Late, because the caches then hold all of one version. */
		if (spell == SPELLS - 2)
			ask(&offline, gateway(&offline, random_below(&chaos->random, GATEWAYS)),
			    &offline.queries[LISTING]);
		for (unsigned step = 0; step < STEPS; step++)
			take_step(&offline);
		set_cut(chaos, true);
		check_outage(&offline);
	}
	vector_free(&offline.receipts);
	vector_free(&offline.before.ids);
	vector_free(&offline.got.ids);
	chaos_free(chaos);
}
