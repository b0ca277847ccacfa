#include <stdio.h>

#include "cache/names.h"
#include "support.h"

struct rig {
	struct forest *forest;
	struct catalog catalog;
	struct holdings holdings;
	struct cache cache;
	uint32_t layer;
};

static void publish(struct rig *rig, uint64_t version)
{
	struct head head = { .name = "wells", .version = version, .root_level = 1 };
	struct buffer description = { 0 };

	description_encode(&description, &(struct description){ .extent = RECT_EMPTY });
	head.root = rig->forest->entries[rig->forest->root];
	head.description = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(&description));
	assert_int_equal(
		catalog_add(&rig->catalog, &head, LITERAL("signed"), buffer_bytes(&description), 0),
		CATALOG_ADDED);
	rig->layer = layer_tag(&head.key, head.name);
	buffer_free(&description);
}

static void rig_start(struct rig *rig, struct forest *forest, size_t limit_bytes)
{
	*rig = (struct rig){ .forest = forest };
	holdings_init(&rig->holdings, NULL);
	cache_init(&rig->cache, limit_bytes, &rig->holdings);
	publish(rig, 1);
}

static void rig_end(struct rig *rig)
{
	cache_free(&rig->cache);
	catalog_free(&rig->catalog);
	forest_free(rig->forest);
}

static void use(struct rig *rig, uint32_t id)
{
	const struct sighting *sighting = &rig->forest->at[id];

	if (sighting->parent)
		use(rig, sighting->parent);
	cache_admit(&rig->cache, &rig->catalog, rig->layer, sighting);
	cache_refresh(&rig->cache, rig->layer, sighting, 1);
}

static struct usage *usage_of(const struct rig *rig, uint32_t id)
{
	return cache_usage(&rig->cache, rig->layer, rig->forest->at[id].item);
}

static bool has(const struct rig *rig, uint32_t id)
{
	return usage_of(rig, id);
}

static void eviction_keeps_the_limit_and_the_ancestors_of_what_is_cached(void **state)
{
	uint64_t seed = 1;
	struct rig rig;

	rig_start(&rig, forest_random(&seed, 600, 5), 12000);
	for (unsigned step = 0; step < 3000; step++, rig.cache.clock++) {
		size_t bytes = 0;

		use(&rig, 1 + (uint32_t)draw(&seed, 600));
		cache_trim(&rig.cache, &replacement_ccr, NULL, 2);
		for (uint32_t id = 1; id <= rig.forest->root; id++) {
			const struct sighting *at = &rig.forest->at[id];

			bytes += has(&rig, id) ? cache_cost(at->item) : 0;
			if (at->parent)
				assert_int_equal(
					has(&rig, id),
					has(&rig, at->parent) &&
						rig.forest->at[at->parent].item->residence.held >>
								at->place &
							1);
		}
		assert_in_range(bytes, 1, 12000);
		assert_int_equal(rig.cache.occupancy.bytes, bytes);
	}
	assert_true(rig.cache.evictions > 3000);
	rig_end(&rig);
}

static void only_what_hangs_from_a_signed_root_gets_in(void **state)
{
	uint64_t seed = 1;
	struct forest *other = forest_random(&seed, 8, 8);
	struct rig rig;

	rig_start(&rig, forest_random(&seed, 8, 8), MIB);
	cache_admit(&rig.cache, &rig.catalog, rig.layer, &rig.forest->at[1]);
	cache_admit(&rig.cache, &rig.catalog, rig.layer, &other->at[other->root]);
	assert_int_equal(cache_count(&rig.cache), 0);
	use(&rig, rig.forest->root);
	for (uint32_t id = 1; id <= 8; id++)
		cache_admit(&rig.cache, &rig.catalog, rig.layer, &other->at[id]);
	assert_int_equal(cache_count(&rig.cache), 1);
	forest_free(other);
	rig_end(&rig);
}

/* Three neighbors hold the second child of any node. */
static bool second_child_is_common(struct sat *sat, struct node_key key, struct sat_record *record)
{
	*record = (struct sat_record){ .signature = 7, .held = { 2, 2, 2 } };
	return true;
}

static struct forest *three_in_a_leaf(void)
{
	struct forest *forest = forest_new();

	for (uint32_t id = 1; id <= 3; id++)
		forest_add_point(forest, id, id, 0);
	forest_add_node(forest, 4, IDS(1, 2, 3));
	return forest;
}

static void what_the_neighbors_hold_goes_first(void **state)
{
	struct sat sat = { .record = second_child_is_common, .stats = &(struct sat_stats){ 0 } };
	struct rig rig;

	rig_start(&rig, three_in_a_leaf(), MIB);
	for (uint32_t id = 1; id <= 3; id++)
		use(&rig, id);
	rig.cache.occupancy.limit = rig.cache.occupancy.bytes - 1;
	cache_trim(&rig.cache, &replacement_ccr, &sat, 4);
	assert_true(has(&rig, 1) && !has(&rig, 2) && has(&rig, 3));
	rig_end(&rig);
}

