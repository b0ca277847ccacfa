/* One remainder sent over one link: merging its reply, and giving up on it. */
#include "search/search_internal.h"

/*
 * Limits on waiting for a link that is alive but sends no items. The remainder is then sent again.
 */
#define HELPER_STALL_PATIENCES 8
#define HELPER_MOST_US (60 * SECOND_US)
#define FORWARD_STALL_US (60 * SECOND_US)

enum {
	/* More than the nodes of any reply's budget, unless they are nearly empty. */
	MAX_LINEUPS = 512
};

struct ask {
	struct list in_search, in_link;
	struct search *search;
	struct link *link;
	uint32_t id;
	bool forward, gained;
	bool awaits_riders, has_horizon, takes_lineups;
	unsigned hops;
	uint64_t sent_us, wait_us;
	uint64_t progress_us; /* when items last came for this ask or an earlier one on the link */
	size_t allowed_bytes;
	struct buffer partial; /* an incomplete record, continued in the next frame */
};

static void ask_free(struct ask *ask)
{
	list_remove(&ask->in_search);
	list_remove(&ask->in_link);
	buffer_free(&ask->partial);
	free(ask);
}

static uint64_t stall_us(const struct ask *ask)
{
	const struct link *link = ask->link;

	if (ask->forward)
		return MAX(ask->progress_us, link->in.size ? link->progress_us : 0) +
		       FORWARD_STALL_US;
	return MIN(MAX(ask->sent_us, link->progress_us) + HELPER_STALL_PATIENCES * ask->wait_us,
	           ask->sent_us + HELPER_MOST_US);
}

static uint64_t deadline_us(const struct ask *ask)
{
	uint64_t stalled_us = stall_us(ask);

	return MIN(MAX(ask->sent_us, ask->link->heard_us) + ask->wait_us, stalled_us);
}

bool ask_send(struct search *search, struct link *link, uint64_t wait_us, uint64_t now_us)
{
	struct searches *searches = search->searches;
	struct remainder *out = &searches->outgoing;
	/* Without its pruning, a query would bring the wrong features. */
	bool is_understood = !out->query.pruning || link->capabilities & CAPABILITY_ASK_OPTIONS;
	struct ask *ask = is_understood ? malloc(sizeof(*ask)) : NULL;

	if (!ask)
		return false;
	/* `allowed_bytes` has slack: each relay may overshoot the budget by one feature. */
	*ask = (struct ask){ .search = search,
		             .link = link,
		             .id = ++traffic_of(searches, link)->last_ask_id,
		             .forward = out->forward,
		             .awaits_riders = out->riders.bytes,
		             .has_horizon = out->horizon,
		             .hops = out->forward ? routes_hops_over(searches->peers, link,
		                                                     out->origin, now_us)
		                                  : 1,
		             .sent_us = now_us,
		             .wait_us = wait_us,
		             .progress_us = now_us,
		             .allowed_bytes = 4 * out->budget_bytes + 3 * FEATURE_MAX_BYTES };
	list_append(&search->asks, &ask->in_search);
	list_append(&traffic_of(searches, link)->asks, &ask->in_link);
	out->ask_id = ask->id;
	/* Without the option the reply has more than was wanted, which does no harm. */
	if (!(link->capabilities & CAPABILITY_ASK_OPTIONS))
		out->query.newer_than = 0;
	ask->takes_lineups = out->takes_lineups && out->query.newer_than;
	remainder_encode(context_compose(searches->context), out);
	link_send_composed(link, FRAME_ASK, now_us);
	++*(out->forward ? &searches->context->counters.forwards_asked
	                 : &searches->context->counters.help_asked);
	context_wake_at(searches->context, deadline_us(ask));
	return true;
}

enum outcome {
	SERVED,
	FAILED, /* the link is not tried again in this search */
	LATE,
	LOOKED_UP,
};

