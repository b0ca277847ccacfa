/*
 * With room in the caches, no read, update, write or restart may lessen what the mesh can answer
 * offline, and a gateway shows the writes that it acknowledged. Spells of use alternate with
 * outages, in which the origins are cut off and every gateway is asked the same fixed questions.
 */
#include <stdio.h>

#include "edit/writes.h"
#include "scenarios/chaos_question.h"
#include "search/coverage.h"

/* For every gateway to notice a cut or its end, and for links to be made again. */
#define SETTLE_US (30 * SECOND_US)

enum {
	GATEWAYS = CHAOS_STATIONS - 2,
	LISTING = 4 * QUESTION_LISTING, /* four of each other kind come first */
	QUESTIONS = LISTING + 2,        /* the listing, in one page and in many */
	SPELLS = 4,
	STEPS = 16, /* in a spell */
};

/* A write that was acknowledged. */
struct receipt {
	struct http_client *client;
	uint64_t version;
	struct point point;
	uint32_t name;
	bool is_removal;
};

struct offline {
	struct chaos *chaos;
	struct tallies *tallies;
	struct http_client clients[GATEWAYS];
	struct question questions[QUESTIONS];
	bool was_whole[GATEWAYS][QUESTIONS];
	struct grid was_covered[GATEWAYS];
	VECTOR(struct receipt) receipts;

	/* The request in hand; there is one at a time. */
	struct response response;
	bool waits;
	uint64_t written;
};

static const struct layer *layer_at(const struct station *station)
{
	return catalog_named(mesh_catalog(station->mesh), LITERAL(DATASET_LAYER));
}

static void ask(struct offline *offline, struct http_client *client,
                const struct question *question)
{
	struct response *response = &offline->response;

	question_ask(question, client, response);
	/* A gateway may say that an id is absent if it has removed it, though another has put it
	 * back. */
	vector_for_each(receipt, &offline->receipts)
		response->is_wrong &= !(question->kind == QUESTION_ID && !response->pages &&
		                        receipt->client == client && receipt->is_removal &&
		                        receipt->name == question->name);
	offline->tallies->of[TALLY_WRONG_ANSWERS] += response->is_wrong;
}

static struct spot any_spot(struct chaos *chaos)
{
	double x = random_between(&chaos->random, 0, chaos->model.side_m);

	return (struct spot){ x, random_between(&chaos->random, 0, chaos->model.side_m) };
}

static struct question any_question(struct chaos *chaos, enum question_kind kind)
{
	struct question question = { kind, any_spot(chaos) };

	question.reach_m = random_between(&chaos->random, 50, 150);
	question.page_size = 1 + random_below(&chaos->random, 8);
	if (kind != QUESTION_NEAREST && !random_below(&chaos->random, 3))
		question.page_size = PAGE_MAX_FEATURES;
	question.name = 1 + random_below(&chaos->random, HISTORY_NAMES);
	return question;
}

static void on_verdict(void *context, const struct verdict *verdict, uint64_t now_us)
{
	struct offline *offline = context;

	offline->written = verdict->kind == VERDICT_DONE ? verdict->version : 0;
	offline->waits = false;
}

static void write_through(struct offline *offline, struct edit edit, struct receipt receipt)
{
	struct station *station = receipt.client->station;
	struct write_request request = { layer_at(station)->versions[0], edit,
		                         offline->chaos->settings.write_key, on_verdict, offline };

	if (!write_start(mesh_writes(station->mesh), &request, station_now_us(station)))
		return;
	offline->waits = true;
	station_poll(station);
	while (offline->waits)
		agenda_step(&offline->chaos->world.air.agenda);
	receipt.version = offline->written;
	if (receipt.version)
		must(vector_push(&offline->receipts, receipt));
}

