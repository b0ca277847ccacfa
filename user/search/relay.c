/* Serves a remainder that came over a link, as a helper, a hop on the way or the origin. */
#include "search/search_internal.h"
#include "tree/sieve.h"

enum {
	/* With this much in a link's outbox, further replies are cut short to save memory. */
	CROWDED_OUTBOX_BYTES = MIB,
	CROWDED_BUDGET_BYTES = 2 * FRAME_CHUNK_BYTES,
};

/* A request can come by several paths. What was done for it is noted, so it is done once. */
enum deed {
	DEED_FORWARDED,
	DEED_FORWARDED_FOR, /* a link's serial */
	DEED_RELAYED,       /* with at least this reach */
	DEED_SENT,          /* an item's id */
};

static uint64_t deed_hash(uint64_t request, enum deed deed, uint32_t detail)
{
	return mix64(mix64(request) ^ table_key(deed + 1, detail));
}

/* Newer deeds displace older ones. Forgetting one costs a duplicate; the hop limit ends loops. */
static void note(struct searches *searches, uint64_t request, enum deed deed, uint32_t detail)
{
	uint64_t hash = deed_hash(request, deed, detail);

	searches->seen[hash % SEEN_SLOTS] = hash;
}

static bool was_done(const struct searches *searches, uint64_t request, enum deed deed,
                     uint32_t detail)
{
	uint64_t hash = deed_hash(request, deed, detail);

	return searches->seen[hash % SEEN_SLOTS] == hash;
}

static void note_relayed(struct searches *searches, uint64_t request, unsigned reach)
{
	for (; reach; reach--)
		note(searches, request, DEED_RELAYED, reach);
}

void relay_note_own_request(struct searches *searches, uint64_t request)
{
	note(searches, request, DEED_FORWARDED, 0);
	note_relayed(searches, request, searches->context->settings.lambda);
}

/* Drops what has been served by another path. False if that leaves nothing to do. */
static bool claim(struct searches *searches, struct remainder *task, const struct link *link)
{
	size_t kept = 0;

	if (task->forward) {
		if (!context_serves(searches->context, task->origin) &&
		    was_done(searches, task->request, DEED_FORWARDED, 0) &&
		    !was_done(searches, task->request, DEED_FORWARDED_FOR, link->serial))
			return false;
		note(searches, task->request, DEED_FORWARDED, 0);
		note(searches, task->request, DEED_FORWARDED_FOR, link->serial);
		return true;
	}
	if (was_done(searches, task->request, DEED_RELAYED, MAX(task->reach, 1)))
		return false;
	note_relayed(searches, task->request, task->reach);
	vector_for_each(lead, &task->leads)
		if (task->reach || lead->places ||
		    !was_done(searches, task->request, DEED_SENT, lead->entry.id))
			task->leads.at[kept++] = *lead;
	task->leads.count = kept;
	return kept;
}

static void send_end(struct link *link, uint32_t ask_id, enum ask_end end, uint64_t key,
                     uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	put_varint(out, ask_id);
	put_u8(out, (uint8_t)end);
	if (end == END_FOUND)
		put_varint(out, key);
	if (out->failed)
		link_fail(link, "out of memory");
	outbox_end(link, ask_id, buffer_bytes(out), now_us);
}

void relay_end(struct search *search, enum ask_end end, uint64_t now_us)
{
	send_end(search->asker, search->task.ask_id, end, search->task.query.from.key, now_us);
}

bool relay_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct searches *searches = owner;
	struct search *search = link->kind == LINK_UPLINK ? NULL : search_new(searches);
	enum remainder_decoded decoded =
		search ? remainder_decode(&search->task, in) : REMAINDER_MALFORMED;
	enum ask_end refusal = END_BUSY;

	if (decoded == REMAINDER_MALFORMED) {
		if (search)
			search_discard(search);
		return false;
	}
	if (decoded == REMAINDER_TOO_NEW || !claim(searches, &search->task, link)) {
		refusal = END_UNREACHABLE;
	} else if (link->replies_owed < LINK_MAX_RELAYS && search_enlist(search)) {
		search->asker = link;
		search->avoided.asker = link->serial;
		search->lookup = search->task.name.size ? LOOKUP_NEW : LOOKUP_NONE;
		search->asked_us = now_us;
		if (link->outbox.bytes > CROWDED_OUTBOX_BYTES)
			search->task.budget_bytes =
				MIN(search->task.budget_bytes, (size_t)CROWDED_BUDGET_BYTES);
		list_append(&traffic_of(searches, link)->relays, &search->in_asker);
		link->replies_owed++;
		searches->context->counters.remainders_served++;
		search_wake(search);
		return true;
	}
	send_end(link, search->task.ask_id, refusal, 0, now_us);
	search_discard(search);
	return true;
}