static void conclude(struct ask *ask, enum outcome outcome)
{
	struct search *search = ask->search;

	if (outcome == LOOKED_UP) {
		search->stalled_us = NEVER;
	} else if (!ask->forward) {
		if ((outcome != SERVED || !ask->gained) && ask->link->slot != NO_SLOT)
			search->exhausted |= BIT(ask->link->slot);
	} else if (outcome == SERVED && ask->gained) {
		search->stage = ask->has_horizon ? STAGE_AT_HORIZON : STAGE_FORWARDED;
	} else {
		search->avoided.failed[search->failures++] =
			outcome == LATE ? 0 : ask->link->serial;
	}
	/* Only silence counts toward the timeout, not time in which the link was active. */
	if (ask->forward && outcome != LOOKED_UP &&
	    (outcome == LATE || ask->link->state == LINK_FAILED))
		search->stalled_us = MAX(search->stalled_us, ask->link->heard_us);
	ask_free(ask);
	if (list_empty(&search->asks))
		search_wake(search);
}

/* NULL if the ask was given up; late frames for it are then dropped. */
static struct ask *find_ask(struct searches *searches, const struct link *link, uint64_t id)
{
	struct ask *ask;

	list_for_each(ask, &traffic_of(searches, link)->asks, in_link)
		if (ask->id == id)
			return ask;
	return NULL;
}

static struct ask *read_ask(struct searches *searches, const struct link *link, struct reader *in)
{
	uint64_t id = read_varint(in, UINT32_MAX);

	return in->failed ? NULL : find_ask(searches, link, id);
}

bool searches_claim_riders(struct searches *searches, struct link *link, uint64_t ask_id,
                           struct search_report *report)
{
	struct ask *ask = find_ask(searches, link, ask_id);

	if (!ask || !ask->awaits_riders)
		return false;
	ask->awaits_riders = false;
	*report = report_of(ask->search);
	return true;
}

/* False if it is malformed. Dropping a lineup only means that its node is fetched in full. */
static bool take_lineup(struct search *search, uint32_t node, struct bytes body)
{
	struct lineup lineup;

	if (!lineup_decode(&lineup, node, body))
		return false;
	if (search->lineups.count < MAX_LINEUPS)
		(void)vector_push(&search->lineups, lineup);
	return true;
}

/*
 * Whether the record was a compact form of a node that the disk already has in too coarse a form.
 * A kept area's search ends at its first gain, so counting this would keep it from the origin.
 */
static bool is_still_coarse(const struct search *search, const struct sighting *where)
{
	vector_for_each(lead, &search->task.leads) {
		if (lead->places && lead->parent == where->parent && lead->place == where->place) {
			const struct viewed *node = view_get(&search->view, lead->entry.id);

			return node && item_is_compact(node->sighting.item);
		}
	}
	return false;
}

/* Merges the complete records in `ask->partial`; false if a record fails verification. */
static bool merge_records(struct ask *ask)
{
	struct reader in = { .rest = buffer_bytes(&ask->partial) };
	struct search *search = ask->search;
	size_t left;

	for (left = in.rest.size; left; left = in.rest.size) {
		struct sighting where = { .parent = (uint32_t)read_varint(&in, UINT32_MAX) };
		uint8_t place = read_u8(&in);
		struct bytes body = read_blob(&in, FEATURE_MAX_BYTES);
		enum merge_outcome outcome;

		if (in.failed)
			break;
		if (place == RECORD_LINEUP && ask->takes_lineups) {
			if (!take_lineup(search, where.parent, body))
				return false;
			continue;
		}
		where.place = place & (uint8_t)~RECORD_FROM_ORIGIN;
		where.provenance =
			ask->forward && place & RECORD_FROM_ORIGIN ? FROM_ORIGIN : FROM_PEERS;
		outcome = view_merge(&search->view, search->task.leads.at, search->task.leads.count,
		                     where, body);
		if (outcome == MERGE_REJECTED && !search->overflowed)
			return false;
		search->overflowed |= outcome == MERGE_FULL;
		ask->gained |= outcome == MERGE_ADDED &&
		               !(search->terms.keeps && is_still_coarse(search, &where));
	}
	buffer_consume(&ask->partial, ask->partial.size - left);
	return true;
}

