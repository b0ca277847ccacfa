/*
 * Tells subscribers when a feature enters, changes in or leaves a geofence: an area of a layer, a
 * filter, or both. Changes come from new versions and from pending edits. See docs/changes.md.
 */
#pragma once

#include "base/list.h"
#include "tree/description.h"
#include "tree/query.h"

/* A subscriber is woken at least this often, so that it can show that it is alive. */
#define KEEP_ALIVE_US (15 * SECOND_US)

struct changes;
struct filter;
struct geofence;
struct ledger;
struct peers;
struct searches;

struct subscriber {
	/* Called from changes_on_time(), if there may be events or a token may be revoked. */
	void (*on_ready)(struct subscriber *subscriber, uint64_t now_us);

	/* The rest is private. */
	struct geofence *geofence;
	struct list in_geofence, in_queue;
	uint64_t passed; /* the number of the last change that it has dealt with */
	uint64_t woken_us;
	bool is_lost; /* it asked to resume from an id that is not known */
};

struct subscription {
	uint32_t layer;        /* must be in the catalog */
	struct query area;     /* only its window, place and `until` count; a place needs `until` */
	struct filter *filter; /* may be NULL; changes_subscribe() takes it over, even on failure */
	struct bytes filter_text;
	struct bytes last_id; /* of the last event that the client got; empty for a new client */
};

/* False when geofences take all the room that they may, or memory has run out. */
bool changes_subscribe(struct changes *changes, struct subscriber *subscriber,
                       const struct subscription *subscription, uint64_t now_us);
/* Its geofence is still watched for a while, so that the client can resume. */
void changes_unsubscribe(struct subscriber *subscriber, uint64_t now_us);
unsigned changes_subscribers(const struct changes *changes);

enum event_kind {
	EVENT_NONE,
	EVENT_ENTER,
	EVENT_UPDATE,
	EVENT_EXIT,
	EVENT_RESET, /* events were missed, so the client must read the features again */
};

/* Valid until the next call into the mesh or into this file. */
struct event {
	enum event_kind kind;
	uint64_t number;
	struct bytes feature; /* for a deleted one, its last state; empty for a reset */
	bool is_pending;
};

/* The next event. It stays the next until subscriber_pass() is called with it. */
struct event subscriber_peek(struct subscriber *subscriber);
void subscriber_pass(struct subscriber *subscriber, const struct event *event);
/* Appends the id from which a client can resume, if it has got all that has been passed. */
void subscriber_put_id(const struct subscriber *subscriber, struct buffer *out);

/* NULL when out of memory. Unsubscribe everyone before freeing it, and free it before the mesh. */
struct changes *changes_new(struct peers *peers, struct searches *searches, struct ledger *ledger);
void changes_free(struct changes *changes, uint64_t now_us);

void changes_on_time(struct changes *changes, uint64_t now_us);
uint64_t changes_next_deadline_us(const struct changes *changes);
