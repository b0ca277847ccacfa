#include "search/choice.h"

enum {
	/* A version that has given this many without a gap counts as whole, to bound the wait. */
	ENOUGH_FEATURES = 1 << 18
};

static bool have_same_fields(const struct description *one, const struct description *other)
{
	for (size_t i = 0; i < one->fields.count && i < other->fields.count; i++)
		if (!bytes_equal(one->fields.at[i].name, other->fields.at[i].name))
			return false;
	return one->fields.count == other->fields.count;
}

/* The version in hand has a gap. Goes on to the next older one that is worth trying. */
static void try_next(struct choice *choice)
{
	const struct layer *layer = catalog_tagged(choice->catalog, choice->layer);

	if (!choice->chosen || choice->count > choice->chosen_count) {
		choice->chosen = choice->trying;
		choice->chosen_count = choice->count;
	}
	choice->count = 0;
	choice->query.from = (struct position){ 0 };
	for (size_t age = 1; layer->versions[age]; age++) {
		const struct version *version = layer->versions[age];

		if (version->head.version < choice->trying && layer_may_have_data(layer, age) &&
		    (!choice->needs_same_fields ||
		     have_same_fields(&version->description, &layer->versions[0]->description))) {
			choice->trying = version->head.version;
			return;
		}
	}
	choice->is_made = true;
}

void choice_rule_out(struct choice *choice, uint64_t version, uint64_t count)
{
	choice->trying = version;
	choice->count = count;
	try_next(choice);
}

static void take_answer(struct choice *choice, const struct answer *answer)
{
	uint64_t enough = choice->query.has_near ? choice->query.limit : ENOUGH_FEATURES;

	choice->count += answer->count;
	choice->query.from = answer->next;
	/* That an older version lacks an id does not show that the feature is absent now. */
	if (answer->state != ANSWER_COMPLETE || (choice->name.size && !answer->count)) {
		try_next(choice);
	} else if (!answer->more || choice->count >= enough) {
		choice->chosen = choice->trying;
		choice->is_made = true;
	}
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct choice *choice = context;

	choice->search = NULL;
	take_answer(choice, answer);
	choice->on_ready(choice->context, now_us);
}

enum choice_step choice_step(struct choice *choice, struct searches *searches, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(choice->catalog, choice->layer);
	struct search_request request = { .query = choice->query,
		                          .partial = choice->partial,
		                          .name = choice->name,
		                          .on_answer = on_answer,
		                          .context = choice };
	const struct answer *answer;

	if (choice->is_made)
		return CHOICE_MADE;
	if (!choice->trying)
		choice->trying = layer->versions[0]->head.version;
	request.version = layer_version(layer, choice->trying);
	request.query.limit = choice->query.has_near ? choice->query.limit - (uint32_t)choice->count
	                                             : BATCH_MAX_FEATURES;
	answer = request.version ? search_start(searches, &request, &choice->search, now_us)
	                         : &(struct answer){ ANSWER_INCOMPLETE };
	if (!answer)
		return CHOICE_WAITS;
	take_answer(choice, answer);
	return choice->is_made ? CHOICE_MADE : CHOICE_PAUSES;
}

void choice_cancel(struct choice *choice, uint64_t now_us)
{
	if (choice->search)
		search_cancel(choice->search, now_us);
	choice->search = NULL;
}
