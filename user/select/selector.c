#include "select/selector.h"

#include "select/question.h"
#include "tree/feature.h"

enum {
	/* So few cost less than the round trip for a selection. */
	FETCHED_FEATURES = 64,
	/* After reading this many here, the origin's indexes are likely to be quicker. */
	PATIENCE_AT_GATEWAY = 65536,
	PATIENCE_AT_ORIGIN = 1024,
	/* With no selection, a layer of this size is read whole to prove that an id is absent. */
	PROVEN_ONLINE = 4096,
	PROVEN_OFFLINE = 65536,
	/* Selections come in few sizes, so that pages of different sizes share them. */
	SMALL_SELECTION = 32,
	MEDIUM_SELECTION = 1024,
};

static void go(struct selector *selector, enum selector_way way)
{
	selector->way = way;
	selector->examined_before = selector->examined;
	pruning_release(selector->pruning);
	selector->pruning = NULL;
}

static void conclude(struct selector *selector, enum answer_state state)
{
	go(selector, WAY_NONE);
	selector->verdict = (struct answer){ state };
}

/* Makes the next search start at a position that the caller was given. */
static void seek(struct selector *selector, struct position position)
{
	bool counts_matches = position.skip & SKIPS_MATCHES;

	selector->given = position;
	selector->raw = counts_matches ? (struct position){ position.key } : position;
	selector->ties_to_drop = counts_matches ? position.skip & ~SKIPS_MATCHES : 0;
}

static bool counts_all_ties(const struct selector *selector)
{
	return selector->given.skip && !(selector->given.skip & SKIPS_MATCHES);
}

/* `is_too_old`: the origin has said, under its signature, that it makes no selections. */
static void do_without_selection(struct selector *selector, bool is_too_old)
{
	bool may_read_all =
		!selector->name.size ||
		(selector->has_route ? selector->testimony && selector->layer_count <= PROVEN_ONLINE
	                             : selector->layer_count <= PROVEN_OFFLINE);

	if (selector->testimony == TESTIMONY_OF_UPLINK || (selector->testimony && is_too_old))
		conclude(selector, ANSWER_COMPLETE);
	else if (may_read_all && !selector->takes_only_selections)
		go(selector, WAY_FEATURES);
	else
		conclude(selector, ANSWER_INCOMPLETE);
	seek(selector, selector->given);
}

/* A crowd is no reason to move a whole layer, but what is here can still be read. */
static void be_turned_away(struct selector *selector)
{
	if (selector->saw_gap)
		conclude(selector, ANSWER_BUSY);
	else
		do_without_selection(selector, false);
}

static void on_selection(void *context, const struct call_result *result, uint64_t now_us)
{
	struct selector *selector = context;
	struct reader in = { result->reply };
	unsigned status = result->answered ? read_u8(&in) : SELECTION_FAILED;

	selector->call = NULL;
	selector->has_waited |= !result->answered || result->source != FROM_LOCAL;
	if (status == SELECTION_DONE) {
		selector->selected_until = read_varint(&in, UINT64_MAX) - 1;
		selector->pruning = pruning_read(&in);
		selector->testimony = TESTIMONY_NONE;
	}
	if (status == SELECTION_TOO_COSTLY)
		conclude(selector, ANSWER_TOO_COSTLY);
	else if (status == SELECTION_BUSY)
		be_turned_away(selector);
	else if (!selector->pruning || !reader_done(&in) ||
	         selector->selected_until < selector->question_key)
		do_without_selection(selector, status == SELECTION_NOT_UNDERSTOOD);
	selector->on_answer(selector->context, NULL, now_us);
}

static uint32_t selection_size(const struct selector *selector)
{
	if (selector->sortby.size || selector->name.size)
		return selector->wanted;
	return selector->wanted <= SMALL_SELECTION    ? SMALL_SELECTION
	       : selector->wanted <= MEDIUM_SELECTION ? MEDIUM_SELECTION
	                                              : SELECTION_MAX_FEATURES;
}

/* The question does not depend on what is cached here, so others who ask the same can share it. */
static void ask_for_selection(struct selector *selector, uint64_t now_us)
{
	const struct version *version = selector->request.version;
	struct question question = { version->layer,          version->head.version,
		                     version->head.root.hash, selector->request.query,
		                     selector->filter_text,   selector->name,
		                     selector->sortby,        selector->after };
	struct buffer request = { 0 };

	question.query.from = (struct position){ selector->question_key };
	question.query.limit = selection_size(selector);
	question_encode(&request, &question);
	if (!request.failed)
		selector->call = call_start(selector->calls, version->origin,
		                            buffer_bytes(&request), on_selection, selector, now_us);
	buffer_free(&request);
	if (!selector->call)
		be_turned_away(selector);
}

