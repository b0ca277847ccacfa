/* Chooses whom to ask for a remainder: helpers in widening rounds, then the next hop. */
#include "search/helpers.h"
#include "search/search_internal.h"

/*
 * The root id of the newest older version that is partly cached, or 0. A root has the highest id of
 * its version, since children are numbered before their parents.
 */
static uint32_t own_horizon(const struct searches *searches, uint32_t tag)
{
	const struct layer *layer = catalog_tagged(searches->catalog, tag);

	for (size_t age = 1; layer && age < VERSIONS_HELD && layer->versions[age]; age++) {
		const struct item *root =
			cache_get(searches->cache, tag, layer->versions[age]->head.root.id);

		if ((root && root->residence.held) || layer->versions[age]->is_stored)
			return layer->versions[age]->head.root.id;
	}
	return 0;
}

/* The `horizon` to send in the ASK; 0 if no missing node is newer, as it would have no effect. */
static uint32_t horizon_for(const struct search *search, const struct walk *walk)
{
	uint32_t own = search->terms.keeps ? search->task.query.newer_than
	                                   : own_horizon(search->searches, search->task.layer),
		 horizon = MAX(own, search->task.horizon);

	vector_for_each(lead, &walk->missing)
		if (lead->level && lead->entry.id > horizon)
			return horizon;
	return 0;
}

/* Starts `searches.outgoing` from the last walk. */
static struct remainder *prepare(struct search *search, bool forward, uint8_t reach)
{
	struct searches *searches = search->searches;
	struct remainder *out = &searches->outgoing;
	const struct remainder *task = &search->task;

	out->request = task->request;
	out->origin = task->origin;
	out->layer = task->layer;
	out->forward = forward;
	out->lenient = task->lenient;
	out->brief = !forward && !reach;
	out->reach = reach;
	out->patience_us = search->context->settings.helper_timeout_us;
	out->budget_bytes = task->budget_bytes;
	out->depth = task->depth;
	out->takes_lineups = task->takes_lineups || search->terms.keeps;
	out->background = task->background;
	out->riders = (struct riders_wanted){ 0 };
	out->query = task->query;
	out->horizon = 0;
	buffer_clear(&out->name);
	if (search->lookup == LOOKUP_ASKING)
		return out;
	out->query = searches->walk.remainder;
	out->horizon = horizon_for(search, &searches->walk);
	if (search->asker)
		out->budget_bytes -= searches->walk.bytes;
	return out;
}

/*
 * Sends the leads that `asked` assigns to this link's slot, or all if `asked` is NULL. Other leads
 * that are certain to hold a result go as marks, to shorten the reply.
 */
static bool send_to(struct search *search, struct link *link, const signature_t *asked,
                    uint64_t wait_us, uint64_t now_us)
{
	struct remainder *out = &search->searches->outgoing;
	const struct walk *walk = &search->searches->walk;
	bool filled = true;

	out->leads.count = out->marks.count = 0;
	if (search->lookup == LOOKUP_ASKING) {
		buffer_clear(&out->name);
		put_bytes(&out->name, buffer_bytes(&search->task.name));
		out->brief = false;
		return !out->name.failed && vector_push(&out->leads, search->task.leads.at[0]) &&
		       ask_send(search, link, wait_us, now_us);
	}
	vector_for_each(mark, &walk->marks)
		filled &= vector_push(&out->marks, *mark);
	vector_for_each(lead, &walk->missing) {
		if (!asked || asked[lead - walk->missing.at] & BIT(link->slot))
			filled &= vector_push(&out->leads, *lead);
		else if (lead->certain != NEVER && out->marks.count < REMAINDER_MAX_MARKS)
			filled &= vector_push(&out->marks, lead->certain);
	}
	return filled && ask_send(search, link, wait_us, now_us);
}

/* A client's search takes a new request id for each pass; a relay keeps its asker's id. */
static void begin_asking(struct search *search)
{
	struct searches *searches = search->searches;

	search->stage = STAGE_ASKING;
	search->gained = false;
	search->cut = search->lookup != LOOKUP_ASKING && searches->walk.end == WALK_CUT;
	if (search->asker)
		return;
	search->task.request = mix64(searches->context->settings.boot + ++searches->requests);
	relay_note_own_request(searches, search->task.request);
}

static signature_t usable_helpers(const struct search *search, uint64_t now_us)
{
	signature_t usable = 0;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		const struct link *link = search->searches->peers->neighbors[slot];

		if (link != search->asker && link_is_prompt(link, now_us) &&
		    link->hello.origin != search->task.origin)
			usable |= BIT(slot);
	}
	return usable & ~search->exhausted;
}

static bool ask_slots(struct search *search, signature_t slots, const signature_t *asked,
                      uint8_t reach, uint64_t now_us)
{
	struct searches *searches = search->searches;
	bool sent = false;

	begin_asking(search);
	prepare(search, false, reach);
	if (slots && !reach && !search->asker && !search->task.background &&
	    search->lookup != LOOKUP_ASKING)
		searches->outgoing.riders = searches->hooks->riders_wanted(searches->hooks_owner);
	for_each_bit(slot, slots)
		sent |= send_to(search, searches->peers->neighbors[slot], asked,
		                searches->context->settings.helper_timeout_us, now_us);
	return sent;
}

