/*
 * The worked examples of Zhu, Lee and Lee, "Collaborative Caching for Spatial Queries in Mobile P2P
 * Networks", and of Hu et al., "Proactive Caching for Spatial Queries in Mobile Environments". The
 * papers give no coordinates; these put the entries in the order that the papers' queues have.
 */
#include "cache/cache.h"
#include "policy/handover.h"
#include "policy/prefetch.h"
#include "search/helpers.h"
#include "support.h"

enum {
	LEAF_A = 10,
	LEAF_B,
	LEAF_C,
	LEAF_D,
	BRANCH_A,
	BRANCH_B,
	ROOT
};

static struct forest *running_tree(const struct point points[9])
{
	struct forest *forest = forest_new();

	for (uint32_t id = 1; id <= 9; id++)
		forest_add_point(forest, id, points[id - 1].lon, points[id - 1].lat);
	forest_add_node(forest, LEAF_A, IDS(1, 2));
	forest_add_node(forest, LEAF_B, IDS(3, 4));
	forest_add_node(forest, LEAF_C, IDS(5, 6, 7));
	forest_add_node(forest, LEAF_D, IDS(8, 9));
	forest_add_node(forest, BRANCH_A, IDS(LEAF_A, LEAF_B));
	forest_add_node(forest, BRANCH_B, IDS(LEAF_C, LEAF_D));
	forest_add_node(forest, ROOT, IDS(BRANCH_A, BRANCH_B));
	return forest;
}

static void hold(struct holder *holder, const struct forest *forest, const uint32_t *ids)
{
	holder_init(holder, forest);
	while (*ids)
		holder_take(holder, *ids++);
}

/* The papers' priority queue is the results and the missing entries together, nearest first. */
static void assert_queue(const struct walk *walk, const uint32_t *expected)
{
	size_t results = 0, missing = 0;

	for (; *expected; expected++) {
		if (missing < walk->missing.count &&
		    (results == walk->results.count ||
		     walk->missing.at[missing].key <= walk->results.at[results].key)) {
			assert_int_equal(walk->missing.at[missing++].entry.id, *expected);
		} else {
			assert_true(results < walk->results.count);
			assert_int_equal(walk->results.at[results++].item->id, *expected);
		}
	}
	assert_int_equal(results + missing, walk->results.count + walk->missing.count);
}

static void secc_partial_results_merge_as_in_figure_7(void **state)
{
	static const struct point points[] = { { -9, 2 },  { -1, 0 }, { -8, -6 },
		                               { -7, -7 }, { 6, 1 },  { 2, 0 },
		                               { 4, 0 },   { 1, 9 },  { 4, 3 } };
	const struct query three_nearest = { .has_near = true, .until = NEVER, .limit = 3 };
	struct forest *forest = running_tree(points);
	struct holder u_q, u_a, u_b;

	hold(&u_q, forest, IDS(LEAF_C));
	hold(&u_a, forest, IDS(2, LEAF_B));
	hold(&u_b, forest, IDS(LEAF_C, 8, 9));
	holder_query(&u_q, &three_nearest);
	assert_queue(&u_q.walk, IDS(BRANCH_A, 6, LEAF_D, 7, 5));
	holder_help(&u_a, &u_q, false);
	assert_queue(&u_a.walk, IDS(2, 6, LEAF_D, 7));
	holder_help(&u_b, &u_q, false);
	assert_queue(&u_b.walk, IDS(BRANCH_A, 6, 7, 9));
	assert_null(view_get(&u_q.view, 8));
	holder_query(&u_q, &three_nearest);
	assert_queue(&u_q.walk, IDS(2, 6, 7));
	assert_int_equal(u_q.walk.proven, 1);
	holder_free(&u_q);
	holder_free(&u_a);
	holder_free(&u_b);
	forest_free(forest);
}

static void secc_greedy_cover_picks_the_first_two_peers(void **state)
{
	const signature_t wanted[] = { 0x9, 0x1, 0xa, 0x6 }; /* 1001, 0001, 1010, 0110 */

	assert_int_equal(helpers_cover(wanted, 4, 0xf), 0x3);
	assert_int_equal(helpers_cover(wanted, 4, 0xe), 0xa);
}

static void secc_benefit_follows_section_6(void **state)
{
	struct usage usage = { .used = 7 };

	assert_float_equal(replacement_ccr.benefit(&usage, &(struct appraisal){ 7, 0, 4 }), 4,
	                   1e-6);
	/* (0.8^2 * 4 + 0.2 * 2) / (10 - 7 + 1)^2 */
	assert_float_equal(replacement_ccr.benefit(&usage, &(struct appraisal){ 10, 2, 4 }), 0.185,
	                   1e-6);
}

static void proactive_example_3_1_returns_nothing_behind_a_missing_node(void **state)
{
	static const struct point points[] = { { -8, 5 },  { -9, 6 }, { -1, 0 },
		                               { -9, -1 }, { 3, 0 },  { 2, 0 },
		                               { 7, 1 },   { 8, 8 },  { 9, 9 } };
	struct forest *forest = running_tree(points);
	struct holder client;

	hold(&client, forest, IDS(BRANCH_A, 5, 6));
	holder_query(&client, &(struct query){ .has_near = true, .until = NEVER, .limit = 2 });
	assert_queue(&client.walk, IDS(LEAF_B, 6, 5));
	assert_int_equal(client.walk.proven, 0);
	assert_int_equal(client.walk.marks.count, 2);
	holder_free(&client);
	forest_free(forest);
}

/* Its normal approximation makes more copies than the exact binomial needs, and never fewer. */
static void some_hearer_adopts_a_jettisoned_item_99_times_in_100(void **state)
{
	for (unsigned hearers = 1; hearers <= 100; hearers++) {
		double chance = jettison_chance(hearers);

		assert_true(pow(1 - chance, hearers) <= 0.01);
		assert_true(chance * hearers < 7.3);
	}
}

static void the_prefetch_volume_is_utilization_times_performance_loss(void **state)
{
	struct prefetch prefetch;

	prefetch_init(&prefetch);
	prefetch_throttle(&prefetch, 0.5, 2);
	assert_true(prefetch.volume == 0.5);
	prefetch_throttle(&prefetch, 0.5, 3);
	assert_true(prefetch.volume == 0.75);
	prefetch_throttle(&prefetch, 0.5, 9);
	assert_true(prefetch.volume == 1);
	prefetch_throttle(&prefetch, 0.04, 9);
	assert_true(prefetch.volume == 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(some_hearer_adopts_a_jettisoned_item_99_times_in_100),
		cmocka_unit_test(the_prefetch_volume_is_utilization_times_performance_loss),
		cmocka_unit_test(secc_partial_results_merge_as_in_figure_7),
		cmocka_unit_test(secc_greedy_cover_picks_the_first_two_peers),
		cmocka_unit_test(secc_benefit_follows_section_6),
		cmocka_unit_test(proactive_example_3_1_returns_nothing_behind_a_missing_node),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