bool relay_take_cancel(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	uint32_t ask_id = (uint32_t)read_varint(in, UINT32_MAX);
	struct search *search;
	bool owes_end;

	if (!reader_done(in) || link->kind == LINK_UPLINK)
		return false;
	owes_end = outbox_drop(link, ask_id);
	list_for_each(search, &traffic_of(owner, link)->relays, in_asker) {
		if (search->task.ask_id == ask_id) {
			search_cancel(search, now_us);
			owes_end = true;
		}
	}
	if (owes_end)
		send_end(link, ask_id, END_CUT, 0, now_us);
	return true;
}

/* Writes the stream of records to the asker, a frame at a time. */
struct reply {
	struct search *search;
	size_t header_bytes;
	uint64_t now_us;
};

static void reply_begin(struct reply *reply)
{
	struct buffer *out = context_compose(reply->search->context);

	put_varint(out, reply->search->task.ask_id);
	reply->header_bytes = out->size;
}

/* A write is not acknowledged until its catch-up has come; see edit/catch_up.h. */
static bool may_be_awaited(const struct remainder *task)
{
	return !task->background || (task->query.newer_than && !task->query.probe_count &&
	                             task->budget_bytes <= BATCH_MIN_BYTES);
}

/* A user's reply is small until it has filled a frame. Any other waits for its turn. */
static void send_records(struct reply *reply)
{
	struct search *search = reply->search;
	const struct buffer *out = &search->context->composed;
	struct link *link = search->asker;

	search->replied_bytes += out->size;
	if (!(link->capabilities & CAPABILITY_PACING) || out->failed ||
	    (may_be_awaited(&search->task) && search->replied_bytes < FRAME_CHUNK_BYTES))
		link_send_composed(link, FRAME_ITEMS, reply->now_us);
	else
		outbox_add(link, search->task.ask_id, search->task.background,
		           BYTES(out->data + reply->header_bytes, out->size - reply->header_bytes),
		           reply->now_us);
}

static void reply_flush(struct reply *reply)
{
	if (reply->search->context->composed.size > reply->header_bytes)
		send_records(reply);
	reply_begin(reply);
}

static void reply_record(struct reply *reply, uint32_t id, uint8_t place, struct bytes content)
{
	struct buffer *out = &reply->search->context->composed;
	struct reader body = { .rest = content };

	put_varint(out, id);
	put_u8(out, place);
	put_varint(out, body.rest.size);
	while (body.rest.size) {
		if (out->size >= FRAME_CHUNK_BYTES)
			reply_flush(reply);
		put_bytes(out,
		          read_bytes(&body, MIN(body.rest.size, FRAME_CHUNK_BYTES - out->size)));
	}
}

/* A lineup goes before its node, so that a relay has it when it passes the node on. */
static void reply_lineup(struct reply *reply, const struct item *node, const struct form *form,
                         uint32_t starts)
{
	struct context *context = reply->search->context;
	const struct lineup *lineup = lineups_find(&reply->search->lineups, node->id);
	struct lineup own;

	if (!item_is_compact(node)) {
		own = lineup_of(form, node->id, starts, reply->search->task.query.newer_than);
		lineup = &own;
	}
	buffer_clear(&context->loaded);
	if (lineup)
		lineup_encode(&context->loaded, lineup);
	if (context->loaded.size && !context->loaded.failed)
		reply_record(reply, node->id, RECORD_LINEUP, buffer_bytes(&context->loaded));
}

static void reply_item(struct reply *reply, const struct sighting *sighting, uint32_t starts)
{
	struct searches *searches = reply->search->searches;
	struct context *context = searches->context;
	struct bytes body = item_text(sighting->item);

	if (sighting->item->level) {
		struct form form;

		item_form(sighting->item, &form);
		if (reply->search->task.takes_lineups)
			reply_lineup(reply, sighting->item, &form, starts);
		if (starts != form.starts)
			form_coarsen(&form, starts);
		buffer_clear(&context->loaded);
		form_encode(&context->loaded, &form);
		context->composed.failed |= context->loaded.failed;
		body = buffer_bytes(&context->loaded);
	}
	reply_record(reply, sighting->parent,
	             sighting->place |
	                     (sighting->provenance == FROM_ORIGIN ? RECORD_FROM_ORIGIN : 0),
	             body);
	if (!reply->search->task.forward)
		note(searches, reply->search->task.request, DEED_SENT, sighting->item->id);
}

/*
 * Whether to send only what is new in this node, with a lineup for the rest. An asker that could
 * not fill the node in asks again for some of its places, and then gets it in full.
 */
static bool sends_only_news(const struct remainder *task, const struct item *node)
{
	if (!task->takes_lineups || item_is_compact(node))
		return false;
	vector_for_each(lead, &task->leads)
		if (lead->places && lead->entry.id == node->id)
			return false;
	return true;
}