/* Moves, adds or removes a feature: through the gateway, or with NULL in the origins' store. */
static void change(struct offline *offline, struct http_client *client)
{
	struct chaos *chaos = offline->chaos;
	uint32_t number = 1 + random_below(&chaos->random, HISTORY_NAMES);
	struct point point = point_at(any_spot(chaos));
	struct edit edit = { .kind = EDIT_DELETE };
	struct buffer body = { 0 };
	struct verdict verdict;
	char name[16];

	snprintf(name, sizeof(name), "\"%u\"", number);
	if (random_below(&chaos->random, 5)) {
		edit.kind = EDIT_REPLACE;
		history_put_feature(&body, number, point, random_word(&chaos->random));
	}
	edit.name = bytes_of(name);
	edit.body = buffer_bytes(&body);
	if (!client)
		chaos->history.store.write(&chaos->history.store, &edit, NULL, &verdict);
	else if (layer_at(client->station))
		write_through(offline, edit,
		              (struct receipt){ client, 0, point, number, !body.size });
	buffer_free(&body);
}

static void take_step(struct offline *offline)
{
	struct chaos *chaos = offline->chaos;
	struct http_client *client = &offline->clients[random_below(&chaos->random, GATEWAYS)];
	struct question question =
		any_question(chaos, random_below(&chaos->random, QUESTION_LISTING));

	switch (random_below(&chaos->random, 8)) {
	case 0:
		http_client_free(client);
		drive_save(client->station);
		chaos_restart(client->station);
		break;
	case 1:
		change(offline, client);
		break;
	case 2:
	case 3:
		change(offline, NULL);
		break;
	case 4:
		ask(offline, client, &question);
		break;
	default:
		ask(offline, client, &offline->questions[random_below(&chaos->random, LISTING)]);
	}
	world_run_for(&chaos->world, microseconds(random_exponential(&chaos->random, 1)));
}

static void set_cut(struct chaos *chaos, bool is_cut)
{
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].radio.side =
			is_cut && chaos->world.stations[i].driver.store;
	world_run_for(&chaos->world, SETTLE_US);
}

/* Also counts a whole answer that is from before a write of this gateway that changes it. */
static void check_question(struct offline *offline, size_t index, size_t number)
{
	const struct question *question = &offline->questions[number];
	const struct response *response = &offline->response;
	struct http_client *client = &offline->clients[index];
	bool *was_whole = &offline->was_whole[index][number];
	uint64_t *tallies = offline->tallies->of;

	ask(offline, client, question);
	tallies[TALLY_OFFLINE_ANSWERS_CHECKED] += *was_whole;
	tallies[TALLY_OFFLINE_PAGED_CHECKED] += *was_whole && response->pages > 1;
	tallies[TALLY_OFFLINE_IDS_CHECKED] += *was_whole && question->kind == QUESTION_ID;
	tallies[TALLY_OFFLINE_JOINS_CHECKED] += *was_whole && question->kind == QUESTION_JOIN;
	tallies[TALLY_OFFLINE_ANSWERS_LOST] += *was_whole && !response->is_whole;
	/* That an id is absent can be said only of the newest version, so an update may end that.
	 */
	*was_whole = response->is_whole && response->pages;
	vector_for_each(receipt, &offline->receipts)
		if (receipt->client == client && response->is_whole &&
		    response->version < receipt->version &&
		    question_is_changed_by(question, offline->chaos, receipt->version))
			tallies[TALLY_OFFLINE_BEFORE_OWN_WRITE]++;
}

