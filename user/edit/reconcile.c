/*
 * Brings two neighbors' sets of pending edits into agreement.
 *
 * A new edit is offered by its id, and sent to those who want it. When two gateways meet, and now
 * and then afterward, they compare a fingerprint of all their ids. Where it differs they compare
 * the sixteen ranges of ids below, and so on, until a range is small enough to list. So the cost
 * follows what differs. A gateway that is offered an edit that it has a receipt for sends that.
 */
#include "edit/ledger_internal.h"

/* This heals what an offer missed, as when a gateway was full. */
#define COMPARE_GAP_US (30 * SECOND_US)
#define CONGESTED_US (20 * MILLISECOND_US)

enum {
	FANOUT = 16,
	MAX_DEPTH = 15,
	LISTED_MAX_IDS = 8,
	FRAME_MAX_IDS = 1024,
	QUEUE_MAX_IDS = 1 << 17,
};

struct ids {
	struct edit_id *at;
	size_t count, capacity;
};

struct partner {
	struct ids to_offer, to_send;
	size_t sent;             /* how many of `to_send` */
	uint64_t compare_due_us; /* 0 until the rosters have been exchanged */
};

/* The ids whose first `depth` hexadecimal digits are `prefix`. */
struct range {
	unsigned depth;
	uint64_t prefix;
};

static struct partner *partner_of(const struct ledger *ledger, const struct link *link)
{
	return link_state_at(link, ledger->link_offset);
}

static bool takes_part(const struct link *link)
{
	return link->state == LINK_READY && link->kind == LINK_NEIGHBOR &&
	       link->capabilities & CAPABILITY_EDITS;
}

static void send(struct ledger *ledger, struct link *link, enum frame_type type, uint64_t now_us)
{
	ledger->counts.sync_bytes += ledger->context->composed.size;
	link_send_composed(link, type, now_us);
}

static void enqueue(struct ledger *ledger, struct ids *queue, const struct edit_id *id)
{
	if (queue->count < QUEUE_MAX_IDS)
		(void)vector_push(queue, *id);
	ledger->is_due = true;
}

/* The index in `sorted` at which the range starts. `prefix` may be one past the last. */
static size_t start_of(const struct ledger *ledger, unsigned depth, uint64_t prefix)
{
	uint64_t lowest = depth ? prefix << (64 - 4 * depth) : 0;
	struct edit_id id = { 0 };

	if (prefix >> 4 * depth)
		return ledger->sorted.count;
	for (size_t i = 0; i < sizeof(lowest); i++)
		id.bytes[i] = (uint8_t)(lowest >> (56 - 8 * i));
	return ledger_position(ledger, &id);
}

static struct ids ids_in(const struct ledger *ledger, struct range range)
{
	size_t first = start_of(ledger, range.depth, range.prefix);
	size_t end = start_of(ledger, range.depth, range.prefix + 1);

	return (struct ids){ first < end ? ledger->sorted.at + first : NULL, end - first };
}

/* It is salted with both boot ids, so that no set of ids can be prepared to cancel out. */
static uint64_t fingerprint_of(const struct link *link, struct ids ids)
{
	uint64_t salt = link->hello.boot ^ link->context->settings.boot, sum = 0;

	vector_for_each(id, &ids)
		sum += mix64(mix64(le64_load(id->bytes) ^ salt) + le64_load(id->bytes + 8));
	return sum;
}

static void put_range(struct buffer *out, struct range range)
{
	put_u8(out, (uint8_t)range.depth);
	put_varint(out, range.prefix);
}

static struct range read_range(struct reader *in)
{
	struct range range = { (unsigned)read_varint(in, MAX_DEPTH) };

	range.prefix = read_varint(in, (UINT64_C(1) << 4 * range.depth) - 1);
	return range;
}

static void send_compare(struct ledger *ledger, struct link *link, struct range first,
                         unsigned count, uint64_t now_us)
{
	struct buffer *out = context_compose(ledger->context);

	put_range(out, first);
	for (unsigned i = 0; i < count; i++) {
		struct ids ids = ids_in(ledger, (struct range){ first.depth, first.prefix + i });

		put_varint(out, ids.count);
		put_u64(out, fingerprint_of(link, ids));
	}
	send(ledger, link, FRAME_EDITS_COMPARE, now_us);
}

static void answer_range(struct ledger *ledger, struct link *link, struct range range,
                         uint64_t their_count, uint64_t now_us)
{
	struct ids ids = ids_in(ledger, range);

	if (!their_count) {
		vector_for_each(id, &ids)
			enqueue(ledger, &partner_of(ledger, link)->to_offer, id);
	} else if (ids.count <= LISTED_MAX_IDS || range.depth == MAX_DEPTH) {
		struct buffer *out = context_compose(ledger->context);

		put_range(out, range);
		if (ids.at)
			put_bytes(out,
			          BYTES(ids.at, MIN(ids.count, LISTED_MAX_IDS) * sizeof(*ids.at)));
		send(ledger, link, FRAME_EDITS_LIST, now_us);
	} else {
		send_compare(ledger, link, (struct range){ range.depth + 1, range.prefix * FANOUT },
		             FANOUT, now_us);
	}
}

