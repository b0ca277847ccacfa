/*
 * The main loop of a search: walk the local items, ask for any missing entries, wait for the
 * replies, and walk again. search_internal.h names the states.
 */
#include "search/search_internal.h"

/* `walk` is NULL if the search ends without one. */
static void finish(struct search *search, const struct walk *walk, enum ask_end end,
                   uint64_t now_us)
{
	struct searches *searches = search->searches;
	struct search_report report = report_of(search);

	if (search->asker && walk && search->task.riders.bytes) {
		search_pin(search, walk);
		relay_send_touched(search, walk, now_us);
		/* Riders would overtake a reply that waits, and they hang from its nodes. */
		if (!outbox_holds(search->asker, search->task.ask_id))
			searches->hooks->add_riders(searches->hooks_owner, &report, walk, now_us);
	} else if (search->asker && walk) {
		relay_send_touched(search, walk, now_us);
	}
	if (walk && !search->task.background)
		searches->hooks->on_used(searches->hooks_owner, &report, walk, now_us);
	if (search->asker)
		relay_end(search, end, now_us);
	else
		outcome_answer(search, walk, end);
	sharing_end(search);
	outcome_keep(search, walk, now_us);
	search_discard(search);
}

/* What follows a walk that missed some entries. */
enum turn {
	TURN_WAIT,    /* for replies */
	TURN_AGAIN,   /* walk again, now offline */
	TURN_CUT,     /* end with what there is; the caller or asker will come back for the rest */
	TURN_GIVE_UP, /* end, and report the missing entries */
	TURN_BUSY,
};

static void restart_rounds(struct search *search)
{
	search->round = 1;
	search->pass = search->exhausted = 0;
	search->cut = search->asked_last_helpers = false;
}

/* Offline, a window goes on past gaps. A nearest query does so only if its client allows it. */
static enum turn go_offline(struct search *search)
{
	search->state = SEARCH_OFFLINE;
	search->disk_is_spent = false;
	search->task.lenient = !search->task.query.has_near || search->partial;
	restart_rounds(search);
	return TURN_AGAIN;
}

/* Tries a lender, then helpers, then the next hop. Returns whether the search now waits. */
static bool ask_around(struct search *search, uint64_t now_us)
{
	if (sharing_wait(search, now_us))
		return true;
	if (!rounds_ask_helpers(search, now_us) && !rounds_forward(search, now_us))
		return false;
	sharing_offer(search, now_us);
	return true;
}

static enum turn pursue_for_client(struct search *search, const struct walk *walk, uint64_t now_us)
{
	if (search->terms.keeps && search->gained)
		return TURN_CUT;
	switch (search->stage) {
	case STAGE_ASKING:
		break;
	case STAGE_FORWARDED:
		if (walk->proven)
			return TURN_CUT;
		break;
	case STAGE_AT_HORIZON:
		/*
		 * The reply stopped at the ASK's `horizon`, and we lack some of the older items
		 * that it left out. Helpers may have them, so start the rounds again.
		 */
		search->stage = STAGE_ASKING;
		restart_rounds(search);
		break;
	}
	if (search->state == SEARCH_CROWDED_OUT)
		return TURN_BUSY;
	if (search->state == SEARCH_LOCAL || context_serves(search->context, search->task.origin))
		return TURN_GIVE_UP;
	search->proven_at_once = MIN(search->proven_at_once, walk->proven);
	if (search->state == SEARCH_OFFLINE)
		return ask_around(search, now_us) ? TURN_WAIT : TURN_GIVE_UP;
	if (search->terms.only ||
	    !routes_pick(search->searches->peers, search->task.origin, NULL, now_us))
		return go_offline(search);
	return ask_around(search, now_us) ? TURN_WAIT : go_offline(search);
}

static enum turn pursue_for_link(struct search *search, const struct walk *walk, uint64_t now_us)
{
	if (search->stage != STAGE_ASKING || walk->bytes >= search->task.budget_bytes)
		return TURN_CUT;
	if (search->task.brief || context_serves(search->context, search->task.origin))
		return TURN_GIVE_UP;
	search->proven_at_once = MIN(search->proven_at_once, walk->proven);
	/*
	 * A relay toward the origin sends its items at once. A helper first merges the replies to
	 * its own asks, so that it sends less.
	 */
	if (search->task.forward)
		relay_send_touched(search, walk, now_us);
	return ask_around(search, now_us) ? TURN_WAIT : TURN_GIVE_UP;
}

/* Removes from the walk's missing entries the features that some neighbor holds. */
static void skip_held(struct search *search, struct walk *walk)
{
	struct holders holders;
	size_t kept = 0;

	/* A neighbor that holds a node may lack what is below it, so only features are skipped. */
	view_init_holders(&search->view, &holders, search->searches->cache,
	                  search->context->driver->sat);
	vector_for_each(lead, &walk->missing)
		if (lead->level || !holders_of_lead(&holders, search->task.layer, lead).held)
			walk->missing.at[kept++] = *lead;
	walk->missing.count = kept;
	while (walk->proven < walk->results.count &&
	       (!kept || walk->results.at[walk->proven].key < walk->missing.at[0].key))
		walk->proven++;
}

/* Returns whether the search has ended. */
static bool walk_on(struct search *search, uint64_t now_us)
{
	struct walk *walk = &search->searches->walk;
	enum turn turn = TURN_AGAIN;

	while (turn == TURN_AGAIN) {
		search_walk(search, walk);
		if (search->view.first || walk->missing.count || search->task.horizon ||
		    search->terms.keeps)
			search_pin(search, walk);
		if (search->task.horizon)
			relay_apply_horizon(search, walk);
		if (search->terms.skips_held)
			skip_held(search, walk);
		if (search->overflowed) {
			finish(search, NULL, END_BUSY, now_us);
			return true;
		}
		if (!walk->missing.count) {
			finish(search, walk, walk->end == WALK_CUT ? END_CUT : END_DONE, now_us);
			return true;
		}
		if (stored_ask(search, walk, now_us))
			return false;
		turn = search->asker ? pursue_for_link(search, walk, now_us)
		                     : pursue_for_client(search, walk, now_us);
	}
	if (turn == TURN_BUSY)
		finish(search, NULL, END_BUSY, now_us);
	else if (turn != TURN_WAIT)
		finish(search, walk, turn == TURN_CUT ? END_CUT : END_UNREACHABLE, now_us);
	return turn != TURN_WAIT;
}

bool search_step(struct search *search, uint64_t now_us)
{
	enum ask_end end = END_UNREACHABLE;

	if (search->asker)
		search->state = link_is_congested(search->asker) ? SEARCH_BLOCKED : SEARCH_ONLINE;
	if (search->state == SEARCH_BLOCKED ||
	    (search->state != SEARCH_ABANDONED && lookup_step(search, now_us)))
		return false;
	if (search->lookup == LOOKUP_ABSENT)
		end = END_ABSENT;
	else if (search->lookup == LOOKUP_FOUND && search->asker)
		end = END_FOUND;
	else if (search->lookup != LOOKUP_ASKING && search->state != SEARCH_ABANDONED)
		return walk_on(search, now_us);
	finish(search, NULL, end, now_us);
	return true;
}
