/* Asks and writes, and holds each outcome against the history. */
#include <stdio.h>

#include "edit/writes.h"
#include "scenarios/chaos.h"
#include "search/search.h"
#include "sim/trial.h"

enum {
	WRITES_ONE_IN = 400,
	CALLS_ONE_IN = 8,
	CALL_RIDDLE = 255,
	RIDDLES = 24, /* few, so that they are often found in caches */
};

static void count(struct visitor *visitor, enum tally tally, uint64_t amount)
{
	visitor->chaos->tallies.of[tally] += amount;
}

static void think(struct visitor *visitor)
{
	struct chaos *chaos = visitor->chaos;

	agenda_set(&chaos->world.air.agenda, &visitor->timer,
	           world_now_us(&chaos->world) +
	                   microseconds(random_exponential(&chaos->random, chaos->model.think_s)));
}

/* NULL after a restart, until the gateway has heard of it again. */
static const struct layer *layer_at(const struct visitor *visitor)
{
	return catalog_named(mesh_catalog(visitor->station->mesh), LITERAL(DATASET_LAYER));
}

static void judge(struct visitor *visitor)
{
	struct chaos *chaos = visitor->chaos;

	history_answer(&chaos->history, visitor->version, &visitor->query, &chaos->truth);
	chaos->tallies.latency_us += world_now_us(&chaos->world) - visitor->asked_us;
	count(visitor, TALLY_ANSWERS, 1);
	count(visitor, TALLY_COMPLETE, visitor->complete);
	count(visitor, TALLY_WRONG_ANSWERS,
	      visitor->altered || !answer_is_right(&visitor->query, &visitor->got, &chaos->truth,
	                                           visitor->complete));
	count(visitor, TALLY_ANSWERS_IN_CALM, visitor->in_calm);
	count(visitor, TALLY_INCOMPLETE_IN_CALM,
	      visitor->in_calm &&
	              (!visitor->complete || visitor->version != chaos->history.head.version));
	think(visitor);
}

static void search_from(struct visitor *visitor, struct position from);

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct visitor *visitor = context;

	visitor->search = NULL;
	for (size_t i = 0; i < answer->count; i++) {
		const struct result *at = &answer->results[i];

		visitor->altered |=
			!bytes_equal(item_text(at->item),
		                     dataset_body(&visitor->chaos->history.dataset, at->item->id));
		must(vector_push(&visitor->got.ids, at->item->id));
		count(visitor, TALLY_FEATURES_LOCAL + at->provenance, 1);
	}
	visitor->complete &= answer->state == ANSWER_COMPLETE;
	if (answer->more && visitor->got.ids.count < visitor->query.limit)
		search_from(visitor, answer->next);
	else
		judge(visitor);
}

static void search_from(struct visitor *visitor, struct position from)
{
	const struct layer *layer = layer_at(visitor);
	struct search_request request = { layer ? layer_version(layer, visitor->version) : NULL,
		                          visitor->query, .on_answer = on_answer,
		                          .context = visitor };
	const struct answer *answer = &(struct answer){ ANSWER_INCOMPLETE };
	uint64_t now_us = station_now_us(visitor->station);

	request.query.from = from;
	request.query.limit -= (uint32_t)visitor->got.ids.count;
	if (request.version)
		answer = search_start(mesh_searches(visitor->station->mesh), &request,
		                      &visitor->search, now_us);
	if (answer)
		on_answer(visitor, answer, now_us);
}

/* Mostly about the same part of the map as last time, and now and then about an older version. */
static void ask(struct visitor *visitor, const struct layer *layer)
{
	struct chaos *chaos = visitor->chaos;
	struct random *random = &chaos->random;
	double half_m = random_between(random, 0, 120), side_m = chaos->model.side_m;
	struct spot *at = &visitor->spot;
	bool older = layer && layer->versions[1] && !chaos->calm && !random_below(random, 20);

	at->x = fmod(at->x + random_between(random, -150, 150) + side_m, side_m);
	at->y = fmod(at->y + random_between(random, -150, 150) + side_m, side_m);
	if (random_below(random, 2))
		visitor->query = (struct query){ .has_near = true,
			                         .near = point_at(*at),
			                         .until = NEVER,
			                         .limit = 1 + random_below(random, 8) };
	else
		visitor->query = (struct query){
			.has_window = true,
			.window = rect_between(
				point_at((struct spot){ at->x - half_m, at->y - half_m }),
				point_at((struct spot){ at->x + half_m, at->y + half_m })),
			.until = NEVER,
			.limit = UINT32_MAX
		};
	visitor->version = layer ? layer->versions[older]->head.version : 0;
	visitor->asked_us = world_now_us(&chaos->world);
	visitor->got.ids.count = 0;
	visitor->complete = true;
	visitor->altered = false;
	visitor->in_calm = chaos->calm;
	search_from(visitor, (struct position){ 0 });
}

static void on_verdict(void *context, const struct verdict *verdict, uint64_t now_us)
{
	struct visitor *visitor = context;
	const struct history *history = &visitor->chaos->history;
	bool done = verdict->kind == VERDICT_DONE;

	visitor->write = NULL;
	count(visitor, done ? TALLY_WRITES_ACKNOWLEDGED : TALLY_WRITES_FAILED, 1);
	count(visitor, TALLY_WRITES_LOST,
	      done && (layer_at(visitor)->versions[0]->head.version < verdict->version ||
	               !bytes_equal(history_text(history, verdict->version, visitor->name),
	                            buffer_bytes(&visitor->body))));
	think(visitor);
}