static bool take_compare(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct ledger *ledger = owner;
	struct range range = read_range(in);

	for (unsigned left = FANOUT; left && in->rest.size && takes_part(link); left--) {
		uint64_t count = read_varint(in, UINT32_MAX), fingerprint = read_u64(in);

		if (in->failed || range.prefix >> 4 * range.depth)
			return false;
		/* What a congested link leaves out is found at the next comparison. */
		if (fingerprint != fingerprint_of(link, ids_in(ledger, range)) &&
		    !link_is_congested(link))
			answer_range(ledger, link, range, count, now_us);
		range.prefix++;
	}
	return reader_done(in) && takes_part(link);
}

static bool read_ids(struct reader *in, struct ids *ids, size_t most)
{
	*ids = (struct ids){ (struct edit_id *)in->rest.data, in->rest.size / EDIT_ID_BYTES };
	return !in->failed && in->rest.size % EDIT_ID_BYTES == 0 && ids->count <= most;
}

/* Asks for those that are new, and sends the receipts of those that are settled. */
static void answer_offer(struct ledger *ledger, struct link *link, struct ids offered,
                         uint64_t now_us)
{
	bool has_room = ledger->pending_bytes + KIB < ledger->context->settings.pending_bytes;
	uint64_t mark = ++ledger->marks;
	struct buffer *out;

	vector_for_each(id, &offered) {
		const struct noted *noted = ledger_find(ledger, id);

		if (!noted || !noted->receipt || noted->receipt->mark == mark ||
		    link_is_congested(link))
			continue;
		noted->receipt->mark = mark;
		put_bytes(context_compose(ledger->context), buffer_bytes(&noted->receipt->record));
		send(ledger, link, FRAME_RECEIPT, now_us);
	}
	out = context_compose(ledger->context);
	vector_for_each(id, &offered)
		if (has_room && !ledger_find(ledger, id))
			put_bytes(out, BYTES(id, sizeof(*id)));
	if (out->size)
		send(ledger, link, FRAME_EDITS_WANT, now_us);
}

static bool take_offer(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct ids offered;

	if (!takes_part(link) || !read_ids(in, &offered, FRAME_MAX_IDS))
		return false;
	answer_offer(owner, link, offered, now_us);
	return true;
}

static bool take_list(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct ledger *ledger = owner;
	struct ids own = ids_in(ledger, read_range(in)), listed;

	if (!takes_part(link) || !read_ids(in, &listed, LISTED_MAX_IDS))
		return false;
	vector_for_each(id, &own) {
		bool is_listed = false;

		vector_for_each(other, &listed)
			is_listed |= edit_id_equal(id, other);
		if (!is_listed)
			enqueue(ledger, &partner_of(ledger, link)->to_offer, id);
	}
	answer_offer(ledger, link, listed, now_us);
	return true;
}

static bool take_want(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct ids wanted;

	if (!takes_part(link) || !read_ids(in, &wanted, FRAME_MAX_IDS))
		return false;
	vector_for_each(id, &wanted)
		enqueue(owner, &partner_of(owner, link)->to_send, id);
	return true;
}

static bool take_edits(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct ledger *ledger = owner;

	while (in->rest.size && takes_part(link)) {
		struct bytes record = read_blob(in, FIELD_EDIT_MAX_BYTES);
		struct noted *noted;
		enum intake intake;

		if (in->failed)
			return false;
		intake = ledger_add(ledger, record, SOURCE_NEIGHBOR, &noted, now_us);
		ledger->counts.received += intake == INTAKE_ADDED;
		ledger->counts.refused += intake != INTAKE_ADDED && intake != INTAKE_KNOWN;
		if (intake == INTAKE_FORGED) {
			offenders_strike(link, now_us);
			return true;
		}
		if (intake == INTAKE_ADDED) {
			journal_put_edit(ledger, noted, true);
			ledger->last_sender = link;
			ledger_publish(ledger, noted, now_us);
			ledger->last_sender = NULL;
		}
	}
	return takes_part(link);
}

static bool take_receipt(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	if (takes_part(link) && !ledger_take_receipt(owner, in->rest, link, now_us))
		offenders_strike(link, now_us);
	return takes_part(link);
}

/* Both sides have sent their rosters by the time that an edit can follow. */
static bool take_rosters(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	if (!rosters_take_list(owner, link, in, now_us))
		return false;
	if (takes_part(link) && link->dialled && !partner_of(owner, link)->compare_due_us)
		send_compare(owner, link, (struct range){ 0 }, 1, now_us);
	partner_of(owner, link)->compare_due_us = now_us + COMPARE_GAP_US;
	((struct ledger *)owner)->is_due = true;
	return true;
}

