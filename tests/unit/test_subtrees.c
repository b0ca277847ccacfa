/* One gateway advertises its memory and its disk, and a neighbor works out who holds what. */
#include "cache/holders.h"
#include "sat/sat_memory.h"
#include "support.h"

enum {
	POINTS = 256
};

struct side {
	struct sat *sat;
	struct holdings holdings;
	struct cache cache;
};

struct rig {
	struct forest *forest;
	struct catalog catalog;
	uint32_t layer;
	uint64_t counter;
	struct side holder, asker;
};

static void publish(struct rig *rig, uint64_t version)
{
	struct head head = { .name = "wells", .version = version };
	struct buffer description = { 0 };

	description_encode(&description, &(struct description){ .extent = RECT_EMPTY });
	head.root = rig->forest->entries[rig->forest->root];
	head.root_level = rig->forest->at[rig->forest->root].item->level;
	head.description = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(&description));
	assert_int_equal(
		catalog_add(&rig->catalog, &head, LITERAL("signed"), buffer_bytes(&description), 0),
		CATALOG_ADDED);
	rig->layer = layer_tag(&head.key, head.name);
	buffer_free(&description);
}

/* As a beacon of the holder's, which is in slot 0. */
static void deliver(struct rig *rig, enum sat_operation operation, const struct tuples *tuples)
{
	struct sat_command command = { operation, 0,
		                       BEACON_HEADER_BYTES + tuples->count * TUPLE_BYTES,
		                       .body = { 'C', 'b', 1, 0, 0, (uint8_t)tuples->count } };

	le32_store(command.body + BEACON_AT_LAYER, tuples->layer);
	memcpy(command.body + BEACON_HEADER_BYTES, tuples->bytes,
	       command.size - BEACON_HEADER_BYTES);
	assert_int_equal(rig->asker.sat->execute(rig->asker.sat, &command, 1), SAT_DONE);
}

/* Sends at least a heartbeat, and returns the number of tuples. */
static unsigned send_beacons(struct rig *rig)
{
	struct tuples tuples;
	unsigned sent = 0;

	do {
		holdings_take_changes(&rig->holder.holdings, ++rig->counter, &tuples);
		deliver(rig, SAT_REPAIR, &tuples);
		sent += tuples.count;
	} while (tuples.count);
	return sent;
}

static void side_start(struct rig *rig, struct side *side, uint32_t capacity)
{
	side->sat = capacity ? sat_memory_new(&(struct sat_identity){ .boot = 1 }, capacity) : NULL;
	holdings_init(&side->holdings, side->sat);
	cache_init(&side->cache, MIB, &side->holdings);
	side->cache.catalog = &rig->catalog;
}

/* `capacity` is that of the holder's SAT; with 0 it has none. */
static void rig_start(struct rig *rig, struct forest *forest, uint32_t capacity)
{
	*rig = (struct rig){ .forest = forest };
	side_start(rig, &rig->holder, capacity);
	side_start(rig, &rig->asker, SAT_MAX_RECORDS);
	deliver(rig, SAT_ADMIT, &(struct tuples){ 0 });
	publish(rig, 1);
}

static void rig_end(struct rig *rig)
{
	for (struct side *side = &rig->holder; side;
	     side = side == &rig->holder ? &rig->asker : NULL) {
		cache_free(&side->cache);
		holdings_free(&side->holdings);
		sat_memory_free(side->sat);
	}
	catalog_free(&rig->catalog);
	forest_free(rig->forest);
}

static struct resident held_at(const struct rig *rig, const struct side *side, uint32_t id)
{
	return cache_find_item(&side->cache, rig->layer, rig->forest->at[id].item);
}

/* With its ancestors. Each cache needs a copy of its own. */
static struct item *take(struct rig *rig, struct side *side, uint32_t id)
{
	struct sighting sighting = rig->forest->at[id];
	struct buffer body = { 0 };

	if (sighting.parent)
		take(rig, side, sighting.parent);
	item_encode(&body, sighting.item);
	sighting.item = item_new(id, sighting.item->level, buffer_bytes(&body));
	cache_admit(&side->cache, &rig->catalog, rig->layer, &sighting);
	item_release(sighting.item);
	buffer_free(&body);
	return held_at(rig, side, id).node;
}

static void take_points(struct rig *rig, struct side *side, uint32_t first, uint32_t last)
{
	for (uint32_t id = first; id <= last; id++)
		assert_non_null(take(rig, side, id));
}

static struct copies copies_at(struct rig *rig, struct side *side, uint32_t id)
{
	const struct sighting *at = &rig->forest->at[id];
	struct lead lead = { rig->forest->entries[id], .parent = at->parent, .place = at->place,
		             .level = at->item->level };
	struct holders holders;

	holders_init(&holders, &side->cache, side->sat);
	return holders_of_lead(&holders, rig->layer, &lead);
}

/* The asker has the item's ancestors, as it would when a walk has come upon the item. */
static struct copies ask(struct rig *rig, uint32_t id)
{
	if (rig->forest->at[id].parent)
		take(rig, &rig->asker, rig->forest->at[id].parent);
	return copies_at(rig, &rig->asker, id);
}