static void a_new_version_takes_over_what_it_shares(void **state)
{
	struct rig rig;

	rig_start(&rig, three_in_a_leaf(), MIB);
	use(&rig, 1);
	use(&rig, 2);
	forest_add_node(rig.forest, 5, IDS(3, 2));
	publish(&rig, 2);
	use(&rig, 5);
	assert_int_equal(rig.forest->at[4].item->residence.held, 1);
	assert_int_equal(rig.forest->at[5].item->residence.held, 2);
	rig_end(&rig);
}

static void ask(struct rig *rig, uint32_t id, struct sat *sat)
{
	rig->cache.clock++;
	use(rig, id);
	cache_trim(&rig->cache, &replacement_ccr, sat, 4);
	assert_true(rig->cache.occupancy.bytes <= rig->cache.occupancy.limit);
}

/* A guarded cache that these two of three features fill. */
static void start_full(struct rig *rig, uint32_t first, uint32_t second)
{
	rig_start(rig, three_in_a_leaf(), MIB);
	rig->cache.guarded = true;
	ask(rig, first, NULL);
	ask(rig, second, NULL);
	rig->cache.occupancy.limit =
		rig->cache.occupancy.bytes + cache_cost(rig->forest->at[1].item) / 2;
}

static void a_second_copy_never_displaces_a_sole_one(void **state)
{
	struct sat sat = { .record = second_child_is_common, .stats = &(struct sat_stats){ 0 } };
	struct rig rig;

	start_full(&rig, 1, 3);
	for (unsigned i = 0; i < 10; i++) {
		ask(&rig, 2, &sat);
		assert_true(has(&rig, 1) && !has(&rig, 2) && has(&rig, 3));
	}
	rig_end(&rig);
}

static void a_sole_copy_displaces_a_second_one_before_an_older_sole_one(void **state)
{
	struct sat sat = { .record = second_child_is_common, .stats = &(struct sat_stats){ 0 } };
	struct rig rig;

	start_full(&rig, 1, 2);
	ask(&rig, 3, &sat);
	assert_true(has(&rig, 1) && !has(&rig, 2) && has(&rig, 3));
	rig_end(&rig);
}

static void what_a_new_version_left_behind_goes_first(void **state)
{
	struct rig rig;

	start_full(&rig, 1, 2);
	forest_add_node(rig.forest, 5, IDS(1, 3));
	publish(&rig, 2);
	rig.cache.occupancy.limit += cache_cost(rig.forest->at[5].item);
	ask(&rig, 3, NULL);
	assert_true(has(&rig, 1) && !has(&rig, 2) && has(&rig, 3));
	rig_end(&rig);
}

static void a_cache_full_of_seeds_admits_a_feature_at_its_third_use(void **state)
{
	struct rig rig;

	start_full(&rig, 1, 2);
	usage_of(&rig, 1)->seeded = usage_of(&rig, 2)->seeded = true;
	for (unsigned uses = 1; uses <= 3; uses++) {
		ask(&rig, 3, NULL);
		assert_int_equal(has(&rig, 3), uses == 3);
	}
	rig_end(&rig);
}

static void a_guarded_cache_follows_a_change_of_interest(void **state)
{
	uint64_t seed = 1;
	struct rig rig;

	rig_start(&rig, forest_random(&seed, 600, 5), 30000);
	rig.cache.guarded = true;
	for (uint32_t id = 1; id <= 600; id++) {
		size_t reused_bytes = 0;

		ask(&rig, id, NULL);
		ask(&rig, id, NULL);
		assert_true(has(&rig, id));
		for (uint32_t other = 1; other <= rig.forest->root; other++)
			if (has(&rig, other) && usage_of(&rig, other)->hits > 1)
				reused_bytes += cache_cost(rig.forest->at[other].item);
		assert_int_equal(rig.cache.reused_bytes, reused_bytes);
	}
	assert_true(rig.cache.evictions > 400);
	rig_end(&rig);
}

struct cached_nodes {
	struct tree_source source;
	struct rig *rig;
	unsigned reads;
};

static struct item *read_node(struct tree_source *source, uint32_t id, unsigned level,
                              const struct hash *hash, uint8_t *provenance)
{
	struct cached_nodes *nodes = container_of(source, struct cached_nodes, source);

	nodes->reads++;
	assert_true(level > 0);
	return cache_find(&nodes->rig->cache, nodes->rig->layer, id, level, hash).node;
}

enum {
	ABSENT = -1,
	UNKNOWN = -2
};

