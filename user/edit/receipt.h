/* A receipt is an origin's signed word on some field edits. It clears them wherever it goes. */
#pragma once

#include "edit/field_edit.h"
#include "tree/edit.h"

/* These values travel. */
enum edit_state {
	EDIT_PENDING = 0,
	EDIT_APPLIED = 1,
	/* Some or all of it lost, and is kept as a conflict. It may have been EDIT_APPLIED before.
	 */
	EDIT_CONFLICT = 2,
	EDIT_REJECTED = 3,
};

enum {
	RECEIPT_MAX_REASON_BYTES = 200
};

struct settlement {
	struct edit_id id;
	enum edit_state state; /* never EDIT_PENDING */
	/* What a client that is still waiting is told: VERDICT_DONE, or why not. */
	enum verdict_kind verdict;
	uint64_t version;    /* the first that has what was applied of it; 0 if nothing was */
	struct bytes reason; /* for people; may be empty. Borrowed. */
};

static inline const char *edit_state_name(enum edit_state state)
{
	return (const char *const[]){ "pending", "applied", "conflict", "rejected" }[state];
}

/* A receipt is signed_begin() with KIND_RECEIPT, these, and signed_end(). */
void settlement_put(struct buffer *out, const struct settlement *settlement);
/* Takes the next off what signed_open() gave. False at the end, and if it is malformed. */
bool settlement_read(struct reader *in, struct settlement *settlement);

/*
 * The calls to an origin that concern edits, by their first byte. Each reply starts with an enum
 * call_status, followed on success by what is said here, and otherwise by a reason for people.
 */
enum {
	/* Field edits follow as blobs, each after its ancestors. The reply is a receipt. */
	CALL_DELIVER = 17,
	/* A roster's serial follows, as a varint. The reply is a later roster, or nothing. */
	CALL_ROSTER = 18,
	/*
	 * A layer's tag follows, and as varints a cursor (0 at first) and a limit. The reply is the
	 * next cursor (0 at the end) and a JSON array of conflicts.
	 */
	CALL_CONFLICTS = 19,
	/*
	 * A cursor follows, as a varint (0 at first). The reply is the next cursor and, if any
	 * edits have lost since, a receipt for the latest of them.
	 */
	CALL_LOSERS = 20,
};

enum call_status {
	CALL_DONE = 0,
	CALL_FAILED = 1, /* an origin of the first release says this too */
	CALL_BUSY = 3,
	CALL_READ_ONLY = 4,
};
