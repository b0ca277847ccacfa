/* One client's connection and the request that it is being answered, for the files in api/. */
#pragma once

#include <llhttp.h>

#include "api/api.h"
#include "api/page.h"
#include "base/list.h"

struct api_counters {
	uint64_t requests, refused;
	uint64_t pages, incomplete_pages;
	uint64_t features[PROVENANCES];
};

struct api {
	struct mesh *mesh;
	const struct api_host *host;
	llhttp_settings_t parsing;
	struct list timed;   /* sessions that wait for their client, the longest first */
	struct list working; /* those that wait for the mesh */
	unsigned session_count;
	struct api_counters counters;
	struct buffer spare_body, scratch;
	uint64_t date_s;
	char date[40];
};

struct request {
	struct buffer target, host;
	struct bytes path, query; /* in `target`, still percent-encoded */
	char header_name[24];
	size_t header_name_size, head_bytes;
	uint8_t method;
	bool secure; /* a proxy in front says that the client used https */
	bool keep_alive, is_http_1_0;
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
	bool answering; /* the reply is not all written */
	bool streaming; /* its head is, with no length */
	bool ended;     /* the client will send no more */
	bool closing;
};

/* Whether the client should read what it has been sent before it is sent more. */
bool session_is_congested(const struct session *session);

/* Goes on after a wait. The session may be gone when this returns. */
void session_resume(struct session *session, uint64_t now_us);

/* router.c: starts the reply to `session->request`. */
void route_request(struct session *session, uint64_t now_us);
