#include "select/evaluation.h"

enum {
	/* What each runner in the race does in a step */
	STEP_WORK = 8 * WORK_OF_LOAD,
	/* A value with more is so common that a walk soon meets enough. */
	MAX_CANDIDATES = 128 * KIB,
	MAX_BATCH = 8 * KIB,
	CANDIDATES_PER_SEARCH = 16, /* take as long to read as one search of an index */
	ESTIMATED_LEVELS = 3,
};

/* Of a filter's cost times the features that it may have to be tried on. */
#define MAX_FILTER_STEPS 2e9

/* Roughly what part of the features below an entry are within the question's reach. */
static double share_in_reach(const struct scan_terms *terms, const struct entry *entry,
                             unsigned levels)
{
	const struct query *query = &terms->question.query;
	struct node node;
	double sum = 0;

	if (scan_terms_exclude(terms, entry->box) ||
	    (query->has_near &&
	     1000 * distance_floor_m(&terms->sieve.vantage, box_to_rect(entry->box)) >
	             (double)query->until))
		return 0;
	if (!levels || !node_decode(&node, terms->source->load(terms->source, entry->id)))
		return 1;
	for (unsigned place = 0; place < node.count; place++)
		sum += share_in_reach(terms, &node.entries[place], levels - 1);
	return sum / node.count;
}

/* It takes no account of indexes, so that a question is refused either always or never. */
static bool is_too_costly(const struct scan_terms *terms, uint64_t features)
{
	double steps = (double)terms->filter_cost * (double)features;

	return steps > MAX_FILTER_STEPS &&
	       steps * share_in_reach(terms, &terms->root,
	                              MIN(terms->root_level, ESTIMATED_LEVELS)) >
	               MAX_FILTER_STEPS;
}

static void study_filter(struct evaluation *evaluation)
{
	struct scan_terms *terms = &evaluation->terms;

	terms->filter_cost = filter_cost(terms->filter);
	evaluation->hints = filter_hints(terms->filter);
	for (const struct hint *hint = evaluation_conditions(evaluation);
	     hint && !terms->has_bounds; hint = hint->next) {
		terms->has_bounds = hint->kind == HINT_BOX;
		if (terms->has_bounds)
			window_init(&terms->bounds, hint->box);
	}
}

enum selection_status evaluation_begin(struct evaluation *evaluation,
                                       const struct question *question, const struct head *head,
                                       const struct description *description,
                                       struct object_source *source)
{
	struct scan_terms *terms = &evaluation->terms;
	struct filter_error error;

	*evaluation = (struct evaluation){ .terms = { .question = *question,
		                                      .root = head->root,
		                                      .root_level = head->root_level,
		                                      .source = source },
		                           .scan.terms = terms,
		                           .ordered.terms = terms };
	if (!hash_equal(&head->root.hash, &question->root))
		return SELECTION_FAILED;
	if (question->filter.size)
		terms->filter = filter_parse(question->filter, description, &error);
	if (question->sortby.size)
		terms->sorting = sorting_parse(question->sortby, description, &error);
	if ((question->filter.size && !terms->filter) || (question->sortby.size && !terms->sorting))
		return SELECTION_NOT_UNDERSTOOD;
	sieve_init(&terms->sieve, &terms->question.query);
	if (terms->filter)
		study_filter(evaluation);
	if (is_too_costly(terms, description->count))
		return SELECTION_TOO_COSTLY;
	scan_begin(&evaluation->scan, &(struct candidates){ 0 }, 0);
	return SELECTION_DONE;
}

void evaluation_add_listing(struct evaluation *evaluation, struct listing *listing)
{
	for (size_t i = 0; i < EVALUATION_MAX_LISTINGS; i++) {
		if (!evaluation->gatherings[i].listing) {
			evaluation->gatherings[i].listing = listing;
			return;
		}
	}
	if (listing)
		listing->free(listing);
}

void evaluation_set_order(struct evaluation *evaluation, struct listing *listing)
{
	evaluation->order.listing = listing;
}

static void end_gathering(struct gathering *gathering)
{
	if (gathering->listing)
		gathering->listing->free(gathering->listing);
	gathering->listing = NULL;
	vector_free(&gathering->candidates);
}

