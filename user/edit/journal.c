#include <stdio.h>

#include "edit/ledger_internal.h"

/* What no client waits for is gathered for this long, to spare the disk. */
#define GATHER_US (200 * MILLISECOND_US)
#define RETRY_US (5 * SECOND_US)

void journal_job_free(struct journal_job *job)
{
	buffer_free(&job->changes);
	free(job);
}

static uint64_t put(struct ledger *ledger, enum journal_kind kind, struct bytes name,
                    struct bytes record)
{
	struct journal *journal = &ledger->journal;

	if (!ledger_is_durable(ledger) || (journal->is_restoring && record.size))
		return 0;
	put_varint(&journal->changes, 1 + name.size);
	put_u8(&journal->changes, (uint8_t)kind);
	put_bytes(&journal->changes, name);
	put_blob(&journal->changes, record);
	ledger->is_due = true;
	return journal->submitted + 1;
}

uint64_t journal_put_edit(struct ledger *ledger, const struct noted *noted, bool keeps)
{
	return put(ledger, JOURNAL_EDIT, BYTES(&noted->edit.id, EDIT_ID_BYTES),
	           keeps ? buffer_bytes(&noted->record) : LITERAL(""));
}

uint64_t journal_put_receipt(struct ledger *ledger, const struct kept_receipt *receipt, bool keeps)
{
	struct hash hash = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(&receipt->record));

	return put(ledger, JOURNAL_RECEIPT, BYTES(&hash, sizeof(hash)),
	           keeps ? buffer_bytes(&receipt->record) : LITERAL(""));
}

uint64_t journal_put_roster(struct ledger *ledger, const struct office *office)
{
	return put(ledger, JOURNAL_ROSTER, BYTES(&office->roster.origin, PUBLIC_KEY_BYTES),
	           buffer_bytes(&office->signed_roster));
}

static void put_rosters(struct ledger *ledger)
{
	for (size_t i = 0; i < MAX_ORIGINS; i++)
		if (ledger->offices[i].signed_roster.size)
			journal_put_roster(ledger, &ledger->offices[i]);
}

/* After a failure, the disk may lack anything. Deletions that were lost are made at the next start.
 */
static void put_all(struct ledger *ledger)
{
	struct list *lists[] = { &ledger->pending, &ledger->applied, &ledger->failed };
	uint64_t mark = ++ledger->marks;
	struct noted *noted;

	put_rosters(ledger);
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		list_for_each(noted, lists[i], member) {
			if (!noted->is_private)
				journal_put_edit(ledger, noted, true);
			if (noted->receipt && noted->receipt->mark != mark) {
				noted->receipt->mark = mark;
				journal_put_receipt(ledger, noted->receipt, true);
			}
		}
	}
	ledger->journal.has_lost_changes = false;
	ledger->journal.resave = ledger->journal.submitted + 1;
}

static void note_end(struct ledger *ledger, const char *error, uint64_t now_us)
{
	struct journal *journal = &ledger->journal;

	journal->ended++;
	ledger->is_due = true;
	if (*error && !*journal->error)
		context_log(ledger->context, "warning: edits are not being saved: %s", error);
	if (*error) {
		snprintf(journal->error, sizeof(journal->error), "%s", error);
		journal->last_failed = journal->ended;
		journal->has_lost_changes = true;
		journal->retry_us = now_us + RETRY_US;
	} else if (journal->ended == journal->resave) {
		if (*journal->error)
			context_log(ledger->context, "edits are being saved again");
		journal->error[0] = 0;
	}
}

void journal_on_done(struct ledger *ledger, struct journal_job *job, uint64_t now_us)
{
	note_end(ledger, job->error, now_us);
	journal_job_free(job);
}

/* False when memory has run out. */
static bool submit(struct ledger *ledger)
{
	struct journal *journal = &ledger->journal;
	struct journal_job *job = journal->changes.failed ? NULL : calloc(1, sizeof(*job));

	journal->submitted++;
	journal->due_us = NEVER;
	if (job) {
		job->changes = journal->changes;
		ledger->context->driver->journal(ledger->context->driver, job);
	} else {
		buffer_free(&journal->changes);
	}
	journal->changes = (struct buffer){ 0 };
	return job;
}

void journal_flush(struct ledger *ledger)
{
	if (ledger->journal.has_lost_changes)
		put_all(ledger);
	if (ledger->journal.changes.size)
		submit(ledger);
}

void journal_run(struct ledger *ledger, uint64_t now_us)
{
	struct journal *journal = &ledger->journal;

	if (journal->submitted != journal->ended)
		return;
	if (journal->has_lost_changes && now_us >= journal->retry_us) {
		put_all(ledger);
		journal->due_us = now_us;
	} else if (journal->changes.size || journal->changes.failed) {
		journal->due_us = MIN(journal->due_us, now_us + GATHER_US);
	}
	/* No neighbor takes an edit without the roster that lists its token. */
	if (now_us >= journal->due_us && journal->has_lost_changes)
		put_rosters(ledger);
	if (now_us >= journal->due_us && !submit(ledger))
		note_end(ledger, "out of memory", now_us);
	context_wake_at(ledger->context, journal->due_us);
	if (journal->has_lost_changes)
		context_wake_at(ledger->context, journal->retry_us);
}

bool journal_restore(struct ledger *ledger, struct bytes key, struct bytes record, uint64_t now_us)
{
	enum journal_kind kind = key.size ? key.data[0] : 0;
	struct noted *noted = NULL;
	bool is_sound = true;

	ledger->journal.is_restoring = true;
	if (kind == JOURNAL_ROSTER)
		is_sound = ledger_take_roster(ledger, record, now_us);
	else if (kind == JOURNAL_RECEIPT)
		is_sound = ledger_take_receipt(ledger, record, NULL, now_us);
	else if (kind == JOURNAL_EDIT)
		is_sound = ledger_add(ledger, record, SOURCE_DISK, &noted, now_us) != INTAKE_FORGED;
	if (noted)
		ledger_publish(ledger, noted, now_us);
	ledger->journal.is_restoring = false;
	return is_sound;
}

void journal_note_loss(struct ledger *ledger)
{
	ledger->journal.has_lost_changes = ledger->is_due = true;
}