static bool matches(const struct selector *selector, const struct result *result)
{
	struct bytes text = item_text(result->item);

	if (result->mark == RESULT_HIDDEN && !selector->sortby.size)
		return false;
	if (selector->name.size)
		return feature_id_matches(feature_id(text), selector->name);
	return !selector->filter || filter_matches(selector->filter, text);
}

/* Collects the matches among the first `count` results, and returns how many it has gone past. */
static size_t sift(struct selector *selector, const struct answer *found, size_t count)
{
	struct answer *answer = &selector->answer;
	size_t at = 0, used = 0;

	selector->results.count = answer->bytes = answer->proven = 0;
	for (; at < count; at++) {
		const struct result *result = &found->results[at];

		if (!matches(selector, result))
			continue;
		if (selector->ties_to_drop && result->key == selector->given.key) {
			selector->ties_to_drop--;
			continue;
		}
		if (selector->results.count == selector->request.query.limit)
			break;
		if (!vector_push(&selector->results, *result))
			answer->state = ANSWER_BUSY;
		answer->bytes += item_text(result->item).size;
		answer->proven += at < found->proven;
		used = at + 1;
	}
	answer->results = selector->results.at;
	answer->count = selector->results.count;
	answer->more |= at < count;
	/* So that a full page ends at the same cursor, and the next asks the same, in any way. */
	return answer->count == selector->request.query.limit ? used : at;
}

static void move_past(struct selector *selector, const struct answer *found, size_t count)
{
	struct query query = { .has_near = selector->request.query.has_near,
		               .from = selector->raw };
	struct position raw = walk_position(found->results, &query, count);
	uint32_t ties = raw.key == selector->given.key ? selector->given.skip & ~SKIPS_MATCHES : 0;

	vector_for_each(result, &selector->results)
		ties += result->key == raw.key;
	if (raw.key != selector->given.key)
		selector->ties_to_drop = 0;
	selector->given = counts_all_ties(selector) && raw.key == selector->given.key
	                          ? raw
	                          : (struct position){ raw.key, ties ? ties | SKIPS_MATCHES : 0 };
	selector->raw = raw;
}

/* Takes the batch's first `count` results. */
static void take(struct selector *selector, const struct answer *found, size_t count)
{
	struct answer *answer = &selector->answer;
	size_t passed;

	*answer = *found;
	passed = sift(selector, found, count);
	/* What is missing lies after all that the caller wants. */
	if (answer->state == ANSWER_INCOMPLETE &&
	    (selector->name.size ? answer->count : answer->proven) ==
	            selector->request.query.limit) {
		answer->state = ANSWER_COMPLETE;
		answer->more = true;
		passed = MIN(passed, found->proven);
	}
	selector->examined += passed;
	selector->came_from_origin = count && found->results[count - 1].provenance == FROM_ORIGIN;
	move_past(selector, found, passed);
}

static void change_way(struct selector *selector, enum selector_way way)
{
	go(selector, way);
	seek(selector, selector->given);
}

/* What lies before the gap is taken, and another way finds the rest. */
static void take_until_gap(struct selector *selector, const struct answer *found)
{
	bool is_little = found->state == ANSWER_INCOMPLETE && found->lacking <= FETCHED_FEATURES;

	selector->saw_gap = true;
	take(selector, found, found->proven);
	selector->answer.state =
		selector->answer.state == ANSWER_BUSY ? ANSWER_BUSY : ANSWER_COMPLETE;
	selector->answer.more = true;
	selector->answer.missing_count = 0;
	if (selector->way == WAY_HERE)
		change_way(selector, is_little ? WAY_FEATURES : WAY_SELECTED);
	else
		do_without_selection(selector, false);
}

static void review_batch(struct selector *selector, const struct answer *found)
{
	uint64_t patience = selector->is_at_origin ? PATIENCE_AT_ORIGIN : PATIENCE_AT_GATEWAY;
	struct answer *answer = &selector->answer;

	selector->is_reading_on = found->state == ANSWER_COMPLETE && selector->way != WAY_SELECTED;
	if (selector->way != WAY_FEATURES && !selector->request.local_only &&
	    (found->state == ANSWER_INCOMPLETE ||
	     (found->state == ANSWER_TOO_LARGE && selector->way == WAY_HERE))) {
		take_until_gap(selector, found);
		return;
	}
	take(selector, found, found->count);
	if (answer->state != ANSWER_COMPLETE)
		return;
	if (selector->way == WAY_HERE && selector->examined >= patience) {
		change_way(selector, WAY_SELECTED);
	} else if (selector->way == WAY_SELECTED && !answer->more &&
	           selector->selected_until < selector->request.query.until) {
		answer->more = true;
		seek(selector, (struct position){ selector->selected_until + 1 });
	}
}