/* Reads on in a listing, and keeps the candidates that nothing known so far rules out. */
static enum listed gather(struct evaluation *evaluation, struct gathering *gathering, size_t count)
{
	for (struct candidate candidate; count--;) {
		enum listed listed = gathering->listing->next(gathering->listing, &candidate);

		if (listed == LISTED_NOTHING_YET) {
			count -= MIN(count, CANDIDATES_PER_SEARCH);
			continue;
		}
		if (listed != LISTED_ONE)
			return listed;
		if (scan_terms_exclude(&evaluation->terms, candidate.box) ||
		    !scan_may_read(&evaluation->scan, candidate.id))
			continue;
		if (gathering->candidates.count == MAX_CANDIDATES ||
		    !vector_push(&gathering->candidates, candidate))
			return LISTED_IN_VAIN;
	}
	return LISTED_ONE;
}

static void step_gathering(struct evaluation *evaluation, struct gathering *gathering)
{
	enum listed listed = gather(evaluation, gathering, STEP_WORK / WORK_OF_CANDIDATE);
	struct candidates *candidates = &gathering->candidates;
	struct scan *scan = &evaluation->scan;
	size_t kept = 0;

	/* An index that lags behind the one in use would let more through, not less. */
	if (listed == LISTED_ALL && gathering->listing->covered >= scan->covered) {
		vector_for_each(candidate, candidates)
			if (scan_may_read(scan, candidate->id))
				candidates->at[kept++] = *candidate;
		candidates->count = kept;
		scan_forget_matches(scan);
		scan_begin(scan, candidates, gathering->listing->covered);
	}
	if (listed != LISTED_ONE)
		end_gathering(gathering);
}

/* The first batch also takes in the features that the index does not cover yet. */
static void begin_batch(struct evaluation *evaluation)
{
	struct gathering *order = &evaluation->order;
	uint32_t covered = evaluation->batch_size ? UINT32_MAX : order->listing->covered;
	enum listed listed;

	evaluation->batch_size = MIN(
		MAX(2 * evaluation->batch_size, evaluation->terms.question.query.limit), MAX_BATCH);
	order->candidates.count = 0;
	listed = gather(evaluation, order, evaluation->batch_size);
	evaluation->is_last_batch = listed == LISTED_ALL;
	evaluation->ordered.work += evaluation->batch_size * WORK_OF_CANDIDATE;
	if (listed == LISTED_IN_VAIN)
		end_gathering(order);
	else
		scan_begin(&evaluation->ordered, &order->candidates, covered);
}

/* Returns whether the ordered scan has the answer. */
static bool step_order(struct evaluation *evaluation)
{
	struct scan *ordered = &evaluation->ordered;

	if (!scan_run(ordered, STEP_WORK))
		return false;
	if (ordered->failed || evaluation->is_last_batch ||
	    (evaluation->batch_size && scan_is_full_by(ordered, evaluation->order.listing->key)))
		return true;
	begin_batch(evaluation);
	return false;
}

bool evaluation_step(struct evaluation *evaluation, struct buffer *reply)
{
	for (size_t i = 0; i < EVALUATION_MAX_LISTINGS; i++)
		if (evaluation->gatherings[i].listing)
			step_gathering(evaluation, &evaluation->gatherings[i]);
	if (evaluation->order.listing && evaluation->ordered.work <= evaluation->scan.work)
		return step_order(evaluation) && scan_reply(&evaluation->ordered, reply);
	return scan_run(&evaluation->scan, STEP_WORK) && scan_reply(&evaluation->scan, reply);
}

bool evaluation_cut_short(struct evaluation *evaluation, struct buffer *reply)
{
	return scan_reply(&evaluation->scan, reply);
}

void evaluation_free(struct evaluation *evaluation)
{
	for (size_t i = 0; i < EVALUATION_MAX_LISTINGS; i++)
		end_gathering(&evaluation->gatherings[i]);
	end_gathering(&evaluation->order);
	scan_free(&evaluation->scan);
	scan_free(&evaluation->ordered);
	hint_free(evaluation->hints);
	filter_free(evaluation->terms.filter);
	sorting_free(evaluation->terms.sorting);
}
