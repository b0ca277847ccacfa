/*
 * Delivers pending edits to their origin, in batches, by calls. Every gateway has every edit, and
 * the uplink should carry each once. So only a gateway at the *front* delivers: one whose next hop
 * is the origin, or does not carry edits. Any other does so only if the receipts have stopped
 * coming. An edit that a client is waiting for goes at once, from the gateway that took it.
 */
#include <stdio.h>

#include "edit/ledger_internal.h"

/* Long enough for the gateway that took an edit to deliver it. */
#define FRONT_DELAY_US (2 * SECOND_US)
/* For each hop from the origin */
#define BACKUP_DELAY_US (10 * SECOND_US)

enum {
	/* A call that is too long for the link times out, so the size halves after each failure. */
	MOST_BATCH_BYTES = 64 * KIB,
	LEAST_BATCH_BYTES = 2 * KIB,
	MAX_BATCH_EDITS = 256,
	MAX_BACKOFF_DOUBLINGS = 5,
	MAX_RETRY_DOUBLINGS = 10,
};

void delivery_note(struct ledger *ledger, const struct noted *noted, uint64_t now_us)
{
	struct office *office = ledger_office(ledger, noted->edit.origin);

	if (office && (noted->is_awaited || !office->failures))
		office->due_us =
			MIN(office->due_us, noted->is_awaited ? now_us : now_us + FRONT_DELAY_US);
	ledger->is_due = true;
}

static uint64_t due_us_of(const struct office *office, const struct noted *noted, unsigned hops)
{
	if (noted->is_awaited && !noted->tries)
		return 0;
	if (noted->is_private)
		return NEVER;
	/* Nobody is waiting for what came in an outage, so it all goes together. */
	if (office->is_front && noted->arrived_us <= office->mended_us)
		return noted->retry_us;
	return MAX(noted->retry_us, office->is_front ? noted->arrived_us + FRONT_DELAY_US
	                                             : MAX(noted->arrived_us, office->moved_us) +
	                                                       hops * BACKUP_DELAY_US);
}

struct batch {
	struct office *office;
	struct buffer request;
	size_t count;
};

/* Adds an edit, after the feature's earlier ones. False once the batch is full. */
static bool add(struct batch *batch, const struct noted *last)
{
	struct office *office = batch->office;
	struct noted *noted;

	list_for_each(noted, &last->feature->edits, in_feature) {
		if (noted_is_pending(noted) && noted->batch != office->batch &&
		    noted->edit.origin == office->origin && (noted == last || !noted->is_private)) {
			if (batch->count == MAX_BATCH_EDITS ||
			    (batch->count &&
			     batch->request.size + noted->record.size > office->batch_bytes))
				return false;
			put_blob(&batch->request, buffer_bytes(&noted->record));
			noted->batch = office->batch;
			batch->count++;
		}
		if (noted == last)
			break;
	}
	return true;
}

/* Those that clients wait for go first. Sets `due_us` to when the next of the rest may go. */
static void fill(struct batch *batch, uint64_t now_us)
{
	struct office *office = batch->office;
	struct ledger *ledger = office->ledger;
	unsigned hops = routes_hops(ledger->peers, office->origin);
	const struct noted *noted;

	office->due_us = now_us;
	for (unsigned pass = list_empty(&ledger->authorings); pass < 2; pass++) {
		uint64_t next_us = NEVER;

		list_for_each(noted, &ledger->pending, member) {
			uint64_t due_us = noted->edit.origin == office->origin
			                          ? due_us_of(office, noted, hops)
			                          : NEVER;

			/* What is nearly due rides along, or a trickle would make a version of
			 * each. */
			if (due_us > (pass ? now_us + (batch->count ? FRONT_DELAY_US / 2 : 0) : 0))
				next_us = MIN(next_us, due_us);
			else if (!add(batch, noted))
				return;
		}
		office->due_us = pass ? next_us : now_us;
	}
}

/* An edit that the origin has passed over waits longer each time, so it holds up no other. */
static void note_tries(struct office *office, bool was_passed_over, uint64_t now_us)
{
	struct noted *noted;

	list_for_each(noted, &office->ledger->pending, member) {
		if (noted->batch != office->batch)
			continue;
		noted->tries++;
		if (was_passed_over)
			noted->retry_us =
				now_us + (SECOND_US << MIN(noted->tries, MAX_RETRY_DOUBLINGS));
	}
}