bool rounds_ask_everyone(struct search *search, uint8_t reach, uint64_t now_us)
{
	return ask_slots(search, usable_helpers(search, now_us), NULL, reach, now_us);
}

static bool ask_by_signature(struct search *search, uint64_t now_us)
{
	signature_t asked[REMAINDER_MAX_ENTRIES], usable = usable_helpers(search, now_us),
						  slots = 0;
	struct searches *searches = search->searches;
	const struct walk *walk = &searches->walk;
	struct holders holders;

	if (!usable)
		return false;
	if (search->terms.only)
		return ask_slots(search, usable & search->terms.only, NULL, 0, now_us);
	view_init_holders(&search->view, &holders, searches->cache, searches->context->driver->sat);
	searches->context->settings.helpers->assign(&holders, search->task.layer, walk->missing.at,
	                                            walk->missing.count, usable, asked);
	for (size_t i = 0; i < walk->missing.count; i++)
		slots |= asked[i];
	return ask_slots(search, slots, asked, 0, now_us);
}

/* Round n reaches helpers n hops away: every neighbor relays, and the SAT picks the last hop. */
static unsigned last_round(const struct search *search)
{
	const struct mesh_settings *settings = &search->context->settings;
	unsigned hops = routes_hops(search->searches->peers, search->task.origin);

	if (search->terms.only || search->terms.skips_held)
		return search->terms.only != 0;
	if (search->asker)
		return search->task.forward ? settings->relay_helpers && settings->lambda &&
		                                      !search->task.background
		                            : search->task.reach;
	/* Background work is not worth a flood. */
	if (search->task.background)
		return settings->lambda != 0;
	return is_offline(search) ? settings->lambda
	                          : MIN(settings->lambda, hops + settings->uplink_weight - 1);
}

/* A helper that is given a node may hold only part of it, so each level can take a pass. */
static unsigned passes_allowed(const struct search *search)
{
	unsigned level = 0;

	vector_for_each(lead, &search->task.leads)
		level = MAX(level, lead->level);
	return search->round == 1 && !search->context->settings.helpers->floods ? level + 1 : 1;
}

/* Where only one round is allowed, a policy may name neighbors that pass the remainder on. */
static bool ask_last_helpers(struct search *search, uint64_t now_us)
{
	struct searches *searches = search->searches;
	signature_t slots;

	if (search->asker || search->asked_last_helpers || search->task.background ||
	    last_round(search) != 1 ||
	    !searches->hooks->last_helpers(searches->hooks_owner, usable_helpers(search, now_us),
	                                   &slots))
		return false;
	search->asked_last_helpers = true;
	return ask_slots(search, slots, NULL, 1, now_us);
}

bool rounds_ask_helpers(struct search *search, uint64_t now_us)
{
	if (search->asker ? !search->task.forward : search->context->settings.helpers->floods)
		search->round = MAX(search->round, last_round(search));
	/* A pass that brought new items until the budget cut it does not count. */
	if (search->pass && search->cut && search->gained)
		search->pass--;
	for (; search->round <= last_round(search);
	     search->round++, search->pass = search->exhausted = 0) {
		if (search->pass++ >= passes_allowed(search))
			continue;
		if (search->round == 1
		            ? ask_by_signature(search, now_us)
		            : rounds_ask_everyone(search, (uint8_t)(search->round - 1), now_us))
			return true;
	}
	return ask_last_helpers(search, now_us);
}

bool rounds_has_other_way(struct search *search, const struct link *link, uint64_t now_us)
{
	struct avoided avoided = search->avoided;
	const struct link *other;

	avoided.failed[search->failures] = link->serial;
	other = routes_pick(search->searches->peers, search->task.origin, &avoided, now_us);
	return other && !other->absent && search->failures + 1 < MAX_FORWARD_TRIES;
}

bool rounds_forward(struct search *search, uint64_t now_us)
{
	uint64_t whole_us = MIN(search->task.patience_us, context_patience_us(search->context)),
		 lost_us;
	struct remainder *out;
	struct link *link;

	if (!search->task.forward || !search->task.reach || is_offline(search) ||
	    search->failures >= MAX_FORWARD_TRIES)
		return false;
	search->stalled_us = MIN(search->stalled_us, now_us);
	lost_us = now_us - search->stalled_us;
	link = routes_pick(search->searches->peers, search->task.origin, &search->avoided, now_us);
	if (!link || lost_us > whole_us - whole_us / 8)
		return false;
	begin_asking(search);
	out = prepare(search, true, (uint8_t)(search->task.reach - 1));
	out->brief = link->hello.origin == search->task.origin;
	out->patience_us = whole_us - lost_us;
	/*
	 * An uplink has no beacons to show that it is alive. If there is another route, wait only
	 * half the time, to leave time to try that route.
	 */
	if (link->kind == LINK_UPLINK && !search->failures &&
	    rounds_has_other_way(search, link, now_us))
		return send_to(search, link, NULL, out->patience_us / 2, now_us);
	return send_to(search, link, NULL, out->patience_us, now_us);
}
