/* Lasting calls between a simulated gateway and its origin: pins, replacement and sharing. */
#include "mesh/keeping.h"
#include "policy/policy.h"
#include "sim/history.h"
#include "sim/station.h"
#include "support.h"

enum {
	REPLY_WORDS = 1024,
	REPLY_BYTES = 1 + 8 * REPLY_WORDS,
	CACHE_BYTES = 100 * KIB,
	DISK_BYTES = 512 * KIB,
	/* The origin refuses this question, and never finishes that one. */
	REFUSED = 1000,
	ENDLESS = 1001,
};

static const struct model model = { .side_m = 100,
	                            .range_m = 200,
	                            .rate_kbps = 20000,
	                            .packet_bytes = 1500,
	                            .objects = 24,
	                            .object_kb = 0.125,
	                            .page_bytes = 128 };

static struct {
	struct world world;
	struct history history;
	struct call_service service;
	struct station *origin, *gateway;
	unsigned computed, working;
} lab;

struct outcome {
	uint32_t question;
	bool has_come, answered, is_kept;
	enum provenance source;
};

static bool serve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	uint32_t question = le32_load(request.data + request.size - 4);

	if (question == ENDLESS) {
		lab.working += !*state;
		*state = &lab;
		return false;
	}
	lab.computed++;
	put_u8(reply, question == REFUSED);
	for (unsigned word = 0; word < REPLY_WORDS; word++)
		put_u64(reply, mix64(table_key(question, word)));
	return true;
}

static void release(struct call_service *service, void *state)
{
	lab.working--;
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct outcome *outcome = context;

	*outcome = (struct outcome){ outcome->question, true, result->answered, result->is_kept,
		                     result->source };
	if (!result->answered)
		return;
	assert_int_equal(result->reply.size, REPLY_BYTES);
	assert_int_equal(le64_load(result->reply.data + 9), mix64(table_key(outcome->question, 1)));
}

static struct call *start(struct outcome *outcome, const struct keeping *keeping)
{
	const struct public_key *key = &lab.history.dataset.key;
	struct calls *calls = mesh_calls(lab.gateway->mesh);
	uint64_t now_us = station_now_us(lab.gateway);
	struct buffer request = { 0 };
	struct call *call;

	put_u8(&request, UINT8_MAX);
	put_u32(&request, layer_tag(key, DATASET_LAYER));
	put_varint(&request, 1);
	put_u32(&request, outcome->question);
	call = keeping ? call_keep(calls, origin_tag(key), buffer_bytes(&request), keeping,
	                           on_result, outcome, now_us)
	               : call_start(calls, origin_tag(key), buffer_bytes(&request), on_result,
	                            outcome, now_us);
	buffer_free(&request);
	assert_non_null(call);
	station_poll(lab.gateway);
	return call;
}

static struct outcome finish(uint32_t question, const struct keeping *keeping)
{
	struct outcome outcome = { question };

	start(&outcome, keeping);
	world_run_for(&lab.world, 300 * MILLISECOND_US);
	assert_true(outcome.has_come);
	return outcome;
}

static bool is_held(uint32_t question)
{
	struct outcome outcome = finish(question, NULL);

	return outcome.answered && outcome.source == FROM_LOCAL;
}

static void scan(uint32_t first, uint32_t count)
{
	for (uint32_t question = first; question < first + count; question++) {
		assert_true(finish(question, NULL).answered);
		assert_true(mesh_cache(lab.gateway->mesh)->occupancy.bytes <= CACHE_BYTES);
		assert_true(mesh_disk(lab.gateway->mesh)->status.bytes <= DISK_BYTES);
	}
}

static void boot(struct station *station, size_t cache_bytes)
{
	struct mesh_settings settings = mesh_defaults();

	settings.trusted[settings.trusted_count++] = lab.history.dataset.key;
	settings.cache_bytes = cache_bytes;
	station_start(station, settings);
}

static void set_up(bool has_disk)
{
	memset(&lab, 0, sizeof(lab));
	history_init(&lab.history, &model);
	world_init(&lab.world, &model, 2);
	lab.origin = &lab.world.stations[0];
	lab.gateway = &lab.world.stations[1];
	station_place(&lab.world, 0, 0, &lab.history.store);
	station_place(&lab.world, 1, 1, NULL);
	if (has_disk)
		drive_fit(lab.gateway, DISK_BYTES);
	boot(lab.origin, 0);
	boot(lab.gateway, CACHE_BYTES);
	lab.service = (struct call_service){ serve, release, UINT8_MAX };
	calls_add_service(mesh_calls(lab.origin->mesh), &lab.service);
	world_run_for(&lab.world, 5 * SECOND_US);
}

static int tear_down(void **state)
{
	world_free(&lab.world);
	history_free(&lab.history);
	return 0;
}

static void release_pins(const char *keeper)
{
	assert_true(disk_release_replies(mesh_policies(lab.gateway->mesh)->disk, keeper,
	                                 station_now_us(lab.gateway)));
	world_run_for(&lab.world, SECOND_US);
}

