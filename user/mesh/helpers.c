#include "mesh/helpers.h"

#include "mesh/signatures.h"

enum {
	/* Beyond the leads' own signatures, which are always read. */
	MAX_DESCENDANTS = 1024,
	MAX_READS = 128,
};

struct survey {
	struct signatures signatures;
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

static void survey_below(struct survey *survey, uint32_t node, unsigned level)
{
	struct sat *sat = survey->signatures.sat;
	struct sat_children children;
	uint32_t held = 0;

	for (unsigned place = 0; place < NODE_MAX_ENTRIES; place++) {
		signature_t signature =
			survey->usable &
			signature_of_child(&survey->signatures, survey->layer, node, place);

		if (!signature || survey->descendants == MAX_DESCENDANTS)
			continue;
		survey->wanted[survey->count++] = signature;
		survey->descendants++;
		held |= BIT(place);
	}
	if (level < 2 || !held ||
	    !sat->children(sat, (struct node_key){ survey->layer, node }, &children))
		return;
	for_each_bit(place, held)
		if (survey->signatures.reads < MAX_READS && survey->descendants < MAX_DESCENDANTS)
			survey_below(survey, children.node[place], level - 1);
}

static signature_t survey_lead(struct survey *survey, const struct lead *lead)
{
	signature_t holders =
		survey->usable &
		(lead->level ? signature_of_node(&survey->signatures, survey->layer, lead->entry.id)
	                     : signature_of_child(&survey->signatures, survey->layer, lead->parent,
	                                          lead->place));

	signature_t refiners = 0;

	/* One that holds a child has the node refined that far. */
	for_each_bit(place, lead->places)
		refiners |= signature_of_child(&survey->signatures, survey->layer, lead->entry.id,
		                               place);
	if (refiners & holders)
		holders &= refiners;
	survey->wanted[survey->count++] = holders;
	/* With one holder there is nothing to choose. */
	if (lead->level && holders & (holders - 1))
		survey_below(survey, lead->entry.id, lead->level);
	return holders;
}

/* Two helpers given the same lead would both send what they share. The next pass gets the rest. */
static void assign(struct sat *sat, uint32_t layer, const struct lead *leads, size_t count,
                   signature_t usable, signature_t *asked)
{
	struct survey survey = { .layer = layer, .usable = usable };
	size_t starts[REMAINDER_MAX_ENTRIES + 1];
	signature_t chosen;

	signatures_init(&survey.signatures, sat);
	for (size_t i = 0; i < count; i++) {
		starts[i] = survey.count;
		asked[i] = survey_lead(&survey, &leads[i]);
	}
	starts[count] = survey.count;
	chosen = helpers_cover(survey.wanted, survey.count, usable);
	for (size_t i = 0; i < count; i++)
		asked[i] = best_holder(survey.wanted + starts[i], starts[i + 1] - starts[i],
		                       asked[i] & chosen, 0);
}

const struct helper_policy helpers_by_signature = { .assign = assign };
