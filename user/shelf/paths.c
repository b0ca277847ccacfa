/*
 * Finds an item by descending from a root toward its box. That needs no index of serial ids. An
 * item is numbered before the nodes above it, so a subtree with a lower id cannot have it.
 */
#include "shelf/shelf_internal.h"

/* Rows without geometry have no box to steer by. They are packed last. */
static bool may_hold(const struct form *form, unsigned place, struct box box)
{
	struct box outer = form_entry(form, place)->box;

	return box_is_empty(box) ? box_is_empty(outer) || place + 1 == form->count
	                         : box_meets(outer, box);
}

static bool holds_box(struct box outer, struct box inner)
{
	return box_is_empty(inner) || (outer.west <= inner.west && outer.south <= inner.south &&
	                               outer.east >= inner.east && outer.north >= inner.north);
}

static bool find_path(struct shelf *shelf, struct root root, const struct entry *target,
                      unsigned level, uint64_t *key, uint64_t *visits)
{
	struct form form;

	*key = 0;
	if (root.level <= level)
		return root.level == level && root.id == target->id;
	if (root.id < target->id || !shelf_may_visit(shelf, visits) ||
	    !shelf_form(shelf, (struct node_key){ root.layer, root.id }, root.level, NULL, &form))
		return false;
	for_each_bit(place, form.starts) {
		const struct entry *child = form_entry(&form, place);

		if (child && may_hold(&form, place, target->box) &&
		    holds_box(child->box, target->box) &&
		    find_path(shelf,
		              (struct root){ root.layer, child->id, .level = root.level - 1U },
		              target, level, key, visits)) {
			*key = path_key(*key, root.level, place);
			return true;
		}
	}
	return false;
}

bool shelf_path(struct shelf *shelf, struct root root, const struct entry *target, unsigned level,
                uint64_t *key)
{
	return find_path(shelf, root, target, level, key, &(uint64_t){ 0 });
}

struct quest {
	struct shelf *shelf;
	struct node_key leaf;
	const struct entry *entries;
	uint32_t wanted;
	struct item **found;
	struct block block;
	uint64_t visits; /* in one version */
};

static void look_in_leaf(struct quest *quest, struct node_key key)
{
	struct block *block = &quest->block;

	if (key.node == quest->leaf.node || !block_read(quest->shelf, key, block))
		return;
	for_each_bit(place, block->packed | block->apart) {
		const struct entry *entry = form_entry(&block->form, place);

		for_each_bit(index, quest->wanted) {
			if (entry->id != quest->entries[index].id ||
			    !hash_equal(&entry->hash, &quest->entries[index].hash))
				continue;
			quest->found[index] = block_feature(quest->shelf, block, place);
			quest->wanted &= quest->found[index] ? ~BIT(index) : UINT32_MAX;
		}
	}
}

static bool may_hold_wanted(const struct quest *quest, const struct form *form, unsigned place)
{
	const struct entry *child = form_entry(form, place);

	for_each_bit(index, child ? quest->wanted : 0)
		if (child->id > quest->entries[index].id &&
		    may_hold(form, place, quest->entries[index].box))
			return true;
	return false;
}

static void look_below(struct quest *quest, uint32_t id, unsigned level)
{
	struct node_key key = { quest->leaf.layer, id };
	struct form form;

	if (!shelf_may_visit(quest->shelf, &quest->visits))
		return;
	if (level == 1)
		look_in_leaf(quest, key);
	else if (level && shelf_form(quest->shelf, key, level, NULL, &form))
		for_each_bit(place, form.starts)
			if (may_hold_wanted(quest, &form, place))
				look_below(quest, form_entry(&form, place)->id, level - 1);
}

void shelf_find_shared(struct shelf *shelf, struct node_key leaf, const struct entry *entries,
                       uint32_t wanted, struct item **found)
{
	struct quest quest = { shelf, leaf, entries, wanted, found };
	size_t versions = 0;

	vector_for_each(root, &shelf->roots)
		versions += root->layer == leaf.layer;
	for (size_t i = shelf->roots.count; versions > 1 && quest.wanted && i--; quest.visits = 0)
		if (shelf->roots.at[i].layer == leaf.layer)
			look_below(&quest, shelf->roots.at[i].id, shelf->roots.at[i].level);
	block_free(&quest.block);
}
