/* The state of the ledger, shared by the files that work on it. */
#pragma once

#include "edit/journal.h"
#include "edit/ledger.h"
#include "peers/peers.h"
#include "search/calls.h"
#include "search/overlay.h"

/* A receipt is kept while some edit here relies on it, to clear that edit at other gateways. */
struct kept_receipt {
	struct buffer record;
	unsigned references;
	uint64_t mark; /* the last pass over the receipts that has dealt with it */
};

/* The edits of one feature. */
struct edited {
	uint64_t key;
	uint32_t layer;
	struct list edits;    /* by depth, then id, so in the same order at every gateway */
	struct list in_queue; /* to be rebased */
	/* The feature in a later version than its edits' authors saw; see rebase.c. */
	struct buffer base;
	uint64_t base_version; /* 0 if there is no such base; an empty one is a proven absence */
	uint64_t tried_version;
};

struct noted {
	struct list member; /* in `pending`, `applied` or `failed`, by arrival */
	struct list in_feature;
	struct edited *feature;
	struct buffer record;
	struct field_edit edit;
	/* `state` is EDIT_PENDING until there is a receipt, which `reason` then points into. */
	struct settlement settlement;
	struct kept_receipt *receipt;
	/* A client's edit is neither shown nor spread until it is on the disk, or is settled. */
	bool is_private;

	/* delivery.c */
	bool is_awaited; /* a client is waiting for the origin's word */
	uint64_t arrived_us, retry_us;
	uint64_t batch; /* the last that it was in */
	unsigned tries;
};

struct losers {
	struct call *call;
	uint64_t cursor;   /* see CALL_LOSERS */
	uint64_t versions; /* the sum of the layers' versions when it last asked; 0 to ask again */
	uint64_t next_us;
};

/* One trusted origin, as the ledger knows it. */
struct office {
	struct ledger *ledger;
	uint32_t origin;
	struct buffer signed_roster;
	struct roster roster;
	struct call *roster_call;
	uint64_t roster_due_us;

	/* delivery.c */
	struct call *call;
	uint64_t batch, failed_batch;
	size_t batch_bytes;
	unsigned failures;
	bool has_route, is_front;
	uint64_t due_us, moved_us;
	bool is_cut;
	uint64_t mended_us;       /* when a route last came back while edits were pending */
	enum call_status refusal; /* of the last call; CALL_DONE too if it got no answer */

	struct losers losers;
};

struct journal {
	struct buffer changes;
	uint64_t due_us;
	uint64_t submitted, ended, last_failed; /* jobs, counted from 1 */
	bool has_lost_changes;
	uint64_t retry_us;
	uint64_t resave; /* the job that writes everything again */
	bool is_restoring;
	char error[200];
};

/* A token that has lately been shown, so that each request need not derive its public key. */
struct token_memo {
	struct signing_key secret;
	struct public_key key;
	bool is_used;
};

struct ledger {
	struct context *context;
	struct peers *peers;
	struct catalog *catalog;
	struct searches *searches;
	struct calls *calls;
	struct overlay *overlay;
	size_t link_offset;
	bool is_due;

	struct table by_id, by_feature, bytes_by_token;
	struct list pending, applied, failed;
	VECTOR(struct edit_id) sorted; /* of the pending edits that are not private */
	size_t settled_count;
	uint64_t pending_bytes, settled_bytes;
	uint64_t marks;
	struct list listeners, authorings;
	unsigned authoring_count;
	const struct link *last_sender; /* while an edit from it is being published */
	struct ledger_status counts;

	struct office offices[MAX_ORIGINS];
	char delivery_error[200];
	struct journal journal;

	/* rosters.c */
	struct token_memo memos[16];
	uint64_t refreshes_wanted, refreshes_begun, refreshes_ended, refreshed_us;

	/* rebase.c */
	struct list to_rebase;
	struct search *rebasing;
	uint64_t rebasing_key, rebasing_version;
	uint32_t rebased_digest;
};