static void store(struct rig *rig, uint32_t id, uint32_t held, bool whole)
{
	const struct sighting *at = &rig->forest->at[id];

	holdings_set_stored(&rig->holder.holdings, (struct node_key){ rig->layer, id },
	                    &(struct holding){ at->parent, at->place, held, whole });
}

/* By brute force: the nodes that are cached, and whose parent lacks something below it. */
static unsigned count_edge(const struct rig *rig)
{
	bool lacks[FOREST_MAX_IDS] = { [0] = true };
	unsigned count = 0;

	for (uint32_t id = 1; id <= POINTS; id++)
		if (!held_at(rig, &rig->holder, id).node)
			for (uint32_t at = id; at; at = rig->forest->at[at].parent)
				lacks[at] = true;
	for (uint32_t id = POINTS + 1; id <= rig->forest->root; id++)
		count += cache_get(&rig->holder.cache, rig->layer, id) &&
		         lacks[rig->forest->at[id].parent];
	return count;
}

static void the_edge_alone_tells_exactly_what_is_held(void **state)
{
	uint64_t seed = 1;
	struct rig rig;

	rig_start(&rig, forest_random(&seed, POINTS, 4), SAT_MAX_RECORDS);
	for (unsigned step = 0; step < 300; step++) {
		uint32_t first = 1 + (uint32_t)draw(&seed, POINTS);
		bool itemizes = step % 7 == 3;

		take_points(&rig, &rig.holder, step % 5 ? first : 1, POINTS);
		for (uint64_t left = draw(&seed, 4); left; left--) {
			struct resident item = held_at(&rig, &rig.holder,
			                               1 + (uint32_t)draw(&seed, rig.forest->root));

			if (item.node)
				cache_evict(&rig.holder.cache, item);
		}
		holdings_itemize(&rig.holder.holdings, itemizes);
		send_beacons(&rig);
		assert_int_equal(rig.asker.sat->stats->records,
		                 itemizes ? rig.holder.cache.occupancy.nodes : count_edge(&rig));
		for (uint32_t id = 1; id <= rig.forest->root; id++) {
			struct copies copies = ask(&rig, id);

			assert_int_equal(copies.held, !!held_at(&rig, &rig.holder, id).node);
			assert_int_equal(copies.possible, 0);
		}
	}
	rig_end(&rig);
}

static void memory_is_silent_below_what_is_whole_on_disk(void **state)
{
	uint64_t seed = 2;
	struct rig rig;

	rig_start(&rig, forest_random(&seed, POINTS, 4), SAT_MAX_RECORDS);
	take_points(&rig, &rig.holder, 1, 20);
	assert_true(send_beacons(&rig) > 4);
	store(&rig, rig.forest->root, 0, true);
	send_beacons(&rig);
	assert_int_equal(rig.asker.sat->stats->records, 1);
	for (uint32_t id = 1; id <= POINTS; id++) {
		take(&rig, &rig.holder, id);
		assert_int_equal(send_beacons(&rig) + !ask(&rig, id).held, 0);
	}
	cache_evict(&rig.holder.cache, held_at(&rig, &rig.holder, rig.forest->root));
	take_points(&rig, &rig.holder, 7, 9);
	assert_int_equal(send_beacons(&rig), 0);

	holdings_set_stored(&rig.holder.holdings, (struct node_key){ rig.layer, rig.forest->root },
	                    NULL);
	send_beacons(&rig);
	for (uint32_t id = 1; id <= POINTS; id++)
		assert_int_equal(ask(&rig, id).held, id >= 7 && id <= 9);
	rig_end(&rig);
}

/* Sixteen points in a row, with leaves 17 to 24, nodes 25 to 28, then 29 and 30, and root 31. */
static struct forest *binary_tree(void)
{
	struct forest *forest = forest_new();

	for (uint32_t id = 1; id <= 16; id++)
		forest_add_point(forest, id, id, 0);
	for (uint32_t id = 17; id <= 31; id++)
		forest_add_node(forest, id, IDS(2 * (id - 17) + 1, 2 * (id - 17) + 2));
	return forest;
}

/* Version 2 replaces point 1 by point 32, and so has new nodes 33 to 36 above it. */
static void replace_first_point(struct rig *rig)
{
	forest_add_point(rig->forest, 32, 1, 0);
	forest_add_node(rig->forest, 33, IDS(32, 2));
	forest_add_node(rig->forest, 34, IDS(33, 18));
	forest_add_node(rig->forest, 35, IDS(34, 26));
	forest_add_node(rig->forest, 36, IDS(35, 30));
	publish(rig, 2);
}

static void memory_and_disk_are_advertised_as_one(void **state)
{
	struct rig rig;

	rig_start(&rig, binary_tree(), SAT_MAX_RECORDS);
	store(&rig, 31, 1, false);
	store(&rig, 29, 3, false);
	store(&rig, 25, 3, true);
	store(&rig, 26, 1, false);
	store(&rig, 19, 1, false);
	take(&rig, &rig.holder, 6);
	take(&rig, &rig.holder, 16);
	send_beacons(&rig);
	for (uint32_t id = 1; id <= 16; id++) {
		assert_int_equal(ask(&rig, id).held, id <= 6 || id == 16);
		take(&rig, &rig.holder, rig.forest->at[id].parent);
		assert_int_equal(copies_at(&rig, &rig.holder, id).stored, id <= 5);
	}
	rig_end(&rig);
}