/*
 * To show one new entry takes five super entries, which cost more than most features. So a leaf
 * goes as one super entry, and the asker comes back for the new features once it has filled the
 * leaf in. That is not done while we are fetching for it, since we would fetch those features
 * twice.
 */
static uint32_t starts_to_send(const struct search *search, struct sieve *sieve,
                               const struct item *item, const struct walk *walk)
{
	struct form form;
	uint32_t starts;
	unsigned hidden = 0;

	if (!item->level)
		return 0;
	if (!sends_only_news(&search->task, item))
		return sieve_form(sieve, item, walk->bound, search->task.depth);
	item_form(item, &form);
	starts = form_newer_starts(&form, search->task.query.newer_than);
	for_each_bit(place, starts)
		hidden += part_places(starts, form.count, place) != BIT(place);
	return item->level == 1 && hidden > 1 && !walk->missing.count ? BIT(0) : starts;
}

static bool is_withheld(const struct search *search, uint32_t id, uint32_t parent_id)
{
	const struct viewed *parent =
		id <= search->task.horizon ? view_get(&search->view, parent_id) : NULL;

	return parent && (parent_id > search->task.horizon || parent->withheld);
}

static void note_withheld(struct search *search, const struct sighting *sighting)
{
	struct viewed *viewed = view_get(&search->view, sighting->item->id);

	if (viewed)
		viewed->withheld = is_withheld(search, sighting->item->id, sighting->parent);
}

void relay_apply_horizon(struct search *search, struct walk *walk)
{
	size_t kept = 0;

	vector_for_each(sighting, &walk->touched)
		note_withheld(search, sighting);
	vector_for_each(lead, &walk->missing)
		if (!is_withheld(search, lead->entry.id, lead->parent))
			walk->missing.at[kept++] = *lead;
	walk->missing.count = kept;
}

void relay_send_touched(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct reply reply = { .search = search, .now_us = now_us };
	uint32_t closed_leaf = 0;
	struct sieve sieve;

	sieve_init(&sieve, &search->task.query);
	reply_begin(&reply);
	vector_for_each(sighting, &walk->touched) {
		struct viewed *viewed = view_get(&search->view, sighting->item->id);
		const struct item *item = sighting->item;
		uint32_t starts = starts_to_send(search, &sieve, item, walk);

		/* A leaf's features follow it, and the asker can verify only those that it shows.
		 */
		if (item->level == 1 && search->task.takes_lineups)
			closed_leaf = starts == BIT(0) && item->count > 1 ? item->id : 0;
		if (closed_leaf && sighting->parent == closed_leaf)
			continue;

		if (viewed &&
		    (viewed->withheld || (viewed->sent && !(starts & ~viewed->sent_starts))))
			continue;
		reply_item(&reply, sighting, starts);
		if (viewed) {
			viewed->sent = true;
			viewed->sent_starts |= starts;
		}
	}
	reply_flush(&reply);
}

static bool is_named(const struct viewed *parent, unsigned place)
{
	return parent->sent_starts & BIT(place) &&
	       part_places(parent->sent_starts, parent->sighting.item->count, place) == BIT(place);
}

void relay_pass_on(struct search *search, struct viewed *first, uint64_t now_us)
{
	struct reply reply = { .search = search, .now_us = now_us };

	if (link_is_congested(search->asker))
		return;
	reply_begin(&reply);
	for (struct viewed *viewed = first; viewed; viewed = viewed->next) {
		const struct viewed *parent = view_get(&search->view, viewed->sighting.parent);

		/* The asker could not verify a child whose parent has been held back. */
		viewed->sent =
			!parent || (parent->sent && is_named(parent, viewed->sighting.place));
		viewed->sent_starts = viewed->sent ? viewed->sighting.item->starts : 0;
		if (viewed->sent)
			reply_item(&reply, &viewed->sighting, viewed->sent_starts);
	}
	reply_flush(&reply);
}

/* The asker counts any frame as a sign that the work goes on. */
void relay_on_time(struct search *search, uint64_t now_us)
{
	if (search->asker)
		link_keep_alive(search->asker, search->asked_us, search->task.patience_us / 3,
		                now_us);
}

void relay_unblock(struct searches *searches, struct link *link)
{
	struct search *search;

	list_for_each(search, &traffic_of(searches, link)->relays, in_asker) {
		if (search->state != SEARCH_BLOCKED)
			continue;
		search->state = SEARCH_ONLINE;
		search_wake(search);
	}
}

void relay_detach(struct search *search)
{
	if (search->asker)
		search->asker->replies_owed--;
	list_remove(&search->in_asker);
	search->asker = NULL;
}