void reconcile_offer(struct ledger *ledger, const struct noted *noted)
{
	struct link *link;

	list_for_each(link, &ledger->peers->links->all, member)
		if (takes_part(link) && link != ledger->last_sender)
			enqueue(ledger, &partner_of(ledger, link)->to_offer, &noted->edit.id);
}

void reconcile_pass_on(struct ledger *ledger, struct bytes receipt, const struct link *from,
                       uint64_t now_us)
{
	struct link *link;

	list_for_each(link, &ledger->peers->links->all, member) {
		if (link == from || !takes_part(link) || link_is_congested(link))
			continue;
		put_bytes(context_compose(ledger->context), receipt);
		send(ledger, link, FRAME_RECEIPT, now_us);
	}
}

static int compare_depths(const void *one, const void *other, void *context)
{
	const struct noted *first = ledger_find(context, one),
			   *second = ledger_find(context, other);

	return COMPARE(first ? first->edit.depth : 0, second ? second->edit.depth : 0);
}

static void send_offers(struct ledger *ledger, struct link *link, uint64_t now_us)
{
	struct ids *ids = &partner_of(ledger, link)->to_offer;

	/* They are wanted and sent in the order of offering, so an edit follows its ancestors. */
	qsort_r(ids->at, ids->count, sizeof(*ids->at), compare_depths, ledger);
	for (size_t first = 0; first < ids->count; first += FRAME_MAX_IDS) {
		put_bytes(context_compose(ledger->context),
		          BYTES(ids->at + first,
		                MIN(ids->count - first, FRAME_MAX_IDS) * sizeof(*ids->at)));
		send(ledger, link, FRAME_EDITS_OFFER, now_us);
	}
	vector_free(ids);
}

static void send_edits(struct ledger *ledger, struct link *link, uint64_t now_us)
{
	struct partner *partner = partner_of(ledger, link);
	struct buffer *out = context_compose(ledger->context);

	while (partner->sent < partner->to_send.count && out->size < FRAME_CHUNK_BYTES) {
		const struct noted *noted =
			ledger_find(ledger, &partner->to_send.at[partner->sent++]);

		if (noted && noted_is_pending(noted) && !noted->is_private)
			put_blob(out, buffer_bytes(&noted->record));
	}
	if (out->size)
		send(ledger, link, FRAME_EDITS, now_us);
	if (partner->sent == partner->to_send.count) {
		vector_free(&partner->to_send);
		partner->sent = 0;
	}
}

static void serve(struct ledger *ledger, struct link *link, uint64_t now_us)
{
	struct partner *partner = partner_of(ledger, link);

	if (partner->to_offer.count && !link_is_congested(link))
		send_offers(ledger, link, now_us);
	while (partner->to_send.count && takes_part(link) && !link_is_congested(link))
		send_edits(ledger, link, now_us);
	if (partner->to_offer.count || partner->to_send.count) {
		context_wake_at(ledger->context, now_us + CONGESTED_US);
	} else if (ledger->sorted.count) {
		if (now_us >= partner->compare_due_us) {
			partner->compare_due_us = now_us + COMPARE_GAP_US;
			send_compare(ledger, link, (struct range){ 0 }, 1, now_us);
		}
		context_wake_at(ledger->context, partner->compare_due_us);
	}
}

void reconcile_run(struct ledger *ledger, uint64_t now_us)
{
	struct link *link;

	list_for_each(link, &ledger->peers->links->all, member)
		if (takes_part(link) && partner_of(ledger, link)->compare_due_us)
			serve(ledger, link, now_us);
}

static void on_ready(void *owner, struct link *link, uint64_t now_us)
{
	rosters_greet(owner, link, now_us);
	((struct ledger *)owner)->is_due = true;
}

static void on_free(void *owner, struct link *link)
{
	vector_free(&partner_of(owner, link)->to_offer);
	vector_free(&partner_of(owner, link)->to_send);
}

static bool needs(void *owner, const struct link *link)
{
	return partner_of(owner, link)->to_send.count;
}

const struct link_hooks reconcile_hooks = {
	.state_bytes = sizeof(struct partner),
	.frames = { [FRAME_ROSTERS] = take_rosters,
	            [FRAME_ROSTER] = rosters_take_roster,
	            [FRAME_EDITS_COMPARE] = take_compare,
	            [FRAME_EDITS_LIST] = take_list,
	            [FRAME_EDITS_OFFER] = take_offer,
	            [FRAME_EDITS_WANT] = take_want,
	            [FRAME_EDITS] = take_edits,
	            [FRAME_RECEIPT] = take_receipt },
	.on_ready = on_ready,
	.on_free = on_free,
	.needs = needs,
};
