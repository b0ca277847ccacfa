/* The parts of the simulator that its figures rest on. */
#include "sim/trial.h"
#include "support.h"

static bool judge(bool nearest, const uint32_t *got_ids, bool complete)
{
	struct truth got = { 0 }, truth = { 0 };
	bool right;

	for (const uint32_t *id = IDS(2, 5, 7); *id; id++)
		assert_true(vector_push(&truth.ids, *id));
	for (; *got_ids; got_ids++)
		assert_true(vector_push(&got.ids, *got_ids));
	right = answer_is_right(&(struct query){ .has_near = nearest }, &got, &truth, complete);
	vector_free(&got.ids);
	vector_free(&truth.ids);
	return right;
}

static void the_check_of_answers_can_fail(void **state)
{
	assert_true(judge(false, IDS(7, 2, 5), true) && judge(false, IDS(7), false));
	assert_true(judge(true, IDS(2, 5, 7), true) && judge(true, IDS(2), false));
	assert_false(judge(false, IDS(2, 5), true));
	assert_false(judge(false, IDS(2, 5, 5), true));
	assert_false(judge(false, IDS(6), false));
	assert_false(judge(true, IDS(5, 2, 7), true));
	assert_false(judge(true, IDS(5), false));
}

static uint64_t arrived_us;

static void note_arrival(struct flow *flow, size_t bytes, bool ends_message)
{
	if (ends_message)
		arrived_us = flow->from->air->agenda.now_us;
}

static void send_4000_bytes(const struct model *model, uint64_t *sent_bytes)
{
	struct radio from, to;
	struct flow flow;
	struct air air;

	air_init(&air, model);
	radio_init(&from, &air, 0, false);
	radio_init(&to, &air, 1, false);
	flow_init(&flow, &from, &to);
	flow.on_packet = note_arrival;
	flow_send(&flow, 4000, ERRAND_QUERY);
	for (arrived_us = NEVER; air.agenda.now_us < 60 * SECOND_US;)
		agenda_step(&air.agenda);
	*sent_bytes = from.sent_bytes[ERRAND_QUERY];
	flow_end(&flow);
	air_free(&air);
}

static void a_message_takes_its_airtime_and_arrives_only_in_range(void **state)
{
	struct model model = { .side_m = 100,
		               .range_m = 200,
		               .rate_kbps = 100,
		               .overhead_bytes = 32,
		               .packet_bytes = 1500 };
	uint64_t sent_bytes;

	send_4000_bytes(&model, &sent_bytes);
	assert_int_equal(sent_bytes, 4000 + 3 * 32);
	assert_in_range(arrived_us, 327670, 327690); /* 4,096 bytes at 80 microseconds each */
	model.range_m = 0.001;
	send_4000_bytes(&model, &sent_bytes);
	assert_true(arrived_us == NEVER);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_check_of_answers_can_fail),
		cmocka_unit_test(a_message_takes_its_airtime_and_arrives_only_in_range),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
