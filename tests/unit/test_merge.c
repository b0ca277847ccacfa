/* Seeded properties of walking and merging, on random trees, caches and queries. */
#include "search/forms.h"
#include "support.h"

enum {
	TRIALS = 1500,
	HELPERS = 4
};

static struct query random_query(uint64_t *seed)
{
	struct query query = { .until = NEVER, .limit = 1 + (uint32_t)draw(seed, 30) };
	double west = 168 + (double)draw(seed, 20), south = (double)draw(seed, 20) - 12;
	uint64_t kind = draw(seed, 8);

	query.has_window = kind < 3;
	query.window =
		(struct rect){ longitude_wrap(west) - 0.5, south,
		               longitude_wrap(west + (double)draw(seed, 12)) + 0.5, south + 8 };
	query.has_near = kind >= 2 && kind < 7;
	query.near = (struct point){ longitude_wrap(west), south };
	if (query.has_near && draw(seed, 2))
		query.until = draw(seed, 900000000);
	return query;
}

static void fill(struct holder *holder, const struct forest *forest, uint64_t *seed)
{
	holder_init(holder, forest);
	for (uint64_t left = draw(seed, forest->root); left; left--)
		holder_take(holder, 1 + (uint32_t)draw(seed, forest->root));
}

static void assert_same_queue(const struct walk *a, const struct walk *b)
{
	assert_int_equal(a->proven, b->proven);
	assert_int_equal(a->results.count, b->results.count);
	for (size_t i = 0; i < a->results.count; i++)
		assert_int_equal(a->results.at[i].item->id, b->results.at[i].item->id);
	assert_int_equal(a->missing.count, b->missing.count);
	for (size_t i = 0; i < a->missing.count; i++)
		assert_int_equal(a->missing.at[i].key, b->missing.at[i].key);
}

/* Theorem 1 of the SECC paper. */
static void merging_partial_results_equals_querying_the_union_of_the_caches(void **state)
{
	unsigned improved = 0;

	for (uint64_t trial = 0; trial < TRIALS; trial++) {
		uint64_t seed = trial;
		struct forest *forest = forest_random(&seed, 150, 3 + (unsigned)(trial % 10));
		struct query query = random_query(&seed);
		struct holder asker, helper, together;
		size_t before;

		fill(&asker, forest, &seed);
		together = asker;
		holder_query(&asker, &query);
		before = asker.walk.proven;
		for (unsigned i = 0; i < HELPERS && asker.walk.missing.count; i++) {
			fill(&helper, forest, &seed);
			holder_help(&helper, &asker, draw(&seed, 2));
			for (uint32_t id = 1; id <= forest->root; id++)
				together.holds[id] |= helper.holds[id];
			holder_free(&helper);
		}
		holder_query(&asker, &query);
		holder_query(&together, &query);
		assert_same_queue(&asker.walk, &together.walk);
		improved += asker.walk.proven > before;
		holder_free(&asker);
		holder_free(&together);
		forest_free(forest);
	}
	assert_true(improved > TRIALS / 3);
}

/* By the angle between unit vectors, which is not how the walk measures. */
static double metres_between(struct point a, struct point b)
{
	const double degree = M_PI / 180, turn = (b.lon - a.lon) * degree;
	double sin_a = sin(a.lat * degree), cos_a = cos(a.lat * degree);
	double sin_b = sin(b.lat * degree), cos_b = cos(b.lat * degree);

	return 6371008.8 *
	       atan2(hypot(cos_b * sin(turn), cos_a * sin_b - sin_a * cos_b * cos(turn)),
	             sin_a * sin_b + cos_a * cos_b * cos(turn));
}

static bool matches(const struct query *query, struct point point)
{
	struct rect window = query->window;

	if (query->has_near && metres_between(query->near, point) * 1000 > (double)query->until)
		return false;
	return !query->has_window || (point.lat >= window.south && point.lat <= window.north &&
	                              fmod(point.lon - window.west + 720, 360) <=
	                                      fmod(window.east - window.west + 720, 360));
}

static void assert_in_order(const struct forest *forest, struct point from, uint32_t first,
                            uint32_t second)
{
	double gap = metres_between(from, forest->points[second]) -
	             metres_between(from, forest->points[first]);

	assert_true(gap > 1e-6 || (gap > -1e-6 && first < second));
}

/* It holds only what a few earlier queries brought, each in a form of its own. */
static void gather_forms(struct holder *client, struct holder *origin, uint64_t *seed)
{
	holder_init(client, origin->forest);
	for (uint64_t left = draw(seed, 4); left; left--) {
		struct query query = random_query(seed);

		client->depth = (unsigned)draw(seed, 3);
		holder_query(client, &query);
		if (client->walk.missing.count)
			holder_help(origin, client, true);
	}
}