bool ask_take_items(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct searches *searches = owner;
	struct ask *ask = read_ask(searches, link, in);
	struct search *search;
	struct viewed *last;
	bool genuine;

	if (!ask)
		return !in->failed;
	search = ask->search;
	last = search->view.last;
	link->progress_us = search->progress_us = now_us;
	for (struct list *at = &ask->in_link; at != &traffic_of(searches, link)->asks;
	     at = at->next)
		container_of(at, struct ask, in_link)->progress_us = now_us;
	search->byte_hops += link->frame_bytes * ask->hops;
	put_bytes(&ask->partial, in->rest);
	search->overflowed |= ask->partial.failed;
	genuine = in->rest.size <= ask->allowed_bytes && merge_records(ask);
	ask->allowed_bytes -= MIN(in->rest.size, ask->allowed_bytes);
	search->gained |= ask->gained;
	search->disk_is_spent &= !ask->gained;
	if (ask->forward)
		search->stalled_us = now_us;
	if (ask->forward && search->asker && search->view.last != last)
		relay_pass_on(search, last ? last->next : search->view.first, now_us);
	if (!genuine)
		offenders_strike(link, now_us);
	if (!genuine || search->overflowed)
		conclude(ask, FAILED);
	return true;
}

bool ask_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct searches *searches = owner;
	struct ask *ask = read_ask(searches, link, in);
	uint8_t end = read_u8(in);
	uint64_t key = end == END_FOUND ? read_varint(in, INT64_MAX) : 0;

	if (!reader_done(in) || end > END_FOUND)
		return false;
	if (!ask)
		return true;
	if (ask->search->lookup == LOOKUP_ASKING && end == END_FOUND) {
		lookup_found(ask->search, key);
		conclude(ask, LOOKED_UP);
	} else if (ask->search->lookup == LOOKUP_ASKING && end == END_ABSENT && ask->forward) {
		ask->search->lookup = LOOKUP_ABSENT;
		ask->search->testimony =
			link->kind == LINK_UPLINK && (link->hello.is_copy || !link->capabilities)
				? TESTIMONY_OF_UPLINK
				: TESTIMONY_OF_NEIGHBOR;
		conclude(ask, LOOKED_UP);
	} else {
		/* A helper is not expected to have everything, so a partial reply is no failure. */
		bool served = end <= END_CUT || (end == END_UNREACHABLE && !ask->forward);

		ask->search->cut |= end == END_CUT;
		conclude(ask, served ? SERVED : FAILED);
	}
	return true;
}

void asks_on_time(struct search *search, uint64_t now_us)
{
	struct ask *ask;

	list_for_each(ask, &search->asks, in_search) {
		bool given_up = ask->link->absent && ask->link->kind == LINK_NEIGHBOR &&
		                (!ask->forward || rounds_has_other_way(search, ask->link, now_us));

		if (now_us < deadline_us(ask) && !given_up) {
			context_wake_at(search->context, deadline_us(ask));
			continue;
		}
		search->context->counters.timeouts++;
		link_doubt(ask->link, MAX(ask->sent_us, ask->link->heard_us), now_us);
		if (ask->forward && now_us >= stall_us(ask) &&
		    rounds_has_other_way(search, ask->link, now_us)) {
			search->stalled_us = NEVER;
			conclude(ask, FAILED);
		} else {
			conclude(ask, LATE);
		}
	}
}

void asks_link_gone(struct searches *searches, struct link *link)
{
	struct ask *ask;

	list_for_each(ask, &traffic_of(searches, link)->asks, in_link)
		conclude(ask, FAILED);
}

/* Each ask stays until its END, so that what is on its way already is not wasted. */
void asks_withdraw(struct search *search, uint64_t now_us)
{
	struct ask *ask;

	if (search->state != SEARCH_ABANDONED || search->is_withdrawn ||
	    !list_empty(&search->borrowers))
		return;
	list_for_each(ask, &search->asks, in_search) {
		if (!(ask->link->capabilities & CAPABILITY_PACING))
			continue;
		put_varint(context_compose(search->context), ask->id);
		link_send_composed(ask->link, FRAME_CANCEL, now_us);
		search->is_withdrawn = true;
	}
}

void asks_drop(struct search *search)
{
	struct ask *ask;

	list_for_each(ask, &search->asks, in_search)
		ask_free(ask);
}
