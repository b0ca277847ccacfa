/* Trees under change, against a plain list of what they should hold. */
#include "support.h"
#include "tree/update.h"

enum {
	FEATURES = 5000,
	WRITES = 100000,
	WINDOWS = 400,
	SIDE = 1 << 24,
};

/* Only the nodes of the newest version are kept, so a wrong retirement is a failed load. */
struct orchard {
	struct tree_updater updater;
	struct table nodes;
	VECTOR(struct entry) features;
};

static struct orchard *orchard_of(struct tree_updater *updater)
{
	return container_of(updater, struct orchard, updater);
}

static bool emit(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	struct table *nodes =
		&orchard_of(container_of(builder, struct tree_updater, builder))->nodes;
	struct node *node = malloc(sizeof(*node));

	return table_put(nodes, id, node) && node_decode(node, body);
}

static bool load(struct tree_updater *updater, uint32_t id, struct node *node)
{
	const struct node *kept = table_get(&orchard_of(updater)->nodes, id);

	if (kept)
		*node = *kept;
	return kept;
}

static bool retire(struct tree_updater *updater, uint32_t id)
{
	struct node *node = table_get(&orchard_of(updater)->nodes, id);
	bool existed = node;

	table_remove(&orchard_of(updater)->nodes, id);
	free(node);
	return existed;
}

static struct orchard orchard_new(void)
{
	return (struct orchard){ { { emit, 1, NODE_MAX_ENTRIES }, load, retire } };
}

static void orchard_free(struct orchard *orchard)
{
	table_free_values(&orchard->nodes);
	vector_free(&orchard->features);
}

static struct box random_box(uint64_t *seed, int32_t side)
{
	int32_t x = (int32_t)draw(seed, SIDE), y = (int32_t)draw(seed, SIDE);

	return (struct box){ x, y, x + side, y + side };
}

static void change(struct orchard *orchard, uint64_t *seed, size_t removals, size_t additions,
                   bool repack)
{
	struct entry *removed = calloc(removals + additions + 1, sizeof(*removed)),
		     *added = removed + removals;

	for (size_t i = 0; i < removals; i++) {
		struct entry *victim = &orchard->features.at[draw(seed, orchard->features.count)];

		removed[i] = *victim;
		*victim = orchard->features.at[--orchard->features.count];
	}
	for (size_t i = 0; i < additions; i++) {
		added[i] = (struct entry){ draw(seed, 50) ? random_box(seed, 0) : BOX_EMPTY,
			                   orchard->updater.builder.next_id++ };
		assert_true(vector_push(&orchard->features, added[i]));
	}
	assert_true((repack ? tree_repack : tree_update)(&orchard->updater, removed, removals,
	                                                 added, additions));
	free(removed);
}

struct census {
	uint64_t nodes, features, id_sum;
};

/* With no window it counts everything, and checks each node against its parent's entry. */
static void count(const struct orchard *orchard, const struct entry *entry, unsigned level,
                  const struct box *window, struct census *census)
{
	const struct node *node = table_get(&orchard->nodes, entry->id);

	if (!entry->id || (window && !box_meets(*window, entry->box)))
		return;
	census->features += !level;
	census->id_sum += level ? 0 : mix64(entry->id);
	census->nodes += level > 0;
	assert_int_equal(node ? node->level : 0, level);
	if (node && !window) {
		struct entry computed = node_entry(node, entry->id);

		assert_memory_equal(&computed, entry, sizeof(computed));
	}
	for (unsigned place = 0; node && place < node->count; place++)
		count(orchard, &node->entries[place], level - 1, window, census);
}

static struct census census_of(const struct orchard *orchard, const struct box *window)
{
	struct census census = { 0 };

	count(orchard, &orchard->updater.builder.root, orchard->updater.builder.root_level, window,
	      &census);
	return census;
}

static void assert_holds_its_features(const struct orchard *orchard)
{
	struct census census = census_of(orchard, NULL);

	vector_for_each(feature, &orchard->features)
		census.id_sum -= mix64(feature->id);
	assert_int_equal(census.id_sum, 0);
	assert_int_equal(census.features, orchard->features.count);
	assert_int_equal(census.nodes, orchard->nodes.count);
}

static void any_batch_of_changes_leaves_the_right_features_and_no_stray_node(void **state)
{
	struct orchard orchard = orchard_new();
	uint64_t seed = 1;

	for (unsigned step = 0; step < 300; step++) {
		size_t held = orchard.features.count;
		size_t removals = step % 50 == 49 ? held : (size_t)draw(&seed, held / 4 + 1);

		change(&orchard, &seed, removals,
		       (size_t)(draw(&seed, 2) * draw(&seed, step % 10 ? 60 : 3000)),
		       !draw(&seed, 20));
		assert_holds_its_features(&orchard);
	}
	orchard_free(&orchard);
}

static double visits_over_a_fresh_build(struct orchard *orchard)
{
	struct orchard fresh = orchard_new();
	uint64_t seed = 9, visits[2] = { 0 };

	fresh.updater.builder.next_id = orchard->updater.builder.next_id;
	assert_true(
		tree_build(&fresh.updater.builder, orchard->features.at, orchard->features.count));
	for (unsigned i = 0; i < WINDOWS; i++) {
		struct box window = random_box(&seed, SIDE >> (3 + i % 4));

		visits[0] += census_of(orchard, &window).nodes;
		visits[1] += census_of(&fresh, &window).nodes;
	}
	orchard_free(&fresh);
	return (double)visits[0] / (double)visits[1];
}

/* It is measured at its worst, just before each repack. */
static void churn_costs_queries_at_most_half_again(void **state)
{
	struct orchard orchard = orchard_new();
	uint64_t seed = 1, changes = 0;
	double worst = 0;

	change(&orchard, &seed, 0, FEATURES, true);
	for (unsigned write = 0; write < WRITES; write++) {
		uint64_t kind = draw(&seed, 3);
		bool worn = tree_is_worn(++changes, orchard.features.count);

		if (worn)
			worst = fmax(worst, visits_over_a_fresh_build(&orchard));
		change(&orchard, &seed, kind != 0, kind != 1, worn);
		changes = worn ? 0 : changes;
	}
	assert_holds_its_features(&orchard);
	print_message("at worst %.2f times the nodes\n", worst);
	assert_true(worst > 1 && worst <= 1.5);
	orchard_free(&orchard);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_batch_of_changes_leaves_the_right_features_and_no_stray_node),
		cmocka_unit_test(churn_costs_queries_at_most_half_again),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
