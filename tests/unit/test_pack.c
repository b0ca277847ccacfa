/* The parts that hold cached features, each against plain arrays. */
#include "base/index.h"
#include "cache/pack.h"
#include "support.h"
#include "tree/feature.h"

enum {
	VALUES = 500,
	LEAVES = 20,
};

/* Few hashes, some of them at the very end, so that runs are long and wrap around. */
static uint32_t hash_of(uint32_t value)
{
	return value % 3 ? (uint32_t)mix64(value % 97) : UINT32_MAX - value % 5;
}

static bool is_listed(const struct index *index, uint32_t value)
{
	uint32_t next;

	for (size_t probes = 0; (next = index_next(index, hash_of(value), &probes));)
		if (next == value)
			return true;
	return false;
}

static void an_index_keeps_every_value_as_it_grows_and_shrinks(void **state)
{
	bool has[VALUES + 1] = { 0 };
	struct index index = { 0 };
	uint64_t seed = 1;

	for (unsigned step = 0; step < 12000; step++) {
		uint32_t value = 1 + (uint32_t)draw(&seed, VALUES);
		bool grows = step / 3000 % 2 == 0;

		if (!grows)
			index_remove(&index, hash_of(value), value);
		else if (!has[value])
			assert_true(index_add(&index, hash_of(value), value));
		has[value] = grows;
		for (uint32_t other = 1; step % 100 == 0 && other <= VALUES; other++)
			assert_int_equal(is_listed(&index, other), has[other]);
		assert_true(index.capacity <= MAX(32, 3 * index.count + 3));
	}
	index_free(&index);
}

/* Of every kind of record: short and long ids, no geometry, not a feature at all, and large. */
static struct item *draw_feature(uint64_t *seed, uint32_t id)
{
	static const int id_sizes[] = { 1, 14, 15, 253, 254 };
	int size = (int)draw(seed, draw(seed, 4) ? 200 : 2 * RECORD_MAX_BYTES) + 1;
	uint64_t kind = draw(seed, 8);
	struct buffer text = { 0 };
	struct item *item;

	if (kind)
		put_format(&text, "{\"type\":\"Feature\",\"id\":\"%0*u\",\"geometry\":%s",
		           id_sizes[draw(seed, ARRAY_SIZE(id_sizes))], id % 10,
		           kind == 1 ? "null" : "{\"type\":\"");
	while (size--)
		put_u8(&text, (uint8_t)draw(seed, 256));
	item = item_new(id, 0, buffer_bytes(&text));
	buffer_free(&text);
	return item;
}

static void check_pack(struct slab_block *pack, struct item *const *features)
{
	struct scratch scratch = { 0 };

	for (unsigned place = 0; place < NODE_MAX_ENTRIES; place++) {
		const struct item *feature = features[place], *copy;
		const struct record *record;

		if (!feature)
			continue;
		record = pack_record(pack, place);
		copy = record_unpack(record, &(struct entry){ .id = feature->id, feature->hash },
		                     &scratch);
		assert_true(item_is(copy, 0, &feature->hash) && copy->id == feature->id);
		assert_true(bytes_equal(item_text(copy), item_text(feature)));
		assert_true(bytes_equal(record_id(record), feature_id(item_text(feature))));
		assert_int_equal(record_bytes(record), record_bytes_for(feature));
	}
	scratch_free(&scratch);
}

static void features_come_back_unchanged_while_their_packs_move(void **state)
{
	struct item *features[LEAVES][NODE_MAX_ENTRIES] = { 0 };
	struct slab_block *packs[LEAVES] = { 0 };
	struct slabs slabs;
	uint64_t seed = 1;

	slabs_init(&slabs, MIB);
	for (uint32_t step = 1; step <= 20000; step++) {
		uint64_t leaf = draw(&seed, LEAVES);
		unsigned place = (unsigned)draw(&seed, NODE_MAX_ENTRIES);
		struct item **feature = &features[leaf][place];

		if (*feature) {
			pack_remove(&slabs, &packs[leaf], place);
			item_release(*feature);
			*feature = NULL;
		} else if (step <= 8000) {
			*feature = draw_feature(&seed, step);
			assert_non_null(pack_add(&slabs, &packs[leaf], place, *feature));
		}
		slabs_tidy(&slabs);
		check_pack(packs[leaf], features[leaf]);
		/* The last slab is never emptied, and may be twice the largest block. */
		assert_true(slabs.hole_bytes <=
		            slabs.block_bytes / SLAB_HOLES_ONE_IN + 2 * slabs.slab_bytes);
	}
	assert_true(list_empty(&slabs.all) && !slabs.block_bytes && !slabs.hole_bytes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_index_keeps_every_value_as_it_grows_and_shrinks),
		cmocka_unit_test(features_come_back_unchanged_while_their_packs_move),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
