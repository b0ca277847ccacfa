/*
 * The field edits that a gateway knows, pending or lately settled. The ledger saves them, shows
 * them over reads, reconciles them with its neighbors', and delivers them to their origins. See
 * docs/writing.md.
 */
#pragma once

#include "base/list.h"
#include "cache/catalog.h"
#include "edit/receipt.h"
#include "edit/roster.h"

struct calls;
struct ledger;
struct peers;
struct searches;

/* Whether the gateway has a disk for edits, and so can take them with no origin in reach. */
bool ledger_is_durable(const struct ledger *ledger);

/* rosters.c. A token's pointer is valid until the mesh next receives bytes. */
struct credential {
	const struct token *token; /* NULL if no roster lists it */
	uint32_t origin;           /* the tag of the one that does */
};

struct credential ledger_check_token(struct ledger *ledger, const struct signing_key *key);
/* NULL if that origin's roster does not list it. */
const struct token *ledger_find_token(const struct ledger *ledger, uint32_t origin,
                                      const struct public_key *key);
/* Whether the origin has any token that can write to the layer. */
bool ledger_has_writer(const struct ledger *ledger, const struct version *version);

/*
 * A token may be newer than the roster here. This asks the origins in reach, at most once a second,
 * and returns a ticket. Once ledger_is_refreshed(), the rosters are as new as they will get.
 */
uint64_t ledger_refresh_rosters(struct ledger *ledger, uint64_t now_us);
bool ledger_is_refreshed(const struct ledger *ledger, uint64_t ticket);

/* Adopts a signed roster if it is trusted and newer. False if it is not genuine. */
bool ledger_take_roster(struct ledger *ledger, struct bytes record, uint64_t now_us);

/* What /edits shows of one edit. Valid until the next call into the mesh. */
struct edit_report {
	const struct field_edit *edit;
	const char *author; /* NULL if no roster here lists its token */
	enum edit_state state;
	uint64_t version;
	struct bytes reason;
};

/* Visits the pending edits and then the settled ones, each the latest first, until it gets false.
 */
void ledger_each_edit(const struct ledger *ledger,
                      bool (*visit)(void *context, const struct edit_report *report),
                      void *context);

struct ledger_status {
	size_t pending, settled;
	uint64_t pending_bytes, limit_bytes;
	uint64_t taken, received, refused, delivered; /* counts of edits */
	uint64_t sync_bytes;                          /* of payloads sent to neighbors */
	const char *disk_error;                       /* empty unless saving fails */
	const char *delivery_error; /* empty unless an origin has refused a call */
};

void ledger_status(const struct ledger *ledger, struct ledger_status *status);

/* Neither function may call into the mesh, except to read. */
struct ledger_listener {
	struct list member;
	/* The patch of an edit's feature may have changed. `cause` has no author or reason. */
	void (*on_change)(struct ledger_listener *listener, const struct edit_report *cause);
	/* A newer roster has come, which may revoke a token. */
	void (*on_roster)(struct ledger_listener *listener);
};

/* Stop with list_remove(). */
void ledger_listen(struct ledger *ledger, struct ledger_listener *listener);

/* The rest is for user/mesh. ledger_new() returns NULL when out of memory. */
struct ledger *ledger_new(struct peers *peers, struct searches *searches, struct calls *calls);
void ledger_free(struct ledger *ledger);
/* Schedules a ledger_run(), as a timer may be due. */
void ledger_poll(struct ledger *ledger);
bool ledger_is_due(const struct ledger *ledger);
void ledger_run(struct ledger *ledger, uint64_t now_us);
