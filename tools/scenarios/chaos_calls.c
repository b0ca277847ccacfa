/* Lasting calls whose right replies are known, so that an altered or misplaced one is seen. */
#include "scenarios/chaos.h"

enum {
	CALL_RIDDLE = 255,
	/* Few, so that they are often found in caches */
	RIDDLES = 24,
};

/* Every other one is too large to come with a probe's answer. */
static void put_solution(struct buffer *out, struct bytes request)
{
	uint64_t state = 0;

	for (size_t i = 0; i < request.size; i++)
		state = mix64(state + request.data[i]);
	put_u8(out, 0);
	for (unsigned words = state % 2 ? 4 : 300; words; words--)
		put_u64(out, mix64(state + words));
}

static bool serve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	put_solution(reply, request);
	return true;
}

void riddles_serve(struct station *origin)
{
	struct call_service *service =
		&chaos_of(origin)->riddles[origin != origin->world->stations];

	*service = (struct call_service){ serve, .subject = CALL_RIDDLE };
	calls_add_service(mesh_calls(origin->mesh), service);
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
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

void riddle_ask(struct visitor *visitor, const struct version *version)
{
	struct buffer *request = &visitor->riddle;

	buffer_clear(request);
	put_u8(request, CALL_RIDDLE);
	put_u32(request, version->layer);
	put_varint(request, version->head.version);
	put_varint(request, random_below(&visitor->chaos->random, RIDDLES));
	visitor->calls_in_calm = visitor->chaos->calm;
	visitor->call = call_start(mesh_calls(visitor->station->mesh), version->origin,
	                           buffer_bytes(request), on_result, visitor,
	                           station_now_us(visitor->station));
}
