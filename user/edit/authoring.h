/*
 * Turns a client's request into a field edit: checks the token, finds the feature as it is now,
 * signs the change, saves it, and waits a little for the origin's word.
 */
#pragma once

#include "edit/condition.h"
#include "edit/ledger.h"

enum authoring_kind {
	AUTHORING_CREATE,
	AUTHORING_REPLACE,
	AUTHORING_PATCH,
	AUTHORING_DELETE,
};

enum authored_outcome {
	AUTHORED_APPLIED,
	AUTHORED_PENDING, /* it is on this gateway's disk */
	/* After any other, the edit does not exist, or was not applied. */
	AUTHORED_INVALID,
	AUTHORED_UNAUTHORIZED,
	AUTHORED_FORBIDDEN,
	AUTHORED_ABSENT,
	AUTHORED_TAKEN,
	AUTHORED_CHANGED,
	AUTHORED_TOO_LARGE,
	AUTHORED_KEY_REUSED,
	AUTHORED_TOKEN_FULL,
	AUTHORED_NO_ROOM,
	AUTHORED_UNAVAILABLE, /* its detail says if the origin may have applied it after all */
	AUTHORED_OUTCOMES,
};

struct authored {
	enum authored_outcome outcome;
	const char *detail; /* for a refusal */
	/* For the first two outcomes */
	struct edit_id edit;
	struct bytes feature; /* its id, as JSON text */
};

struct authoring_request {
	uint32_t layer; /* its tag */
	enum authoring_kind kind;
	struct signing_key token;
	struct bytes name; /* the feature's id as a JSON string; empty for a creation */
	struct bytes body;
	struct bytes idempotency_key; /* may be empty */
	struct condition condition;   /* on the feature's fingerprint; none for a creation */
	void (*on_done)(void *context, const struct authored *authored, uint64_t now_us);
	void *context;
};

struct authoring;

/* Copies the request. `on_done` is never called before this returns. NULL past MAX_AUTHORINGS. */
struct authoring *authoring_start(struct ledger *ledger, const struct authoring_request *request,
                                  uint64_t now_us);
/* `on_done` will not be called. The edit may still be made. */
void authoring_cancel(struct authoring *authoring);