static void page_through(bool compact)
{
	for (uint64_t trial = 0; trial < TRIALS / 3; trial++) {
		uint64_t seed = trial;
		struct forest *forest = forest_random(&seed, 300, 3 + (unsigned)(trial % 30));
		struct query query = random_query(&seed);
		bool listed[FOREST_MAX_IDS] = { false }, more = true;
		struct holder origin, client;
		uint32_t last = 0;

		holder_init(&origin, forest);
		memset(origin.holds, true, sizeof(origin.holds));
		while (more) {
			fill(&client, forest, &seed);
			if (compact)
				gather_forms(&client, &origin, &seed);
			holder_query(&client, &query);
			if (client.walk.missing.count)
				holder_help(&origin, &client, true);
			holder_query(&client, &query);
			assert_int_equal(client.walk.missing.count, 0);
			vector_for_each(result, &client.walk.results) {
				assert_false(listed[result->item->id]);
				if (query.has_near && last)
					assert_in_order(forest, query.near, last, result->item->id);
				listed[last = result->item->id] = true;
			}
			more = client.walk.more;
			query.from = walk_position(client.walk.results.at, &query,
			                           client.walk.results.count);
			holder_free(&client);
		}
		for (uint32_t id = 1; id <= forest->point_count; id++)
			assert_int_equal(listed[id], matches(&query, forest->points[id]));
		holder_free(&origin);
		forest_free(forest);
	}
}

static void one_round_trip_to_the_origin_completes_each_page(void **state)
{
	page_through(false);
}

static void one_round_trip_refines_every_super_entry_that_a_page_needs(void **state)
{
	page_through(true);
}

static void forms_of_one_node_are_verified_and_merge_into_the_whole(void **state)
{
	uint64_t seed = 1;
	struct forest *forest = forest_random(&seed, 7, 8);
	struct lead root = lead_of_root(&forest->entries[forest->root], 1);
	const struct sighting *whole = &forest->at[forest->root];
	struct buffer body = { 0 };
	struct view view = { 0 };
	struct form form;

	/* Seven entries split as ((2 2) (2 1)). */
	for (const uint32_t *starts = IDS(0x11, 0x1f, 0x71); *starts; starts++) {
		item_form(whole->item, &form);
		form_coarsen(&form, *starts);
		buffer_clear(&body);
		form_encode(&body, &form);
		for (size_t bit = 0; bit < 8 * body.size; bit++) {
			body.data[bit / 8] ^= (uint8_t)BIT(bit % 8);
			assert_int_equal(view_merge(&view, &root, 1, *whole, buffer_bytes(&body)),
			                 MERGE_REJECTED);
			body.data[bit / 8] ^= (uint8_t)BIT(bit % 8);
		}
		assert_int_equal(view_merge(&view, &root, 1, *whole, buffer_bytes(&body)),
		                 MERGE_ADDED);
		assert_int_equal(view_merge(&view, &root, 1, *whole, buffer_bytes(&body)),
		                 MERGE_DUPLICATE);
	}
	assert_int_equal(view.last->sighting.item->size, whole->item->size);
	assert_memory_equal(view.last->sighting.item->content, whole->item->content,
	                    whole->item->size);
	buffer_free(&body);
	view_clear(&view);
	forest_free(forest);
}

static unsigned depth_after(struct forms *forms, size_t false_misses)
{
	for (unsigned query = 0; query < 100; query++)
		forms_note(forms, 1000, false_misses);
	return forms->depth;
}

static void the_depth_follows_changes_of_over_a_fifth_in_false_misses(void **state)
{
	const size_t misses[] = { 100, 81, 64, 50, 59, 72, 72 };
	const unsigned depths[] = { 5, 5, 4, 3, 3, 4, 4 };
	struct forms adaptive, fixed;

	forms_init(&adaptive, FORMS_ADAPTIVE);
	forms_init(&fixed, FORMS_COMPACT);
	for (size_t i = 0; i < ARRAY_SIZE(misses); i++) {
		assert_int_equal(depth_after(&adaptive, misses[i]), depths[i]);
		assert_int_equal(depth_after(&fixed, misses[i]), 0);
	}
}

static void no_changed_bit_of_an_item_is_merged(void **state)
{
	uint64_t seed = 1;
	struct forest *forest = forest_random(&seed, 7, 8);
	struct lead root = lead_of_root(&forest->entries[forest->root], 1);
	struct buffer body = { 0 };
	struct view view = { 0 };

	for (const uint32_t *id = IDS(forest->root, 3); *id; id++) {
		buffer_clear(&body);
		item_encode(&body, forest->at[*id].item);
		for (size_t bit = 0; bit < 8 * body.size; bit++) {
			body.data[bit / 8] ^= (uint8_t)BIT(bit % 8);
			assert_int_equal(
				view_merge(&view, &root, 1, forest->at[*id], buffer_bytes(&body)),
				MERGE_REJECTED);
			body.data[bit / 8] ^= (uint8_t)BIT(bit % 8);
		}
		assert_int_equal(view_merge(&view, &root, 1, forest->at[*id], buffer_bytes(&body)),
		                 MERGE_ADDED);
	}
	/* A genuine feature, offered in another's place. */
	assert_int_equal(view_merge(&view, &root, 1, forest->at[4], buffer_bytes(&body)),
	                 MERGE_REJECTED);
	buffer_free(&body);
	view_clear(&view);
	forest_free(forest);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(merging_partial_results_equals_querying_the_union_of_the_caches),
		cmocka_unit_test(one_round_trip_to_the_origin_completes_each_page),
		cmocka_unit_test(one_round_trip_refines_every_super_entry_that_a_page_needs),
		cmocka_unit_test(forms_of_one_node_are_verified_and_merge_into_the_whole),
		cmocka_unit_test(the_depth_follows_changes_of_over_a_fifth_in_false_misses),
		cmocka_unit_test(no_changed_bit_of_an_item_is_merged),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
