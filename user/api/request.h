/* Reads requests: the target, the few headers that matter, and the body of a write. */
#pragma once

#include <llhttp.h>

#include "base/buffer.h"
#include "edit/condition.h"

enum header {
	HEADER_HOST,
	HEADER_ACCEPT,
	HEADER_ACCEPT_ENCODING,
	HEADER_IF_NONE_MATCH,
	HEADER_FORWARDED_PROTO,
	HEADER_FORWARDED_HOST,
	HEADER_FORWARDED_PREFIX,
	HEADER_AUTHORIZATION,
	HEADER_EXPECT,
	HEADER_IF_MATCH,
	HEADER_CONTENT_CRS,
	HEADER_FORWARDED,
	HEADER_FORWARDED_FOR,
	HEADER_REAL_IP,
	HEADER_VIA,
	HEADER_ORIGIN,
	HEADER_IDEMPOTENCY_KEY,
	HEADER_LAST_EVENT_ID,
	HEADER_USER_AGENT,
	HEADERS,
};

struct request {
	struct buffer target;
	struct bytes path, query;       /* in `target`, still percent-encoded */
	struct buffer headers[HEADERS]; /* repeated ones are joined; `failed` if too long */
	struct buffer body; /* `failed` if it is too large, or there is no room for it now */
	size_t allowance;   /* how many more bytes it may take */
	char header_name[24];
	size_t header_name_size;
	enum header header; /* the one being read; HEADERS for any other */
	uint8_t method;
	bool keep_alive, is_http_1_0;
	bool in_body, too_large;
};

struct session;

/* For a parser that is part of a session. It pauses after each request. */
extern const llhttp_settings_t request_parsing;

static inline struct bytes request_header(const struct request *request, enum header header)
{
	return bytes_trim(buffer_bytes(&request->headers[header]));
}

/* What the client called this server. Behind several proxies, the first one's word counts. */
static inline struct bytes request_host(const struct request *request)
{
	struct bytes hosts = request_header(request, HEADER_FORWARDED_HOST);

	return hosts.size ? bytes_trim(bytes_split(&hosts, ','))
	                  : request_header(request, HEADER_HOST);
}

/* The path below which a proxy serves it, with no slash at the end. */
static inline struct bytes request_prefix(const struct request *request)
{
	struct bytes prefix = request_header(request, HEADER_FORWARDED_PREFIX);

	prefix.size -= prefix.size && prefix.data[prefix.size - 1] == '/';
	return prefix;
}

/* Turns a Basic password, or a user name that has none, into a bearer token. */
void request_read_password(struct request *request);
/* The bearer token in the Authorization header; empty if there is none. */
struct bytes request_token(const struct request *request);

static inline struct condition request_condition(const struct request *request)
{
	return (struct condition){ request_header(request, HEADER_IF_MATCH),
		                   request_header(request, HEADER_IF_NONE_MATCH) };
}

/* Once it is answered: frees long lists of ETags, so that an idle connection does not hold them. */
void request_trim(struct request *request);
void request_drop_body(struct session *session);
void request_free(struct session *session);