/* Moves, adds or removes one of a fixed set of features. */
static void edit(struct visitor *visitor, const struct layer *layer)
{
	struct chaos *chaos = visitor->chaos;
	struct write_request request = { layer->versions[0],
		                         { .kind = EDIT_DELETE },
		                         chaos->settings.write_key,
		                         on_verdict,
		                         visitor };
	char name[16];

	visitor->name = 1 + random_below(&chaos->random, HISTORY_NAMES);
	snprintf(name, sizeof(name), "%u", visitor->name);
	buffer_clear(&visitor->body);
	if (random_below(&chaos->random, 5)) {
		request.edit.kind = EDIT_REPLACE;
		history_put_feature(&visitor->body, visitor->name, point_at(visitor->spot),
		                    random_word(&chaos->random));
	}
	request.edit.name = bytes_of(name);
	request.edit.body = buffer_bytes(&visitor->body);
	visitor->write = write_start(mesh_writes(visitor->station->mesh), &request,
	                             station_now_us(visitor->station));
	if (!visitor->write)
		on_verdict(visitor, &(struct verdict){ VERDICT_BUSY }, 0);
}

/*
 * A riddle is a lasting call whose right reply is known, so that an altered or misplaced one is
 * seen. Half of the replies are too large to come with the answer to a seek.
 */
static void put_solution(struct buffer *out, struct bytes request)
{
	uint64_t state = 0;

	for (size_t i = 0; i < request.size; i++)
		state = mix64(state + request.data[i]);
	put_u8(out, 0);
	for (unsigned words = state % 2 ? 4 : 300; words; words--)
		put_u64(out, mix64(state + words));
}

static bool solve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	put_solution(reply, request);
	return true;
}

void riddles_serve(struct station *origin)
{
	struct call_service *service =
		&chaos_of(origin)->riddles[origin != origin->world->stations];

	*service = (struct call_service){ solve, .subject = CALL_RIDDLE };
	calls_add_service(mesh_calls(origin->mesh), service);
}

static void on_solution(void *context, const struct call_result *result, uint64_t now_us)
{
	struct visitor *visitor = context;
	uint64_t *tallies = visitor->chaos->tallies.of;
	struct buffer solution = { 0 };

	visitor->call = NULL;
	put_solution(&solution, buffer_bytes(&visitor->riddle));
	tallies[TALLY_WRONG_ANSWERS] +=
		result->answered && !bytes_equal(result->reply, buffer_bytes(&solution));
	tallies[TALLY_INCOMPLETE_IN_CALM] += visitor->calls_in_calm && !result->answered;
	tallies[TALLY_REPLIES_CHECKED] += result->answered;
	tallies[TALLY_REPLIES_PEERS] += result->answered && result->source == FROM_PEERS;
	buffer_free(&solution);
}

static void riddle_ask(struct visitor *visitor, const struct version *version)
{
	struct buffer *request = &visitor->riddle;

	buffer_clear(request);
	put_u8(request, CALL_RIDDLE);
	put_u32(request, version->layer);
	put_varint(request, version->head.version);
	put_varint(request, random_below(&visitor->chaos->random, RIDDLES));
	visitor->calls_in_calm = visitor->chaos->calm;
	visitor->call = call_start(mesh_calls(visitor->station->mesh), version->origin,
	                           buffer_bytes(request), on_solution, visitor,
	                           station_now_us(visitor->station));
}

static void act(struct timer *timer)
{
	struct visitor *visitor = container_of(timer, struct visitor, timer);
	const struct layer *layer = layer_at(visitor);
	uint64_t newest = layer ? layer->versions[0]->head.version : 0;
	struct chaos *chaos = visitor->chaos;

	count(visitor, TALLY_VERSIONS_GONE_BACK, newest < visitor->newest_seen);
	visitor->newest_seen = newest;
	if ((chaos->stormy || chaos->calm) && layer && !visitor->call &&
	    !random_below(&chaos->random, CALLS_ONE_IN))
		riddle_ask(visitor, layer->versions[0]);
	if (chaos->stormy && layer && !random_below(&chaos->random, WRITES_ONE_IN))
		edit(visitor, layer);
	else if (chaos->calm || (chaos->stormy && layer))
		ask(visitor, layer);
	else
		think(visitor);
	station_poll(visitor->station);
}

void visitor_start(struct visitor *visitor, struct chaos *chaos, struct station *station)
{
	*visitor = (struct visitor){ chaos, station, { .fire = act } };
	visitor->spot.x = random_between(&chaos->random, 0, chaos->model.side_m);
	visitor->spot.y = random_between(&chaos->random, 0, chaos->model.side_m);
	think(visitor);
}

void visitor_interrupt(struct visitor *visitor)
{
	if (visitor->search)
		search_cancel(visitor->search, station_now_us(visitor->station));
	if (visitor->write)
		write_cancel(visitor->write);
	if (visitor->call)
		call_cancel(visitor->call);
	visitor->call = NULL;
	visitor->search = NULL;
	visitor->write = NULL;
	visitor->newest_seen = 0;
	think(visitor);
}

void visitor_free(struct visitor *visitor)
{
	visitor_interrupt(visitor);
	vector_free(&visitor->got.ids);
	buffer_free(&visitor->body);
	buffer_free(&visitor->riddle);
}
