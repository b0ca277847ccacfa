/* Concurrent misses of one entry share one fetch: the later search borrows from the earlier. */
#include "search/search_internal.h"

/* A lender may fetch little of what the borrower needs, and each wait costs a round trip. */
enum {
	MAX_WAITS = 3,
	/* A query for no more than this is not expected to be bulk. */
	FEW_FEATURES = 100,
	/* A query that is smaller than a bulk one by this factor does not wait for it. */
	SMALLER_BY = 4,
};

static uint64_t key_of(const struct search *search, uint32_t id)
{
	return table_key(search->task.layer, id);
}

/*
 * A helper's search never waits for a lender: the lender could be waiting for the helper's own
 * asker, which would deadlock.
 */
static bool takes_part(const struct search *search)
{
	return search->task.forward && !is_offline(search) && !search->task.background;
}

static double square_degrees(const struct query *query)
{
	double width = query->window.east - query->window.west;

	if (!query->has_window)
		return 360 * 180;
	return (width < 0 ? width + 360 : width) * (query->window.north - query->window.south);
}

/* A borrower waits for the lender's whole batch, which is too long if it needs only a little. */
static bool is_worth_waiting_for(const struct search *lender, const struct query *own)
{
	const struct query *theirs = &lender->task.query;

	if (lender->is_withdrawn)
		return false;
	return theirs->limit <= FEW_FEATURES ||
	       (own->limit >= theirs->limit / SMALLER_BY && (!own->pruning || theirs->pruning) &&
	        square_degrees(own) >= square_degrees(theirs) / SMALLER_BY);
}

bool sharing_wait(struct search *search, uint64_t now_us)
{
	struct searches *searches = search->searches;

	/* A search that is already fetching may be a lender; waiting could form a cycle. */
	if (!takes_part(search) || search->fetching.count || search->waits == MAX_WAITS)
		return false;
	vector_for_each(lead, &searches->walk.missing) {
		struct search *lender =
			table_get(&searches->fetching, key_of(search, lead->entry.id));

		if (!lender || !is_worth_waiting_for(lender, &search->task.query))
			continue;
		search->lender = lender;
		search->waits++;
		search->progress_us = now_us;
		search->context->counters.shared_fetches++;
		list_append(&search->lender->borrowers, &search->in_line);
		sharing_on_time(search, now_us);
		return true;
	}
	return false;
}

void sharing_offer(struct search *search, uint64_t now_us)
{
	struct searches *searches = search->searches;

	if (!takes_part(search))
		return;
	vector_for_each(lead, &searches->walk.missing) {
		uint64_t key = key_of(search, lead->entry.id);

		if (!table_get(&searches->fetching, key) &&
		    vector_push(&search->fetching, lead->entry.id))
			table_put(&searches->fetching, key, search);
	}
}

void sharing_end(struct search *search)
{
	struct searches *searches = search->searches;
	struct search *borrower;

	vector_for_each(id, &search->fetching)
		if (table_get(&searches->fetching, key_of(search, *id)) == search)
			table_remove(&searches->fetching, key_of(search, *id));
	search->fetching.count = 0;
	/* Hand the items over directly, since the cache may be too small to keep them. */
	list_for_each(borrower, &search->borrowers, in_line) {
		borrower->borrowed = &search->view;
		search_walk(borrower, &searches->side_walk);
		search_pin(borrower, &searches->side_walk);
		borrower->borrowed = NULL;
		/* Time the lender spent on a silent origin counts toward the borrower's timeout. */
		if (search->failures && search->stage == STAGE_ASKING)
			borrower->stalled_us = MAX(search->stalled_us, borrower->progress_us);
		search_wake(borrower);
	}
}

void sharing_leave(struct search *search, uint64_t now_us)
{
	struct search *lender = search->lender;

	search_wake(search);
	if (lender)
		asks_withdraw(lender, now_us);
}

void sharing_on_time(struct search *search, uint64_t now_us)
{
	uint64_t due_us;

	if (!search->lender)
		return;
	due_us = MAX(search->progress_us, search->lender->progress_us) +
	         search->context->settings.origin_timeout_us;
	if (now_us >= due_us)
		sharing_leave(search, now_us);
	else
		context_wake_at(search->context, due_us);
}
