/*
 * An applied edit can lose later: to an import, or to an edit from another mesh, whose receipt
 * never comes here. So after a new version, a gateway at the front (see delivery.c) asks the origin
 * which edits have lost. The answer is a receipt, and spreads like any other.
 */
#include "edit/ledger_internal.h"

/* So that a run of versions costs the uplink one question, not one each. */
#define ASKING_GAP_US (10 * SECOND_US)

/* It grows with each new version of any of the origin's layers. */
static uint64_t versions_of(const struct office *office)
{
	uint64_t sum = 0;

	vector_for_each(layer, &office->ledger->catalog->layers)
		if (layer->versions[0]->origin == office->origin)
			sum += layer->versions[0]->head.version;
	return sum;
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct office *office = context;
	struct losers *losers = &office->losers;
	struct reader in = { result->reply };
	uint64_t cursor;

	losers->call = NULL;
	office->ledger->is_due = true;
	if (!result->answered) {
		losers->versions = 0;
		return;
	}
	if (read_u8(&in) != CALL_DONE)
		return;
	cursor = read_varint(&in, INT64_MAX);
	if (in.failed)
		return;
	losers->cursor = cursor;
	if (in.rest.size)
		ledger_take_receipt(office->ledger, in.rest, NULL, now_us);
}

static void ask(struct office *office, uint64_t now_us)
{
	struct buffer request = { 0 };

	put_u8(&request, CALL_LOSERS);
	put_varint(&request, office->losers.cursor);
	if (!request.failed)
		office->losers.call = call_start(office->ledger->calls, office->origin,
		                                 buffer_bytes(&request), on_result, office, now_us);
	office->losers.next_us = now_us + ASKING_GAP_US;
	office->losers.versions = office->losers.call ? versions_of(office) : 0;
	buffer_free(&request);
}

void losers_run(struct ledger *ledger, uint64_t now_us)
{
	for (unsigned i = 0; i < ledger->context->settings.trusted_count; i++) {
		struct office *office = &ledger->offices[i];

		if (list_empty(&ledger->applied) || office->losers.call ||
		    office->losers.versions == versions_of(office) ||
		    !delivery_is_at_front(office, now_us))
			continue;
		if (now_us >= office->losers.next_us)
			ask(office, now_us);
		else
			context_wake_at(ledger->context, office->losers.next_us);
	}
}
