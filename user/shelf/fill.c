/*
 * Rebuilds a new version's node from a compact form and its lineup. The entries that did not change
 * are in older nodes at the same level and in the same place, which are found from the roots.
 */
#include "shelf/shelf_internal.h"

enum {
	/* A false lineup names ids that are nowhere, so the search for them must be bounded. */
	MAX_VISITS = 256
};

struct filling {
	struct shelf *shelf;
	struct node_key key;
	const struct form *form;
	struct lineup lineup;   /* its entries are completed as they are found */
	uint32_t wanted, found; /* places */
	unsigned visits;
};

/* A node has a higher id than all below it, and a box that holds theirs. */
static bool may_lead_to_wanted(const struct filling *filling, const struct entry *node)
{
	const struct form *form = filling->form;

	for_each_bit(first, form->starts) {
		struct box box = form->parts[part_index(form->starts, first)].box;

		if (!box_meets(node->box, box))
			continue;
		for_each_bit(place, filling->wanted & part_places(form->starts, form->count, first))
			if (node->id > filling->lineup.entries[place].id)
				return true;
	}
	return false;
}

static void take_if_wanted(struct filling *filling, const struct entry *entry)
{
	for_each_bit(place, filling->wanted) {
		if (filling->lineup.entries[place].id == entry->id) {
			filling->lineup.entries[place] = *entry;
			filling->wanted &= ~BIT(place);
			filling->found |= BIT(place);
		}
	}
}

static void visit(struct filling *filling, uint32_t id, unsigned level)
{
	struct form form;

	if (level < filling->form->level || id >= filling->key.node || !filling->wanted ||
	    filling->visits++ >= MAX_VISITS ||
	    !shelf_form(filling->shelf, (struct node_key){ filling->key.layer, id }, level, NULL,
	                &form))
		return;
	for (int i = 0; i < __builtin_popcount(form.starts); i++) {
		const struct entry *entry = &form.parts[i];

		if (entry->id && level == filling->form->level)
			take_if_wanted(filling, entry);
		else if (entry->id && may_lead_to_wanted(filling, entry))
			visit(filling, entry->id, level - 1);
	}
}

void shelf_fill_in(struct shelf *shelf, struct node_key key, const struct lineup *lineup,
                   struct form *form)
{
	struct filling filling = { shelf, key, form, *lineup, .found = lineup->in_full };

	for (unsigned place = 0; place < form->count; place++)
		if (lineup->entries[place].id && !form_entry(form, place))
			filling.wanted |= BIT(place) & ~lineup->in_full;
	vector_for_each(root, &shelf->roots)
		if (root->layer == key.layer)
			visit(&filling, root->id, root->level);
	if (filling.found)
		form_fill(form, filling.lineup.entries, filling.found);
}
