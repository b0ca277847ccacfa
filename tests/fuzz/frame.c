/*
 * Two gateways and an origin, all in range, with queries under way. The input is frames that any
 * of them seals and sends beside its own. No answer may be wrong, and every query must end.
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

static void inject(struct station *station, uint8_t choice, struct bytes payload)
{
	enum frame_type type = 1 + choice / 2 % FRAME_TYPES;
	struct peers *peers = mesh_peers(station->mesh);
	struct link *link = peers->neighbors[choice % 2];
	struct buffer *out = context_compose(peers->context);

	if (type == FRAME_ASK)
		put_ask_start(out, peers->context, &payload);
	put_bytes(out, payload);
	if (link)
		link_send_composed(link, type, world_now_us(station->world));
	station_poll(station);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, MIN(size, 2048));
	struct trial trial;

	/* That scheme has every policy on. */
	trial_start(&trial, &model, &policy_schemes[5], NULL);
	while (in.rest.size) {
		uint8_t when = read_u8(&in), choice = read_u8(&in);

		for (unsigned steps = when / 3; steps; steps--)
			agenda_step(&trial.world.air.agenda);
		inject(&trial.world.stations[when % 3], choice, fuzz_piece(&in));
	}
	require(trial_finish(&trial).of[WRONG_ANSWERS] == 0);
	return 0;
}
