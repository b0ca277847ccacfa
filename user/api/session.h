/* One client's connection and the request that it is being answered, for the files in api/. */
#pragma once

#include "api/api.h"
#include "api/gzip.h"
#include "api/latency.h"
#include "api/page.h"
#include "api/request.h"
#include "base/list.h"

struct api_counters {
	uint64_t requests, refused;
	uint64_t pages, incomplete_pages;
	uint64_t features[PROVENANCES];
	uint64_t bytes_saved; /* of features that did not come from an origin */
	struct latencies latencies[OUTCOMES];
};

struct api {
	struct mesh *mesh;
	const struct api_host *host;

	struct list timed;    /* sessions that wait for their client, the longest first */
	struct list working;  /* those that wait for the mesh */
	struct list yielded;  /* those that have more to do, and have let the others go first */
	struct list covering; /* those that wait for the neighbors' coverage, the oldest first */
	unsigned session_count;
	size_t body_bytes; /* of the requests that are being read */
	struct api_counters counters;
	struct jobs jobs;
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
	struct buffer unread; /* requests that came before their turn */
	struct request request;
	struct buffer body;
	struct page page;
	struct write *write; /* while it waits for a verdict */
	struct coverage *coverage;
	struct list in_yielded; /* or in `covering` */
	uint64_t begun_us;
	struct latencies *latencies; /* where a page that is leaving will count */
	struct gzip_progress gzip;
	uint64_t tag;
	bool has_tag; /* the reply gets an ETag */
	bool compressed;
	bool answering; /* the reply is not all written */
	bool streaming; /* its head is, with no length */
	bool ended;     /* the client will send no more */
	bool closing;
};

/* Whether the client should read what it has been sent before it is sent more. */
bool session_is_congested(const struct session *session);

/* A parameter's text, in the scratch buffer. */
struct bytes session_decode(struct session *session, struct bytes text);

/* It will be resumed once the loop has had a turn. */
void session_yield(struct session *session);

/* Goes on after a wait. The session may be gone when this returns. */
void session_resume(struct session *session, uint64_t now_us);

/* router.c: starts the reply to `session->request`. */
void route_request(struct session *session, uint64_t now_us);