static void a_whole_older_version_holds_all_that_has_not_changed(void **state)
{
	struct rig rig;

	rig_start(&rig, binary_tree(), SAT_MAX_RECORDS);
	take_points(&rig, &rig.holder, 1, 16);
	assert_int_equal(send_beacons(&rig), 1);
	replace_first_point(&rig);
	for (uint32_t id = 2; id <= 16; id++)
		assert_int_equal(ask(&rig, id).held, 1);
	for (uint32_t id = 32; id <= 36; id++)
		assert_int_equal(ask(&rig, id).held | ask(&rig, id).possible, 0);
	rig_end(&rig);
}

static void a_subtree_of_another_version_is_a_guess_until_its_box_is_known(void **state)
{
	struct rig rig;

	rig_start(&rig, binary_tree(), SAT_MAX_RECORDS);
	take_points(&rig, &rig.holder, 1, 8);
	send_beacons(&rig);
	replace_first_point(&rig);
	assert_true(!ask(&rig, 26).held && ask(&rig, 26).possible);
	take(&rig, &rig.asker, 31);
	for (uint32_t id = 2; id <= 16; id++) {
		assert_int_equal(ask(&rig, id).held, id <= 8);
		assert_int_equal(ask(&rig, id).possible, 0);
	}
	rig_end(&rig);
}

static void a_whole_newer_version_is_not_relied_on_for_an_older_item(void **state)
{
	struct rig rig;

	rig_start(&rig, binary_tree(), SAT_MAX_RECORDS);
	take(&rig, &rig.asker, 17);
	replace_first_point(&rig);
	store(&rig, 36, 0, true);
	send_beacons(&rig);
	assert_true(!ask(&rig, 1).held && ask(&rig, 1).possible);
	take(&rig, &rig.asker, 33);
	assert_int_equal(ask(&rig, 1).held | ask(&rig, 1).possible, 0);
	assert_int_equal(ask(&rig, 2).held, 1);
	rig_end(&rig);
}

static void a_relay_with_no_ancestors_still_finds_whom_to_ask(void **state)
{
	struct rig rig;

	rig_start(&rig, binary_tree(), SAT_MAX_RECORDS);
	take_points(&rig, &rig.holder, 1, 8);
	send_beacons(&rig);
	assert_int_equal(copies_at(&rig, &rig.asker, 3).possible, 1);
	rig_end(&rig);
}

static void scarce_room_goes_to_what_is_high_and_whole(void **state)
{
	struct sat_record record;
	struct rig rig;

	/* Room for four: the root, its children, and the one whole node below them. */
	rig_start(&rig, binary_tree(), 5);
	for (uint32_t id = 17; id <= 31; id++)
		if (id != 21 && id != 22)
			store(&rig, id, id < 25 ? 1 : 3, id == 27);
	send_beacons(&rig);
	send_beacons(&rig);
	for (uint32_t id = 17; id <= 31; id++)
		assert_int_equal(rig.asker.sat->record(rig.asker.sat,
		                                       (struct node_key){ rig.layer, id }, &record),
		                 id == 27 || id >= 29);
	rig_end(&rig);
}

static void with_no_mesh_what_is_on_disk_is_evicted_first(void **state)
{
	struct rig rig;
	struct cache *cache = &rig.holder.cache;

	rig_start(&rig, binary_tree(), 0);
	cache->guarded = true;
	take_points(&rig, &rig.holder, 1, 16);
	store(&rig, 31, 2, false);
	store(&rig, 30, 3, true);
	cache->clock++;
	for (unsigned step = 0; step < 8; step++) {
		cache->occupancy.limit = cache->occupancy.bytes - 1;
		cache_trim(cache, &replacement_ccr, NULL, 2);
	}
	assert_int_equal(cache->evictions, 8);
	for (uint32_t id = 1; id <= 8; id++)
		assert_non_null(held_at(&rig, &rig.holder, id).node);
	rig_end(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_edge_alone_tells_exactly_what_is_held),
		cmocka_unit_test(memory_is_silent_below_what_is_whole_on_disk),
		cmocka_unit_test(memory_and_disk_are_advertised_as_one),
		cmocka_unit_test(a_whole_older_version_holds_all_that_has_not_changed),
		cmocka_unit_test(a_subtree_of_another_version_is_a_guess_until_its_box_is_known),
		cmocka_unit_test(a_whole_newer_version_is_not_relied_on_for_an_older_item),
		cmocka_unit_test(a_relay_with_no_ancestors_still_finds_whom_to_ask),
		cmocka_unit_test(scarce_room_goes_to_what_is_high_and_whole),
		cmocka_unit_test(with_no_mesh_what_is_on_disk_is_evicted_first),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
