/*
 * Two gateways with journals, which restart. The input is the frames from ROSTERS to RECEIPT that
 * either sends, raw or with records that a real token or the origin has signed. No gateway may hold
 * an unsound edit, or show a feature that is not valid.
 */
#include "fuzz_edits.h"
#include "peers/peers.h"
#include "search/overlay.h"
#include "sim/dataset.h"
#include "sim/station.h"

static const struct model model = { .side_m = 100,
	                            .range_m = 200,
	                            .rate_kbps = 10000,
	                            .packet_bytes = 1500,
	                            .objects = 8,
	                            .object_kb = 0.125,
	                            .page_bytes = 128 };
static const struct signing_key token_key = { { 2 } };
static struct dataset dataset;

static void start(struct station *station)
{
	struct mesh_settings settings = mesh_defaults();

	settings.trusted[settings.trusted_count++] = dataset.key;
	settings.pending_bytes = 16 * KIB;
	station_start(station, settings);
	require(mesh_publish(station->mesh, buffer_bytes(&dataset.head),
	                     buffer_bytes(&dataset.description), station_now_us(station)));
	station_poll(station);
}

static const struct version *version_at(const struct station *station)
{
	return mesh_catalog(station->mesh)->layers.at[0].versions[0];
}

static void put_roster(struct buffer *out, uint8_t choice)
{
	struct token token = { public_key_of(&token_key), "ana", choice & 1, choice & 2 };

	roster_sign(out, &(struct roster){ .serial = choice / 4, .tokens = { &token, 1 } },
	            &dataset_key);
}

static void put_receipt(struct buffer *out, struct reader *in)
{
	signed_begin(out, KIND_RECEIPT);
	for (unsigned left = 1 + read_u8(in) % 4; left; left--) {
		struct edit_id id = fuzz_edit_id(in, &token_key);
		uint8_t choice = read_u8(in);

		settlement_put(out, &(struct settlement){ id, 1 + choice % 3, VERDICT_DONE,
		                                          choice / 32, LITERAL("why") });
	}
	signed_end(out, &dataset_key);
}

static void put_payload(struct buffer *out, const struct station *station, enum frame_type type,
                        struct reader *in)
{
	const struct version *version = version_at(station);
	struct buffer record = { 0 };

	if (type == FRAME_ROSTER) {
		put_roster(out, read_u8(in));
	} else if (type == FRAME_RECEIPT) {
		put_receipt(out, in);
	} else if (type == FRAME_EDITS) {
		fuzz_edit(&record, in,
		          (struct field_edit){ .origin = version->origin, .layer = version->layer },
		          &token_key);
		put_blob(out, buffer_bytes(&record));
	} else {
		/* The start of a list or a comparison, and then ids that may be known */
		put_bytes(out, read_bytes(in, type == FRAME_EDITS_OFFER || type == FRAME_EDITS_WANT
		                                      ? 0
		                                      : 2));
		for (unsigned left = read_u8(in) % 4; left; left--) {
			struct edit_id id = fuzz_edit_id(in, &token_key);

			put_bytes(out, BYTES(&id, sizeof(id)));
		}
	}
	buffer_free(&record);
}

static void inject(struct station *station, uint8_t choice, struct reader *in)
{
	enum frame_type type = FRAME_ROSTERS + choice % (FRAME_RECEIPT - FRAME_ROSTERS + 1);
	struct buffer payload = { 0 };
	struct link *link;

	if (choice < 128)
		put_payload(&payload, station, type, in);
	else
		put_bytes(&payload, fuzz_piece(in));
	list_for_each(link, &mesh_peers(station->mesh)->links->all, member)
		if (link->state == LINK_READY)
			link_send(link, type, buffer_bytes(&payload), station_now_us(station));
	station_poll(station);
	buffer_free(&payload);
}

static bool check_edit(void *context, const struct edit_report *report)
{
	require(field_edit_is_sound(report->edit));
	return true;
}

static void check(const struct station *station)
{
	const struct layer_overlay *shown =
		overlay_over(searches_overlay(mesh_searches(station->mesh)), version_at(station));

	ledger_each_edit(mesh_ledger(station->mesh), check_edit, NULL);
	for (size_t i = 0; shown && i < shown->patches.count; i++)
		if (shown->patches.at[i] && shown->patches.at[i]->feature)
			require(field_edit_is_sound(&(struct field_edit){
				.after = item_text(shown->patches.at[i]->feature) }));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, MIN(size, 1024));
	struct buffer roster = { 0 };
	struct world world;

	if (!dataset.head.size)
		dataset_init(&dataset, &model);
	put_roster(&roster, 4);
	world_init(&world, &model, 2);
	for (unsigned i = 0; i < 2; i++) {
		station_place(&world, i, i, NULL);
		journal_disk_fit(&world.stations[i]);
		start(&world.stations[i]);
		ledger_take_roster(mesh_ledger(world.stations[i].mesh), buffer_bytes(&roster), 0);
	}
	world_run_for(&world, 3 * SECOND_US);
	require(mesh_peers(world.stations[0].mesh)->neighbors[0]);
	while (in.rest.size && !in.failed) {
		uint8_t when = read_u8(&in);
		struct station *station = &world.stations[when % 2];

		if (when >= 250) {
			station_stop(station);
			start(station);
		} else {
			inject(station, read_u8(&in), &in);
		}
		world_run_for(&world, when * 8 * MILLISECOND_US);
	}
	world_run_for(&world, SECOND_US);
	check(&world.stations[0]);
	check(&world.stations[1]);
	world_free(&world);
	buffer_free(&roster);
	return 0;
}