/* Only the whole layer, or a selection, proves that no feature has an id. */
static void review_lookup(struct selector *selector, const struct answer *found)
{
	selector->answer = *found;
	if (found->count || found->state > ANSWER_INCOMPLETE ||
	    (found->state == ANSWER_COMPLETE && !found->testimony))
		return;
	selector->testimony = found->state == ANSWER_COMPLETE ? found->testimony : TESTIMONY_NONE;
	selector->answer = (struct answer){ ANSWER_COMPLETE, .more = true };
	go(selector, WAY_SELECTED);
}

static const struct answer *review(struct selector *selector, const struct answer *found)
{
	if (selector->name.size && selector->way == WAY_HERE)
		review_lookup(selector, found);
	else
		review_batch(selector, found);
	selector->answer.next = selector->given;
	return &selector->answer;
}

static void on_found(void *context, const struct answer *found, uint64_t now_us)
{
	struct selector *selector = context;

	selector->search = NULL;
	selector->has_waited = true;
	selector->on_answer(selector->context, review(selector, found), now_us);
}

static const struct answer *search(struct selector *selector, uint64_t now_us)
{
	struct search_request request = selector->request;
	uint64_t examined =
		selector->examined - (selector->pruning ? selector->examined_before : 0);
	const struct answer *found;

	request.on_answer = on_found;
	request.context = selector;
	request.query.from = selector->raw;
	/* Doubling takes few round trips, and fetches at most twice what was needed. */
	request.query.limit = (uint32_t)MIN(
		MAX(request.query.limit + selector->ties_to_drop, examined), selector->batch_limit);
	if (selector->way == WAY_HERE && selector->name.size) {
		request.name = selector->name;
	} else if (selector->way == WAY_HERE) {
		request.reads_disk = !request.local_only;
		request.local_only = true;
	} else if (selector->pruning) {
		request.query.pruning = selector->pruning;
		request.query.until = MIN(request.query.until, selector->selected_until);
	}
	found = search_start(selector->searches, &request, &selector->search, now_us);
	return found ? review(selector, found) : NULL;
}

static void begin(struct selector *selector, struct position from)
{
	selector->has_begun = true;
	/* The first page's selection serves the next ones as far as it goes. */
	selector->question_key =
		selector->passed + selector->wanted <= selection_size(selector) ? 0 : from.key;
	seek(selector, from);
	go(selector, counts_all_ties(selector)         ? WAY_FEATURES
	             : selector->takes_only_selections ? WAY_SELECTED
	                                               : WAY_HERE);
}

const struct answer *selector_ask(struct selector *selector, const struct search_request *request,
                                  uint64_t now_us)
{
	struct position from = request->query.from;

	selector->request = *request;
	selector->layer_count = request->version->description.count;
	selector->is_reading_on = false;
	if (!selector->has_begun || from.key < selector->question_key)
		begin(selector, from);
	else if (from.key != selector->given.key || from.skip != selector->given.skip)
		seek(selector, from);
	if (selector->pruning && from.key > selector->selected_until) {
		selector->question_key = selector->selected_until + 1;
		go(selector, WAY_SELECTED);
	}
	if (selector->way == WAY_SELECTED && !selector->pruning)
		ask_for_selection(selector, now_us);
	if (selector->way == WAY_NONE) {
		selector->verdict.next = from;
		return &selector->verdict;
	}
	return selector->call ? NULL : search(selector, now_us);
}

void selector_restart(struct selector *selector)
{
	selector->examined = 0;
	selector->has_begun = selector->saw_gap = false;
	selector->testimony = TESTIMONY_NONE;
	go(selector, WAY_HERE);
}

void selector_cancel(struct selector *selector, uint64_t now_us)
{
	if (selector->search)
		search_cancel(selector->search, now_us);
	if (selector->call)
		call_cancel(selector->call);
	selector->search = NULL;
	selector->call = NULL;
}

void selector_free(struct selector *selector)
{
	pruning_release(selector->pruning);
	vector_free(&selector->results);
}
