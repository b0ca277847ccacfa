/*
 * Two gateways and an origin, all in range, with queries and calls under way. The input is frames
 * that any of them seals and sends beside its own. No answer may be wrong, and every query must
 * end.
 */
#include "fuzz.h"
#include "peers/peers.h"
#include "sim/trial.h"

static const struct model model = {
	.duration_s = 3,
	.clients = 2,
	.origins = 1,
	.side_m = 100,
	.range_m = 200,
	.rate_kbps = 100,
	.packet_bytes = 1500,
	.objects = 24,
	.object_kb = 0.125,
	.page_bytes = 128,
	.think_s = 0.2,
	.window_m2 = 2000,
	.k_max = 5,
	.cache_percent = 200,
	.lambda = 2,
};

/* An ask, about the first nodes of the real layer, so that the fuzzer has one to vary. */
static void put_ask_start(struct buffer *out, const struct context *context, struct bytes *rest)
{
	struct reader in = { *rest };

	put_u8(out, read_u8(&in) % 128);
	put_u64(out, read_u8(&in));
	put_u32(out, context->origins[0]);
	put_u32(out, layer_tag(&context->settings.trusted[0], DATASET_LAYER));
	*rest = in.rest;
}

/* A lasting call with few variants, so that the fuzzer's seeks meet calls that are under way. */
static void put_request(struct buffer *out, const struct context *context, uint8_t variant)
{
	put_u8(out, UINT8_MAX);
	put_u32(out, layer_tag(&context->settings.trusted[0], DATASET_LAYER));
	put_varint(out, 1);
	put_u8(out, variant % 4);
}

static void put_seek(struct buffer *out, const struct context *context, struct bytes *rest)
{
	struct reader in = { *rest };

	put_u8(out, read_u8(&in) % 128);
	put_u32(out, context->origins[0]);
	put_bytes(out, read_bytes(&in, 2));
	put_u64(out, read_u8(&in));
	put_request(out, context, read_u8(&in));
	*rest = in.rest;
}

/* The reply is 0 and the request. Half of them are padded, to be too large for a probe. */
static bool echo(struct call_service *service, struct bytes request, void **state,
                 struct buffer *reply, uint64_t now_us)
{
	put_u8(reply, 0);
	put_bytes(reply, request);
	for (size_t words = request.data[request.size - 1] % 2 ? 300 : 0; words; words--)
		put_u64(reply, 0);
	return true;
}

static void check_reply(void *context, const struct call_result *result, uint64_t now_us)
{
	const struct buffer *request = context;
	struct buffer wanted = { 0 };

	echo(NULL, buffer_bytes(request), NULL, &wanted, now_us);
	require(!result->answered || bytes_equal(result->reply, buffer_bytes(&wanted)));
	buffer_free(&wanted);
}

static void start_call(struct station *station, struct buffer *request, uint8_t variant)
{
	const struct context *context = mesh_peers(station->mesh)->context;

	buffer_clear(request);
	put_request(request, context, variant);
	call_start(mesh_calls(station->mesh), context->origins[0], buffer_bytes(request),
	           check_reply, request, station_now_us(station));
	station_poll(station);
}

static void inject(struct station *station, uint8_t choice, struct bytes payload)
{
	enum frame_type type = 1 + choice / 2 % FRAME_TYPES;
	struct peers *peers = mesh_peers(station->mesh);
	struct link *link = peers->neighbors[choice % 2];
	struct buffer *out = context_compose(peers->context);

	if (type == FRAME_ASK)
		put_ask_start(out, peers->context, &payload);
	if (type == FRAME_SEEK)
		put_seek(out, peers->context, &payload);
	put_bytes(out, payload);
	if (link)
		link_send_composed(link, type, world_now_us(station->world));
	station_poll(station);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, MIN(size, 2048));
	struct call_service services[3];
	struct buffer requests[4] = { 0 };
	struct trial trial;

	/* That scheme has every policy on. */
	trial_start(&trial, &model, &policy_schemes[5], NULL);
	for (size_t i = 0; i < ARRAY_SIZE(services); i++) {
		services[i] = (struct call_service){ echo, .subject = UINT8_MAX };
		calls_add_service(mesh_calls(trial.world.stations[i].mesh), &services[i]);
	}
	while (in.rest.size) {
		uint8_t when = read_u8(&in), choice = read_u8(&in);

		if (choice >= 2 * 2 * FRAME_TYPES)
			start_call(&trial.world.stations[choice / 4 % 3], &requests[choice % 4],
			           choice);
		for (unsigned steps = when / 3; steps; steps--)
			agenda_step(&trial.world.air.agenda);
		inject(&trial.world.stations[when % 3], choice, fuzz_piece(&in));
	}
	require(trial_finish(&trial).of[WRONG_ANSWERS] == 0);
	for (size_t i = 0; i < ARRAY_SIZE(requests); i++)
		buffer_free(&requests[i]);
	return 0;
}
