/* Gives each part of the ledger its turn. */
#include "edit/ledger_internal.h"

/*
 * Settled edits are kept for /edits, and for reads of versions that lack them. Those that did not
 * go well are what people look for, so they go last.
 */
static void forget_oldest(struct ledger *ledger, uint64_t now_us)
{
	while (ledger->settled_count &&
	       ledger->settled_bytes > ledger->context->settings.pending_bytes / 2) {
		struct list *from =
			list_empty(&ledger->applied) ? &ledger->failed : &ledger->applied;

		ledger_drop(ledger, list_first(from, struct noted, member), now_us);
	}
}

void ledger_poll(struct ledger *ledger)
{
	ledger->is_due = true;
}

bool ledger_is_due(const struct ledger *ledger)
{
	return ledger->is_due;
}

void ledger_run(struct ledger *ledger, uint64_t now_us)
{
	ledger->is_due = false;
	rosters_run(ledger, now_us);
	authorings_run(ledger, now_us);
	forget_oldest(ledger, now_us);
	reconcile_run(ledger, now_us);
	delivery_run(ledger, now_us);
	losers_run(ledger, now_us);
	rebase_run(ledger, now_us);
	journal_run(ledger, now_us);
}
