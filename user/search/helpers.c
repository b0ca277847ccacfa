#include "search/helpers.h"

enum {
	/* Limits on SAT reads below the leads. The leads' own signatures are always read. */
	MAX_DESCENDANTS = 1024,
	MAX_READS = 128,
};

/* The signatures of what a remainder needs: its leads, and what neighbors hold below them. */
struct demand {
	struct holders *holders;
	uint32_t layer;
	signature_t usable;
	size_t count, descendants;
	signature_t wanted[REMAINDER_MAX_ENTRIES + MAX_DESCENDANTS];
};

/* The slot among `candidates` that holds the most of what `covered` does not; 0 if none does. */
static signature_t best_holder(const signature_t *wanted, size_t count, signature_t candidates,
                               signature_t covered)
{
	unsigned votes[MAX_NEIGHBORS] = { 0 }, best = 0;

	for (size_t i = 0; i < count; i++)
		for_each_bit(slot, wanted[i] & covered ? 0 : wanted[i] & candidates)
			votes[slot]++;
	for_each_bit(slot, candidates)
		if (votes[slot] > votes[best])
			best = slot;
	return votes[best] ? BIT(best) : 0;
}

signature_t helpers_cover(const signature_t *wanted, size_t count, signature_t usable)
{
	signature_t chosen = 0, next;

	while ((next = best_holder(wanted, count, usable, chosen)))
		chosen |= next;
	return chosen;
}

/* `above` is who holds an ancestor whole, and so holds all here without having said so. */
static void collect_below(struct demand *demand, uint32_t node, unsigned level, signature_t above)
{
	struct signatures *signatures = &demand->holders->signatures;
	const struct sat_record *record = signatures_record(signatures, demand->layer, node);
	signature_t whole = above | record->whole;
	struct sat_children children;
	uint32_t in_part = 0;

	for (unsigned place = 0; place < NODE_MAX_ENTRIES; place++) {
		signature_t signature =
			demand->usable &
			(whole | signature_of_child(signatures, demand->layer, node, place));

		if (!signature || demand->descendants == MAX_DESCENDANTS)
			continue;
		demand->wanted[demand->count++] = signature;
		demand->descendants++;
		in_part |= signature & ~whole ? BIT(place) : 0;
	}
	if (level < 2 || !in_part ||
	    !signatures->sat->children(signatures->sat, (struct node_key){ demand->layer, node },
	                               &children))
		return;
	for_each_bit(place, in_part)
		if (signatures->reads < MAX_READS && demand->descendants < MAX_DESCENDANTS)
			collect_below(demand, children.node[place], level - 1, whole);
}

/* Who could be given the lead, if nobody holds all of it. */
static signature_t partial_holders(struct demand *demand, const struct lead *lead,
                                   struct copies copies)
{
	signature_t holders = demand->usable & copies.held, refiners = 0;

	/* Prefer neighbors that hold a wanted child: their form of the node has its entry. */
	for_each_bit(place, lead->places)
		refiners |= signature_of_child(&demand->holders->signatures, demand->layer,
		                               lead->entry.id, place);
	if (refiners & holders)
		return refiners & holders;
	return holders ? holders : demand->usable & copies.possible;
}

static signature_t collect_lead(struct demand *demand, const struct lead *lead)
{
	struct copies copies = holders_of_lead(demand->holders, demand->layer, lead);
	signature_t whole = lead->level ? demand->usable & copies.whole : 0;
	signature_t holders = whole ? whole : partial_holders(demand, lead, copies);

	demand->wanted[demand->count++] = holders;
	/* With one holder, or only whole ones, there is nothing below to choose by. */
	if (lead->level && !whole && holders & (holders - 1))
		collect_below(demand, lead->entry.id, lead->level, 0);
	return holders;
}

/*
 * Gives each lead to one helper, since two would send duplicates. The next pass asks for whatever
 * that helper lacked.
 */
static void assign(struct holders *holders, uint32_t layer, const struct lead *leads, size_t count,
                   signature_t usable, signature_t *asked)
{
	struct demand demand = { .holders = holders, .layer = layer, .usable = usable };
	size_t starts[REMAINDER_MAX_ENTRIES + 1];
	signature_t chosen;

	for (size_t i = 0; i < count; i++) {
		starts[i] = demand.count;
		asked[i] = collect_lead(&demand, &leads[i]);
	}
	starts[count] = demand.count;
	chosen = helpers_cover(demand.wanted, demand.count, usable);
	for (size_t i = 0; i < count; i++)
		asked[i] = best_holder(demand.wanted + starts[i], starts[i + 1] - starts[i],
		                       asked[i] & chosen, 0);
}

const struct helper_policy helpers_by_signature = { .assign = assign };