static void on_listed(void *owner, struct disk_job *job, uint64_t now_us)
{
	vector_for_each(tally, &job->keepers)
		put_format(owner, "%s=%u ", tally->name, (unsigned)tally->replies);
}

static void assert_keepers(const char *wanted)
{
	struct disk *disk = mesh_policies(lab.gateway->mesh)->disk;
	struct disk_job *job = disk_job_new(disk, DISK_KEEPERS, 0);
	struct buffer listed = { 0 };

	job->on_done = on_listed;
	job->owner = &listed;
	disk_submit(disk, job, station_now_us(lab.gateway));
	world_run_for(&lab.world, SECOND_US);
	assert_true(bytes_equal(buffer_bytes(&listed), bytes_of(wanted)));
	buffer_free(&listed);
}

static void a_pin_outlasts_scans_and_a_restart_until_its_last_keeper_lets_go(void **state)
{
	set_up(true);
	assert_true(finish(1, &(struct keeping){ "a", DISK_BYTES }).is_kept);
	assert_true(finish(2, &(struct keeping){ "a", DISK_BYTES }).is_kept);
	assert_true(finish(2, &(struct keeping){ "b", DISK_BYTES }).is_kept);
	assert_int_equal(lab.computed, 2);
	assert_int_equal(mesh_cache(lab.gateway->mesh)->replies.bytes, 0);
	scan(100, 100);
	world_run_for(&lab.world, 61 * SECOND_US);
	station_stop(lab.gateway);
	boot(lab.gateway, 0);
	world_run_for(&lab.world, 5 * SECOND_US);
	assert_keepers("a=2 b=1 ");
	assert_true(is_held(1) && is_held(2) && is_held(199) && !is_held(100));
	release_pins("a");
	assert_keepers("b=1 ");
	scan(200, 100);
	assert_true(!is_held(1) && is_held(2));
	release_pins("b");
	assert_int_equal(mesh_disk(lab.gateway->mesh)->status.kept_bytes, 0);
}

static void what_does_not_fit_or_last_is_not_pinned(void **state)
{
	const struct keeping keeping = { "a", (uint64_t)REPLY_BYTES * 3 / 2 };

	set_up(true);
	assert_false(finish(REFUSED, &keeping).is_kept);
	assert_true(finish(1, &keeping).is_kept);
	assert_false(finish(2, &keeping).is_kept);
	assert_true(finish(1, &keeping).is_kept);
	assert_keepers("a=1 ");
	assert_false(is_held(REFUSED) || is_held(REFUSED));
}

static void a_scan_does_not_flush_a_reply_that_was_used_twice(void **state)
{
	set_up(false);
	assert_true(!is_held(1) && is_held(1));
	scan(100, 40);
	assert_true(is_held(1) && is_held(139) && !is_held(100));
}

static void equal_calls_share_a_request_that_stops_with_the_last(void **state)
{
	struct outcome outcomes[] = { { 1 }, { 1 }, { ENDLESS }, { ENDLESS } };
	struct call *calls[ARRAY_SIZE(outcomes)];

	set_up(false);
	for (size_t i = 0; i < ARRAY_SIZE(outcomes); i++)
		calls[i] = start(&outcomes[i], NULL);
	call_cancel(calls[0]);
	call_cancel(calls[2]);
	station_poll(lab.gateway);
	world_run_for(&lab.world, 10 * SECOND_US);
	assert_true(!outcomes[0].has_come && outcomes[1].answered && !outcomes[3].has_come);
	assert_true(lab.computed == 1 && lab.working == 1);
	call_cancel(calls[3]);
	station_poll(lab.gateway);
	world_run_for(&lab.world, 100 * MILLISECOND_US);
	assert_int_equal(lab.working, 0);
}

static void a_silent_origin_costs_one_patience_in_all(void **state)
{
	struct outcome first = { 1 }, second = { 2 };

	set_up(false);
	lab.origin->radio.movement.to = lab.origin->radio.movement.from = (struct spot){ 9000 };
	world_run_for(&lab.world, 100 * MILLISECOND_US);
	start(&first, NULL);
	world_run_for(&lab.world, mesh_defaults().origin_timeout_us / 10 * 9 + MILLISECOND_US);
	assert_true(first.has_come && !first.answered);
	start(&second, NULL);
	world_run_for(&lab.world, MILLISECOND_US);
	assert_true(second.has_come && !second.answered);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(
			a_pin_outlasts_scans_and_a_restart_until_its_last_keeper_lets_go,
			tear_down),
		cmocka_unit_test_teardown(what_does_not_fit_or_last_is_not_pinned, tear_down),
		cmocka_unit_test_teardown(a_scan_does_not_flush_a_reply_that_was_used_twice,
		                          tear_down),
		cmocka_unit_test_teardown(equal_calls_share_a_request_that_stops_with_the_last,
		                          tear_down),
		cmocka_unit_test_teardown(a_silent_origin_costs_one_patience_in_all, tear_down),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
