#include "support.h"

#include <sodium.h>

#include "search/remainder.h"
#include "tree/build.h"

int start_sodium(void **state)
{
	return sodium_init() < 0;
}

uint64_t draw(uint64_t *seed, uint64_t below)
{
	return mix64(*seed += 0x9e3779b97f4a7c15) % below;
}

double draw_between(uint64_t *seed, double low, double high)
{
	return low + (high - low) * (double)draw(seed, UINT64_C(1) << 53) * 0x1p-53;
}

struct forest *forest_new(void)
{
	struct forest *forest = calloc(1, sizeof(*forest));

	assert_non_null(forest);
	return forest;
}

void forest_add_point(struct forest *forest, uint32_t id, double lon, double lat)
{
	struct buffer text = { 0 };

	put_format(&text,
	           "{\"type\":\"Feature\",\"id\":%u,\"geometry\":{\"type\":\"Point\","
	           "\"coordinates\":[%.17g,%.17g]},\"properties\":{}}",
	           id, lon, lat);
	assert_true(feature_entry(&forest->entries[id], id, buffer_bytes(&text)));
	forest->at[id].item = item_new(id, 0, buffer_bytes(&text));
	forest->points[id] = (struct point){ lon, lat };
	forest->point_count++;
	buffer_free(&text);
}

static void add_encoded(struct forest *forest, uint32_t id, struct bytes body)
{
	struct node node = { 0 };

	assert_true(id < FOREST_MAX_IDS && node_decode(&node, body));
	forest->at[id].item = item_new(id, node.level, body);
	forest->entries[id] = node_entry(&node, id);
	forest->root = id;
	for (uint8_t place = 0; place < node.count; place++) {
		forest->at[node.entries[place].id].parent = id;
		forest->at[node.entries[place].id].place = place;
	}
}

void forest_add_node(struct forest *forest, uint32_t id, const uint32_t *children)
{
	struct entry entries[NODE_MAX_ENTRIES];
	struct buffer body = { 0 };
	size_t count = 0;

	for (; children[count]; count++)
		entries[count] = forest->entries[children[count]];
	node_encode(&body, forest->at[children[0]].item->level + 1U, entries, count);
	add_encoded(forest, id, buffer_bytes(&body));
	buffer_free(&body);
}

struct planter {
	struct tree_builder builder;
	struct forest *forest;
};

static bool plant(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	add_encoded(container_of(builder, struct planter, builder)->forest, id, body);
	return true;
}

struct forest *forest_random(uint64_t *seed, uint32_t points, unsigned fanout)
{
	struct planter planter = { { plant, points + 1, fanout }, forest_new() };
	struct entry leaves[FOREST_MAX_IDS];

	for (uint32_t id = 1; id <= points; id++) {
		double lon = longitude_wrap(170 + (double)draw(seed, 21));

		forest_add_point(planter.forest, id, lon, (double)draw(seed, 21) - 10);
		leaves[id - 1] = planter.forest->entries[id];
	}
	assert_true(tree_build(&planter.builder, leaves, points));
	return planter.forest;
}

void forest_free(struct forest *forest)
{
	for (size_t id = 0; id < FOREST_MAX_IDS; id++)
		item_release(forest->at[id].item);
	free(forest);
}

static struct item *find(struct tree_source *source, uint32_t id, unsigned level,
                         const struct hash *hash, uint8_t *provenance)
{
	struct holder *holder = container_of(source, struct holder, source);
	const struct viewed *viewed = view_get(&holder->view, id);

	*provenance = FROM_LOCAL;
	if (viewed)
		return viewed->sighting.item;
	return holder->holds[id] ? holder->forest->at[id].item : NULL;
}

void holder_init(struct holder *holder, const struct forest *forest)
{
	*holder = (struct holder){ .source = { find }, .forest = forest, .depth = FORM_DEPTH_FULL };
}

void holder_take(struct holder *holder, uint32_t id)
{
	for (; id; id = holder->forest->at[id].parent)
		holder->holds[id] = true;
}

static struct lead root_of(const struct forest *forest)
{
	return lead_of_root(&forest->entries[forest->root], forest->at[forest->root].item->level);
}

void holder_query(struct holder *holder, const struct query *query)
{
	struct lead root = root_of(holder->forest);

	walk_run(&holder->walk, &(struct walk_plan){ *query, &root, 1, .budget_bytes = SIZE_MAX },
	         &holder->source);
	vector_for_each(sighting, &holder->walk.touched)
		assert_non_null(view_add(&holder->view, sighting));
}

void holder_help(struct holder *helper, struct holder *asker, bool brief)
{
	struct remainder sent = { .brief = brief, .budget_bytes = BATCH_MAX_BYTES }, got = { 0 };
	struct lead root = root_of(asker->forest);
	struct buffer wire = { 0 };

	struct sieve sieve;

	sent.depth = (uint8_t)asker->depth;
	sent.query = asker->walk.remainder;
	vector_for_each(lead, &asker->walk.missing)
		assert_true(vector_push(&sent.leads, *lead));
	vector_for_each(mark, &asker->walk.marks)
		assert_true(vector_push(&sent.marks, *mark));
	remainder_encode(&wire, &sent);
	assert_int_equal(remainder_decode(&got, &(struct reader){ buffer_bytes(&wire) }),
	                 REMAINDER_DECODED);
	walk_run(&helper->walk,
	         &(struct walk_plan){ got.query, got.leads.at, got.leads.count, got.marks.at,
	                              got.marks.count, got.budget_bytes, .serving = true },
	         &helper->source);
	sieve_init(&sieve, &got.query);
	vector_for_each(sighting, &helper->walk.touched) {
		struct form form;

		buffer_clear(&wire);
		if (sighting->item->level) {
			item_form(sighting->item, &form);
			form_coarsen(&form, sieve_form(&sieve, sighting->item, helper->walk.bound,
			                               got.depth));
			form_encode(&wire, &form);
		} else {
			item_encode(&wire, sighting->item);
		}
		assert_true(view_merge(&asker->view, &root, 1, *sighting, buffer_bytes(&wire)) <=
		            MERGE_DUPLICATE);
	}
	remainder_free(&sent);
	remainder_free(&got);
	buffer_free(&wire);
}

void holder_free(struct holder *holder)
{
	view_clear(&holder->view);
	walk_free(&holder->walk);
}
