/* One client's connection and the request that it is being answered, for the files in api/. */
#pragma once

#include "api/api.h"
#include "api/budget.h"
#include "api/latency.h"
#include "api/page.h"
#include "api/request.h"
#include "base/list.h"
#include "http/gzip.h"

/* How long a whole request may take to arrive, or a client may go without reading its reply. */
#define CLIENT_TIMEOUT_US (60 * SECOND_US)

struct api_counters {
	uint64_t requests, refused;
	uint64_t pages, incomplete_pages;
	uint64_t features[PROVENANCES];
	uint64_t bytes_saved; /* of features that did not come from an origin */
	struct latencies latencies[OUTCOMES];
};

/*
 * What a session needs from a request that is not answered at once, such as a page or a write. The
 * route's handler sets `session->task`, and reply_end() clears it. A task that ends its reply frees
 * its own state.
 */
struct task {
	/*
	 * Writes more of the reply, after a wait or when the client has read some. May be NULL if
	 * the task's only wait is for a callback that ends the reply.
	 */
	void (*resume)(struct session *session, uint64_t now_us);
	/* The connection is closing before the reply has ended: stops the work and frees it. */
	void (*cancel)(struct session *session, uint64_t now_us);
	/* Whether a WAIT_JOB or a WAIT_POLLED is over. NULL if the task uses neither. */
	bool (*is_ready)(const struct session *session, uint64_t now_us);
	/* The reply has no end, so a client that stops sending is taken to have gone. */
	bool is_endless;
};

/* What must happen before a session's task is resumed. */
enum session_wait {
	WAIT_CLIENT,   /* the client reads or sends; only this wait counts toward its timeout */
	WAIT_CALLBACK, /* the task calls session_wake() */
	WAIT_JOB,      /* is_ready() is true; it is asked whenever one of `api->jobs` ends */
	WAIT_POLLED,   /* is_ready() is true; it is asked on every turn of the event loop */
	WAIT_TURN,     /* the event loop has served the other clients */
	WAIT_ROOM,     /* the memory budget has room for it */
	WAIT_TO_ASK,   /* the memory budget allows another search */
};

enum reply_format {
	FORMAT_ONLY, /* the route has just one */
	FORMAT_JSON,
	FORMAT_HTML,
};

struct api {
	struct mesh *mesh;
	const struct api_host *host;
	route_fn *route;

	/* Every session is in one of these two, by `member`. */
	struct list timed;   /* in WAIT_CLIENT, the longest idle first */
	struct list working; /* in any other wait */
	/* Some of the working ones are also in one of these, by `in_queue`, the oldest first. */
	struct list yielded;  /* in WAIT_TURN */
	struct list polled;   /* in WAIT_POLLED */
	struct list ended;    /* those whose client will send no more, by `in_ended` */
	struct budget budget; /* it has the queues of those in WAIT_ROOM */
	unsigned session_count;
	size_t body_bytes; /* of the requests that are being read */
	struct api_counters counters;
	struct jobs jobs;
	struct changes *changes;
	unsigned traversals;
	struct buffer spare_body, scratch;
	struct gzip *gzip;
	uint64_t date_s;
	char date[40];
};

struct session {
	struct api *api;
	struct stream *stream;
	struct list member;
	uint64_t active_us;
	llhttp_t parser;
	struct buffer unread; /* pipelined requests that have not been parsed yet */
	struct request request;
	/* With --require-token: whose request it is. Valid only while the request is routed. */
	struct credential reader;
	uint64_t roster_ticket; /* not 0 once it has waited for a newer roster */
	struct buffer body;
	const struct task *task; /* NULL unless a reply is in progress */
	void *task_state;        /* for the task's own use */
	struct page page;        /* held inline, so that a cache hit need not allocate it */
	enum session_wait wait;
	uint64_t poll_due_us;
	struct list in_queue;
	struct list in_ended;
	unsigned nudges; /* sent since the last part of a reply; see api/nudges.h */
	uint64_t nudged_us;
	struct share share;
	uint64_t begun_us;
	struct latencies *latencies; /* the histogram for the page being sent, or NULL */
	struct gzip_progress gzip;
	enum reply_format format;
	uint64_t tag;
	bool has_tag;          /* the reply gets an ETag */
	bool links_queryables; /* if it is a 200, it gets a Link header for `page.layer` */
	bool compressed;
	bool answering; /* the reply is not all written */
	bool streaming; /* its head has been sent, with no Content-Length */
	bool ended;     /* the client will send no more */
	bool closing;
};

/* Takes over the stream. False when memory has run out. */
bool session_open(struct api *api, struct stream *stream, uint64_t now_us);
/*
 * Cancels its task and frees it. With `linger`, what has been written is still sent. Without,
 * a reply that is cut short ends in a reset, since an HTTP/1.0 client takes a close for its end.
 */
void session_close(struct session *session, bool linger, uint64_t now_us);
/* Closes it to make room for others, and counts that unless it was idle. */
void session_shed(struct session *session, uint64_t now_us);

static inline bool session_may_read(const struct session *session, uint32_t origin, uint32_t layer)
{
	return !session->reader.token ||
	       (session->reader.origin == origin && token_covers(session->reader.token, layer));
}

/* Whether the client should read what it has been sent before it is sent more. */
bool session_is_congested(const struct session *session);

/* Percent-decodes a parameter into the API's scratch buffer, which the next call overwrites. */
struct bytes session_decode(struct session *session, struct bytes text);

/* A task calls one of these four before it returns, unless it waits only for its client. */
void session_wait_for_callback(struct session *session);
void session_wait_for_job(struct session *session);
/* The event loop will have a turn at `due_us`, and is_ready() must be true by then. */
void session_wait_polled(struct session *session, uint64_t due_us);
void session_yield(struct session *session);

/* Ends a WAIT_CALLBACK, and resumes the task. The session may be freed before this returns. */
void session_wake(struct session *session, uint64_t now_us);
/* The same for a wait in a queue: WAIT_POLLED and those after it. */
void session_dequeue(struct session *session, uint64_t now_us);
