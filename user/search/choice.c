#include "search/choice.h"

#include "geo/sphere.h"

enum {
	/* A version that has given this many without a gap counts as whole, to bound the wait. */
	ENOUGH_FEATURES = 1 << 18,
	/* A nearest query ends only with the layer, and most of its clients want just one page. */
	ENOUGH_NEAREST_PAGES = 100,
	/* Few at a time, since the first that comes from the origin is all that is needed. */
	CHANGES_AT_A_TIME = 256,
	MOST_CHANGES = PAGE_MAX_FEATURES,
};

static bool have_same_fields(const struct description *one, const struct description *other)
{
	for (size_t i = 0; i < one->fields.count && i < other->fields.count; i++)
		if (!bytes_equal(one->fields.at[i].name, other->fields.at[i].name))
			return false;
	return one->fields.count == other->fields.count;
}

bool choice_may_take(const struct layer *layer, size_t age, bool needs_same_fields)
{
	return layer_may_have_data(layer, age) &&
	       (!needs_same_fields || have_same_fields(&layer->versions[age]->description,
	                                               &layer->versions[0]->description));
}

static uint64_t enough(const struct choice *choice)
{
	uint64_t pages = (uint64_t)choice->query.limit * ENOUGH_NEAREST_PAGES;

	return choice->query.has_near ? MIN(pages, ENOUGH_FEATURES) : ENOUGH_FEATURES;
}

/*
 * How far a version got before its gap. A nearest query goes by distance and not by count, or a
 * removal would make the version before it seem the better. A whole first page outweighs that.
 */
static uint64_t merit_of(const struct choice *choice, const struct answer *gap)
{
	double reach_m = gap->missing_count ? INFINITY : 0;
	struct vantage vantage;

	if (!choice->query.has_near || choice->partial)
		return choice->count;
	vantage = vantage_at(choice->query.near);
	for (size_t i = 0; i < gap->missing_count; i++)
		reach_m = fmin(reach_m, distance_to_rect_m(&vantage, box_to_rect(gap->missing[i])));
	return (uint64_t)fmin(reach_m, UINT32_MAX) +
	       ((uint64_t)(choice->count >= choice->query.limit) << 32);
}

static void start_reading(struct choice *choice, uint64_t version)
{
	choice->state = CHOICE_TRIES_VERSIONS;
	choice->trying = version;
	choice->from = (struct position){ 0 };
	choice->count = 0;
}

static void settle(struct choice *choice)
{
	choice->chosen = choice->trying;
	choice->state = CHOICE_IS_MADE;
}

/* The version in hand has a gap. Goes on to the next older one that is worth trying. */
static void try_next(struct choice *choice, const struct answer *gap)
{
	const struct layer *layer = catalog_tagged(choice->catalog, choice->layer);
	uint64_t merit = merit_of(choice, gap);

	if (!choice->chosen || merit > choice->chosen_merit) {
		choice->chosen = choice->trying;
		choice->chosen_merit = merit;
	}
	for (size_t age = 1; layer->versions[age]; age++) {
		const struct version *version = layer->versions[age];

		if (version->head.version < choice->trying &&
		    choice_may_take(layer, age, choice->needs_same_fields)) {
			start_reading(choice, version->head.version);
			return;
		}
	}
	choice->found_none_whole = true;
	choice->state = CHOICE_IS_MADE;
}

void choice_rule_out(struct choice *choice, uint64_t count, const struct answer *gap)
{
	choice->count = count + gap->count;
	try_next(choice, gap);
}

static void take_changes(struct choice *choice, const struct answer *answer)
{
	bool is_enough = choice->count >= MIN(enough(choice), MOST_CHANGES), is_alive = false;

	for (size_t i = 0; i < answer->count; i++)
		is_alive |= answer->results[i].provenance == FROM_ORIGIN;
	/* Being busy says nothing about the origin, and trying every version would add to it. */
	if (answer->state == ANSWER_INCOMPLETE || (answer->more && is_enough && !choice->has_route))
		start_reading(choice, choice->trying);
	else if (answer->state != ANSWER_COMPLETE || !answer->more || is_alive || is_enough)
		settle(choice);
}

static void take_answer(struct choice *choice, const struct answer *answer)
{
	choice->count += answer->count;
	choice->from = answer->next;
	if (choice->state == CHOICE_READS_CHANGES)
		take_changes(choice, answer);
	else if (answer->state != ANSWER_COMPLETE)
		try_next(choice, answer);
	else if (!answer->more || choice->count >= enough(choice))
		settle(choice);
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct choice *choice = context;

	choice->search = NULL;
	take_answer(choice, answer);
	choice->on_ready(choice->context, now_us);
}

/* The next batch: of the query itself, or of what has changed in its window since `base`. */
static struct query next_query(const struct choice *choice, const struct version *base)
{
	struct query query = choice->query;

	query.from = choice->from;
	query.limit = (uint32_t)MIN(enough(choice) - choice->count, BATCH_MAX_FEATURES);
	if (choice->state == CHOICE_READS_CHANGES) {
		query.has_near = false;
		query.until = NEVER;
		query.limit = CHANGES_AT_A_TIME;
		query.newer_than = base->head.root.id;
	}
	return query;
}

enum choice_step choice_step(struct choice *choice, struct searches *searches, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(choice->catalog, choice->layer);
	const struct version *base = layer_oldest_stocked(layer, choice->trying);
	struct search_request request = { layer_version(layer, choice->trying),
		                          .partial = choice->partial, .on_answer = on_answer,
		                          .context = choice };
	const struct answer *answer;

	/* The changes are usually far less to read than a nearest query's later pages. */
	if (choice->state == CHOICE_IS_NEW)
		choice->state = choice->has_route || choice->query.has_near ? CHOICE_READS_CHANGES
		                                                            : CHOICE_TRIES_VERSIONS;
	if (choice->state == CHOICE_READS_CHANGES && !base)
		settle(choice);
	if (choice->state == CHOICE_IS_MADE)
		return CHOICE_MADE;
	request.query = next_query(choice, base);
	answer = request.version ? search_start(searches, &request, &choice->search, now_us)
	                         : &(struct answer){ ANSWER_INCOMPLETE };
	if (!answer)
		return CHOICE_WAITS;
	take_answer(choice, answer);
	return choice->state == CHOICE_IS_MADE ? CHOICE_MADE : CHOICE_PAUSES;
}

void choice_cancel(struct choice *choice, uint64_t now_us)
{
	if (choice->search)
		search_cancel(choice->search, now_us);
	choice->search = NULL;
}
