/*
 * One memory budget for all clients' buffers: requests, unsent replies, and the driver's copies.
 *
 * Large replies may fill three quarters of it, and then wait for room. The rest is for small
 * replies and request bodies. While anything waits, stalled clients are shed: their connections are
 * reset. docs/limits.md has the rules as an operator sees them.
 */
#pragma once

#include "base/list.h"

struct api;
struct session;

/* Sessions that wait for room, in the order in which they are served. */
enum budget_queue {
	QUEUE_REQUESTS,   /* the whole budget is used, so a request has not been parsed */
	QUEUE_CONTINUING, /* a large reply that has had room before */
	QUEUE_STARTING,   /* one that has not */
	BUDGET_QUEUES,
};

struct budget {
	size_t used, limit;
	unsigned waiting;
	uint64_t shed;
	struct list queues[BUDGET_QUEUES]; /* by `in_queue`, the oldest first */
	struct list holders;               /* the sessions whose share is not empty */
	/*
	 * One feature or body may be larger than the budget. So one session at a time may hold such
	 * a thing, and its share does not count against the others. May be NULL.
	 */
	struct session *oversize;
	/*
	 * A search holds its batch outside these buffers, so only so many pages that may be large
	 * ask the mesh at once. The others wait in `askers`, by `in_queue`.
	 */
	unsigned asking, asker_count;
	struct list askers;
	uint64_t review_us; /* when to look for a stalled client again */
};

/* A session's part in the budget. */
struct share {
	struct list in_holders;
	size_t bytes;         /* as last measured, with `reserved` */
	size_t wanted;        /* what it waits for, in WAIT_ROOM */
	size_t reserved;      /* what it was given after that wait, until it writes */
	uint64_t progress_us; /* when the client last moved, or it became the client's move */
	uint64_t waited_us;   /* the sum of the waits for this client that it ended by moving */
	bool awaits_client;
	bool is_asking; /* it is counted in `asking` */
	bool admitted;  /* the current reply is large, and has had room */
};

void budget_init(struct budget *budget, size_t limit);

/* Whether room is short, so that replies should be written in small steps. */
bool budget_is_tight(const struct budget *budget);
/* How many sessions wait, for room or to ask the mesh. */
unsigned budget_waiting(const struct budget *budget);
/* Whether even small replies must wait. */
bool budget_is_spent(const struct budget *budget);

/* Whether `size` more bytes of reply may be written now. If not, call budget_wait(). */
bool budget_take(struct session *session, size_t size);
/* Puts the session in WAIT_ROOM. Its next budget_take() after that wait succeeds. */
void budget_wait(struct session *session, size_t size);
/* The same for a session that has a request to parse while the budget is used up. */
void budget_defer_request(struct session *session);
/* Whether a page that may be large may start a search that asks the mesh. */
bool budget_may_ask(const struct budget *budget);
/* Puts the session in WAIT_TO_ASK, until it may. */
void budget_wait_to_ask(struct session *session);
/* Such a search has begun to wait, or has ended. */
void budget_note_asking(struct session *session, bool is_asking);
/* Whether a request's body may grow by `size` bytes. Bodies do not wait. */
bool budget_take_for_body(struct session *session, size_t size);

/* The client has read some of its reply, or sent some of a body. */
void budget_note_progress(struct session *session, uint64_t now_us);
/* Measures what the session holds, at the end of an event. */
void budget_settle(struct session *session, uint64_t now_us);
/* The session is about to be freed. */
void budget_leave(struct session *session);

/* The session to close so that a new client can connect, or NULL if all are at work. */
struct session *budget_least_useful(const struct api *api, uint64_t now_us);

/* Sheds stalled clients, and resumes the sessions for which there is room. */
void budget_on_time(struct budget *budget, uint64_t now_us);
uint64_t budget_next_deadline_us(const struct budget *budget);