/* The path key of the point with this GeoJSON id, in the version with this root. */
static int64_t look_up(struct cached_nodes *nodes, uint32_t root, uint32_t id)
{
	const struct forest *forest = nodes->rig->forest;
	struct lead lead = lead_of_root(&forest->entries[root], forest->at[root].item->level);
	char name[16];
	struct locator locator = { &nodes->source, BYTES(name, (size_t)snprintf(name, sizeof(name),
		                                                                "\"%u\"", id)) };

	if (cache_locate(&nodes->rig->cache, nodes->rig->layer, &locator, &lead))
		return (int64_t)locator.key;
	return locator.saw_gap ? UNKNOWN : ABSENT;
}

static void an_id_is_found_or_proven_absent_without_a_scan(void **state)
{
	uint64_t seed = 1;
	struct rig rig;
	struct cached_nodes nodes = { { read_node }, &rig };
	uint32_t root;

	rig_start(&rig, forest_random(&seed, 600, 5), MIB);
	root = rig.forest->root;
	for (uint32_t id = 1; id <= 600; id++) {
		assert_int_equal(look_up(&nodes, root, id), UNKNOWN);
		use(&rig, id);
	}
	for (uint32_t id = 1; id <= 600; id++) {
		int64_t key = 0;

		for (uint32_t at = id, shift = 0; at != root;
		     at = rig.forest->at[at].parent, shift += 5)
			key += (int64_t)rig.forest->at[at].place << shift;
		assert_int_equal(look_up(&nodes, root, id), key);
	}
	assert_int_equal(look_up(&nodes, root, 601), ABSENT);
	assert_int_equal(nodes.reads, 0);
	cache_evict(&rig.cache, cache_find(&rig.cache, rig.layer, 77, 0, NULL));
	assert_int_equal(look_up(&nodes, root, 77), UNKNOWN);
	assert_int_equal(look_up(&nodes, root, 601), UNKNOWN);
	rig_end(&rig);
}

static void each_version_finds_its_own_ids_among_shared_features(void **state)
{
	struct rig rig;
	struct cached_nodes nodes = { { read_node }, &rig };

	rig_start(&rig, three_in_a_leaf(), MIB);
	for (uint32_t id = 1; id <= 3; id++)
		use(&rig, id);
	forest_add_point(rig.forest, 5, 5, 0);
	forest_add_node(rig.forest, 6, IDS(3, 5, 2));
	publish(&rig, 2);
	use(&rig, 6);
	assert_int_equal(look_up(&nodes, 6, 1), UNKNOWN);
	use(&rig, 5);
	for (uint32_t id = 1; id <= 3; id++)
		assert_int_equal(look_up(&nodes, 4, id), id - 1);
	assert_int_equal(look_up(&nodes, 4, 5), ABSENT);
	assert_int_equal(look_up(&nodes, 6, 1), ABSENT);
	assert_int_equal(look_up(&nodes, 6, 2), 2);
	assert_int_equal(look_up(&nodes, 6, 3), 0);
	rig_end(&rig);
}

static void unused_features_go_before_a_used_one_of_the_same_leaf(void **state)
{
	struct rig rig;

	rig_start(&rig, three_in_a_leaf(), MIB);
	for (const uint32_t *id = IDS(1, 2, 3, 1); *id; id++)
		ask(&rig, *id, NULL);
	for (uint32_t next = 2; next <= 3; next++) {
		assert_true(has(&rig, next));
		rig.cache.occupancy.limit = rig.cache.occupancy.bytes - 1;
		cache_trim(&rig.cache, &replacement_ccr, NULL, 2);
		assert_true(has(&rig, 1) && !has(&rig, next));
	}
	rig_end(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(eviction_keeps_the_limit_and_the_ancestors_of_what_is_cached),
		cmocka_unit_test(only_what_hangs_from_a_signed_root_gets_in),
		cmocka_unit_test(what_the_neighbors_hold_goes_first),
		cmocka_unit_test(a_new_version_takes_over_what_it_shares),
		cmocka_unit_test(what_a_new_version_left_behind_goes_first),
		cmocka_unit_test(a_second_copy_never_displaces_a_sole_one),
		cmocka_unit_test(a_sole_copy_displaces_a_second_one_before_an_older_sole_one),
		cmocka_unit_test(a_cache_full_of_seeds_admits_a_feature_at_its_third_use),
		cmocka_unit_test(a_guarded_cache_follows_a_change_of_interest),
		cmocka_unit_test(an_id_is_found_or_proven_absent_without_a_scan),
		cmocka_unit_test(each_version_finds_its_own_ids_among_shared_features),
		cmocka_unit_test(unused_features_go_before_a_used_one_of_the_same_leaf),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