static void note_refusal(struct office *office, struct bytes reason)
{
	struct ledger *ledger = office->ledger;
	char text[sizeof(ledger->delivery_error)];

	if (reason.size > 1)
		snprintf(text, sizeof(text), "%.*s", (int)reason.size, reason.data);
	else
		snprintf(text, sizeof(text), "the origin is too old to take edits; upgrade it");
	if (strcmp(text, ledger->delivery_error) != 0 && office->refusal != CALL_BUSY)
		context_log(ledger->context, "warning: edits cannot be delivered: %s", text);
	memcpy(ledger->delivery_error, text, sizeof(text));
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct office *office = context;
	struct ledger *ledger = office->ledger;
	struct reader in = { result->reply };
	size_t settled = ledger->settled_count;
	bool is_done;

	office->call = NULL;
	office->refusal = result->answered ? read_u8(&in) : CALL_DONE;
	is_done = result->answered && office->refusal == CALL_DONE;
	ledger->is_due = true;
	if (is_done)
		ledger_take_receipt(ledger, in.rest, NULL, now_us);
	ledger->counts.delivered += ledger->settled_count - settled;
	note_tries(office, is_done, now_us);
	if (is_done) {
		office->failures = 0;
		office->batch_bytes = MIN(2 * office->batch_bytes, MOST_BATCH_BYTES);
		ledger->delivery_error[0] = 0;
		return;
	}
	if (result->answered)
		note_refusal(office, in.rest);
	else
		office->batch_bytes = MAX(office->batch_bytes / 2, LEAST_BATCH_BYTES);
	office->due_us = now_us + (SECOND_US << MIN(office->failures, MAX_BACKOFF_DOUBLINGS));
	office->failures++;
}

/* The next hop. NULL with no route, and at the origin itself. */
static const struct link *way_to(const struct office *office, uint64_t now_us)
{
	struct ledger *ledger = office->ledger;

	return context_serves(ledger->context, office->origin) ||
	                       routes_hops(ledger->peers, office->origin) == NO_ROUTE
	               ? NULL
	               : routes_pick(ledger->peers, office->origin, NULL, now_us);
}

bool delivery_is_at_front(const struct office *office, uint64_t now_us)
{
	const struct link *way = way_to(office, now_us);

	return way ? way->hello.origin == office->origin || !(way->capabilities & CAPABILITY_EDITS)
	           : context_serves(office->ledger->context, office->origin);
}

static void note_route(struct office *office, uint64_t now_us)
{
	bool is_front = delivery_is_at_front(office, now_us);
	bool has_route = is_front || way_to(office, now_us);

	if (office->has_route != has_route || office->is_front != is_front) {
		office->due_us = office->moved_us = now_us;
		office->failures = 0;
	}
	if (office->is_cut)
		office->mended_us = now_us;
	office->has_route = has_route;
	office->is_cut = !office->has_route;
	office->is_front = is_front;
}

static void deliver(struct office *office, uint64_t now_us)
{
	struct ledger *ledger = office->ledger;
	struct batch batch = { office };

	office->batch = ++ledger->marks;
	office->batch_bytes = office->batch_bytes ?: MOST_BATCH_BYTES;
	put_u8(&batch.request, CALL_DELIVER);
	fill(&batch, now_us);
	if (batch.count && !batch.request.failed)
		office->call = call_start(ledger->calls, office->origin,
		                          buffer_bytes(&batch.request), on_result, office, now_us);
	if (batch.count)
		office->due_us = now_us + (office->call ? 0 : SECOND_US);
	buffer_free(&batch.request);
}

void delivery_run(struct ledger *ledger, uint64_t now_us)
{
	for (unsigned i = 0; i < ledger->context->settings.trusted_count; i++) {
		struct office *office = &ledger->offices[i];

		if (list_empty(&ledger->pending)) {
			office->has_route = office->is_cut = false;
			continue;
		}
		note_route(office, now_us);
		if (office->has_route && !office->call && now_us >= office->due_us)
			deliver(office, now_us);
		if (office->has_route && !office->call)
			context_wake_at(ledger->context, office->due_us);
	}
}
