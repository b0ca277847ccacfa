/*
 * The ledger's records on the disk. The core gathers changes into a job, which the driver commits
 * as one transaction, off the event loop. One job is out at a time, so changes that come meanwhile
 * share the next commit.
 */
#pragma once

#include "base/buffer.h"
#include "base/list.h"

/* The first byte of a record's key. At a start, the driver gives the records back in this order. */
enum journal_kind {
	JOURNAL_ROSTER = 1,
	JOURNAL_EDIT = 2,
	JOURNAL_RECEIPT = 3,
};

struct journal_job {
	struct list member; /* the driver's */
	/* Pairs of blobs: a key, and the record to put under it, or an empty one to delete it. */
	struct buffer changes;
	char error[200]; /* the result; empty if all is durable */
};

struct ledger;

void journal_job_free(struct journal_job *job);

/* The rest is for drivers. */
/* Gives back a job, in the order of submission. The mesh's next deadline is then at once. */
void journal_on_done(struct ledger *ledger, struct journal_job *job, uint64_t now_us);
/* Gives back a saved record. False if it is damaged. */
bool journal_restore(struct ledger *ledger, struct bytes key, struct bytes record, uint64_t now_us);
/* The disk has lost its records, so all are written again. */
void journal_note_loss(struct ledger *ledger);
/* Submits the changes that are waiting, even if a job is out. For a stop. */
void journal_flush(struct ledger *ledger);