static inline bool noted_is_pending(const struct noted *noted)
{
	return noted->settlement.state == EDIT_PENDING;
}

/* ledger.c */
enum intake {
	INTAKE_ADDED,
	INTAKE_KNOWN,
	INTAKE_FORGED, /* malformed, or not signed by its author */
	INTAKE_UNAUTHORIZED,
	INTAKE_TOKEN_FULL,
	INTAKE_FULL,
};

enum edit_source {
	SOURCE_CLIENT, /* made and checked here */
	SOURCE_NEIGHBOR,
	SOURCE_DISK, /* it has been acknowledged, so no limit or right can turn it away */
};

/* Copies a signed edit. It is private until ledger_publish(). */
enum intake ledger_add(struct ledger *ledger, struct bytes record, enum edit_source source,
                       struct noted **noted, uint64_t now_us);
void ledger_publish(struct ledger *ledger, struct noted *noted, uint64_t now_us);
void ledger_drop(struct ledger *ledger, struct noted *noted, uint64_t now_us);
struct noted *ledger_find(const struct ledger *ledger, const struct edit_id *id);
/* The index in `sorted` of the first id that is not below this one. */
size_t ledger_position(const struct ledger *ledger, const struct edit_id *id);
/* Settles the edits that a receipt names, and passes it on. False if it is not genuine. */
bool ledger_take_receipt(struct ledger *ledger, struct bytes record, const struct link *from,
                         uint64_t now_us);
struct office *ledger_office(const struct ledger *ledger, uint32_t origin);
const struct token *ledger_author(const struct ledger *ledger, const struct field_edit *edit);

/* shown.c: what reads show of a feature */
/* Whether an edit is pending, and may yet be applied. */
bool noted_may_apply(const struct ledger *ledger, const struct noted *noted);
/*
 * Works out the feature's patch again. `cause` is the edit that has come, gone or been settled.
 */
void shown_update(struct ledger *ledger, struct edited *feature, const struct noted *cause,
                  uint64_t now_us);

/* rebase.c */
void rebase_consider(struct ledger *ledger, struct edited *feature);
void rebase_run(struct ledger *ledger, uint64_t now_us);

/* journal.c. Each returns the number of the job that will make the change durable. */
uint64_t journal_put_edit(struct ledger *ledger, const struct noted *noted, bool keeps);
uint64_t journal_put_receipt(struct ledger *ledger, const struct kept_receipt *receipt, bool keeps);
uint64_t journal_put_roster(struct ledger *ledger, const struct office *office);
void journal_run(struct ledger *ledger, uint64_t now_us);

/* rosters.c */
void rosters_greet(struct ledger *ledger, struct link *link, uint64_t now_us);
/* Sends the rosters that are newer than those that the other side has listed. */
bool rosters_take_list(struct ledger *ledger, struct link *link, struct reader *in,
                       uint64_t now_us);
bool rosters_take_roster(void *owner, struct link *link, struct reader *in, uint64_t now_us);
void rosters_run(struct ledger *ledger, uint64_t now_us);

/* reconcile.c */
extern const struct link_hooks reconcile_hooks;
/* Tells the neighbors of a new pending edit, at the next ledger_run(). */
void reconcile_offer(struct ledger *ledger, const struct noted *noted);
void reconcile_pass_on(struct ledger *ledger, struct bytes receipt, const struct link *from,
                       uint64_t now_us);
void reconcile_run(struct ledger *ledger, uint64_t now_us);

/* delivery.c */
void delivery_note(struct ledger *ledger, const struct noted *noted, uint64_t now_us);
void delivery_run(struct ledger *ledger, uint64_t now_us);
bool delivery_is_at_front(const struct office *office, uint64_t now_us);

/* losers.c */
void losers_run(struct ledger *ledger, uint64_t now_us);

/* authoring.c */
void authorings_run(struct ledger *ledger, uint64_t now_us);
void authorings_free(struct ledger *ledger);