/* No cell of /coverage that was held here or at a neighbor may come to need the origin. */
static void check_coverage(struct offline *offline, size_t index)
{
	struct point corner = point_at(
		(struct spot){ offline->chaos->model.side_m, offline->chaos->model.side_m });
	struct grid *was = &offline->was_covered[index], now = { 0 };
	struct bytes reply;
	char target[128];

	snprintf(target, sizeof(target), "/coverage?layer=" DATASET_LAYER "&bbox=0,0,%.9f,%.9f",
	         corner.lon, corner.lat);
	http_client_get(&offline->clients[index], bytes_of(target), &reply);
	for (size_t row = 0; row < GRID_SIDE; row++) {
		bool has_row = skip_past(&reply, row ? "\",\"" : "\"rows\":[\"");

		for (size_t column = 0; has_row && column < MIN(GRID_SIDE, reply.size); column++)
			now.rows[row] |= (uint64_t)(reply.data[column] != 'o') << column;
		offline->tallies->of[TALLY_OFFLINE_CELLS_CHECKED] +=
			(uint64_t)__builtin_popcountll(was->rows[row]);
		offline->tallies->of[TALLY_OFFLINE_CELLS_LOST] +=
			(uint64_t)__builtin_popcountll(was->rows[row] & ~now.rows[row]);
	}
	*was = now;
}

static bool is_changed_by(const struct history *history, const struct receipt *receipt,
                          uint64_t version)
{
	return version > receipt->version &&
	       !bytes_equal(history_text(history, version, receipt->name),
	                    history_text(history, receipt->version, receipt->name));
}

/* A small window about the feature, and its id, must be answered in a version that has the write.
 */
static void check_receipt(struct offline *offline, const struct receipt *receipt)
{
	const struct response *response = &offline->response;
	struct question question = { QUESTION_WINDOW, spot_of(receipt->point), 1, PAGE_MAX_FEATURES,
		                     receipt->name };
	const struct history *history = &offline->chaos->history;
	bool is_shown;

	ask(offline, receipt->client, &question);
	is_shown = is_changed_by(history, receipt, response->version);
	vector_for_each(name, &response->got.ids)
		is_shown |= *name == receipt->name && response->version >= receipt->version;
	question.kind = QUESTION_ID;
	ask(offline, receipt->client, &question);
	is_shown &= response->is_whole ? response->version >= receipt->version
	                               : is_changed_by(history, receipt, history->head.version);
	offline->tallies->of[TALLY_OFFLINE_WRITES_CHECKED]++;
	offline->tallies->of[TALLY_OFFLINE_WRITES_HIDDEN] += !is_shown;
}

static void check_outage(struct offline *offline)
{
	for (size_t number = 0; number < QUESTIONS; number++)
		for (size_t index = 0; index < GATEWAYS; index++)
			check_question(offline, index, number);
	for (size_t index = 0; index < GATEWAYS; index++)
		check_coverage(offline, index);
	vector_for_each(receipt, &offline->receipts)
		if (!receipt->is_removal)
			check_receipt(offline, receipt);
}

void offline_check(unsigned seed, struct tallies *tallies)
{
	struct chaos *chaos = chaos_new(seed, true);
	struct offline offline = { chaos, tallies };

	for (size_t i = 0; i < GATEWAYS; i++)
		offline.clients[i].station = &chaos->world.stations[1 + i];
	for (size_t i = 0; i < LISTING; i++)
		offline.questions[i] = any_question(chaos, i % QUESTION_LISTING);
	offline.questions[LISTING] =
		(struct question){ QUESTION_LISTING, .page_size = PAGE_MAX_FEATURES };
	offline.questions[LISTING + 1] = (struct question){ QUESTION_LISTING, .page_size = 17 };
	for (unsigned spell = 0; spell < SPELLS; spell++) {
		set_cut(chaos, false);
		/* Late, because the caches then hold all of one version. */
		if (spell == SPELLS - 2)
			ask(&offline, &offline.clients[random_below(&chaos->random, GATEWAYS)],
			    &offline.questions[LISTING]);
		for (unsigned step = 0; step < STEPS; step++)
			take_step(&offline);
		set_cut(chaos, true);
		check_outage(&offline);
	}
	for (size_t i = 0; i < GATEWAYS; i++)
		http_client_free(&offline.clients[i]);
	vector_free(&offline.receipts);
	vector_free(&offline.response.got.ids);
	chaos_free(chaos);
}
