/* HTTP/1.1 connections: parsing, keep-alive, pipelining, and the limits on all three. */
#include "api/session.h"

#include <strings.h>

#include "api/reply.h"

enum {
	CONGESTED_BYTES = 128 * KIB,
	HOST_MAX_BYTES = 262,
};

/* For a whole request to arrive, or for a reply to move at all. */
#define CLIENT_TIMEOUT_US (60 * SECOND_US)

static struct request *request_of(llhttp_t *parser)
{
	return &container_of(parser, struct session, parser)->request;
}

static int on_message_begin(llhttp_t *parser)
{
	struct request *request = request_of(parser);

	buffer_clear(&request->target);
	buffer_clear(&request->host);
	request->header_name_size = 0;
	request->secure = false;
	return 0;
}

static int on_url(llhttp_t *parser, const char *at, size_t size)
{
	struct buffer *target = &request_of(parser)->target;

	target->failed |= target->size + size > HTTP_MAX_TARGET_BYTES;
	put_bytes(target, BYTES(at, size));
	return target->failed ? -1 : 0;
}

static int on_header_field(llhttp_t *parser, const char *at, size_t size)
{
	struct request *request = request_of(parser);

	if (request->header_name_size + size <= sizeof(request->header_name))
		memcpy(request->header_name + request->header_name_size, at, size);
	request->header_name_size += size;
	return 0;
}

static bool header_is(const struct request *request, struct bytes name)
{
	return request->header_name_size == name.size &&
	       !strncasecmp(request->header_name, (const char *)name.data, name.size);
}

static int on_header_value(llhttp_t *parser, const char *at, size_t size)
{
	struct request *request = request_of(parser);

	if (header_is(request, LITERAL("host"))) {
		request->host.failed |= request->host.size + size > HOST_MAX_BYTES;
		put_bytes(&request->host, BYTES(at, size));
	} else if (header_is(request, LITERAL("x-forwarded-proto"))) {
		request->secure = bytes_equal(BYTES(at, size), LITERAL("https"));
	}
	return 0;
}

static int on_header_value_complete(llhttp_t *parser)
{
	request_of(parser)->header_name_size = 0;
	return 0;
}

/* No route takes a body. One that is announced is not read, so the connection cannot go on. */
static int on_headers_complete(llhttp_t *parser)
{
	struct request *request = request_of(parser);
	bool has_body = parser->content_length || parser->flags & F_TRANSFER_ENCODING;

	request->method = parser->method;
	request->is_http_1_0 = parser->http_major != 1 || !parser->http_minor;
	request->keep_alive = llhttp_should_keep_alive(parser) && !has_body;
	parser->upgrade = 0;
	return 1;
}

static int on_message_complete(llhttp_t *parser)
{
	return HPE_PAUSED;
}

static void session_free(struct session *session, uint64_t now_us)
{
	page_cancel(session, now_us);
	list_remove(&session->member);
	session->api->session_count--;
	buffer_free(&session->unread);
	buffer_free(&session->request.target);
	buffer_free(&session->request.host);
	buffer_free(&session->body);
	free(session);
}

static void session_close(struct session *session, bool linger, uint64_t now_us)
{
	session->stream->driver->close(session->stream, linger);
	session_free(session, now_us);
}

bool session_is_congested(const struct session *session)
{
	return session->stream->driver->backlog(session->stream) > CONGESTED_BYTES;
}

static void refuse(struct session *session, llhttp_errno_t error)
{
	struct request *request = &session->request;

	request->keep_alive = false;
	request->method = HTTP_GET;
	reply_begin(session);
	if (request->target.failed)
		reply_problem(session, 414, NULL, "The URL is longer than %d bytes.",
		              HTTP_MAX_TARGET_BYTES);
	else if (error == HPE_OK)
		reply_problem(session, 431, NULL, "The request's headers are longer than %d bytes.",
		              HTTP_MAX_HEAD_BYTES);
	else
		reply_problem(session, 400, NULL, "This is not a valid HTTP request: %s.",
		              llhttp_get_error_reason(&session->parser));
}

static bool can_take_request(const struct session *session)
{
	return !session->answering && !session->closing && !session_is_congested(session);
}

/* Answers requests for as long as none has to wait, and returns how many bytes that used. */
static size_t take_requests(struct session *session, struct bytes bytes, uint64_t now_us)
{
	struct request *request = &session->request;
	size_t used = 0;

	while (used < bytes.size && can_take_request(session)) {
		size_t size = MIN(bytes.size - used, HTTP_MAX_HEAD_BYTES - request->head_bytes);
		const char *start = (const char *)bytes.data + used;
		llhttp_errno_t error = llhttp_execute(&session->parser, start, size);

		if (error == HPE_PAUSED) {
			used += (size_t)(llhttp_get_error_pos(&session->parser) - start);
			llhttp_resume(&session->parser);
			request->head_bytes = 0;
			session->active_us = now_us;
			reply_begin(session);
			route_request(session, now_us);
			continue;
		}
		used += size;
		request->head_bytes += size;
		if (error != HPE_OK || request->head_bytes == HTTP_MAX_HEAD_BYTES)
			refuse(session, error);
	}
	return used;
}

/* Ends each entry: sends what was written, and files the session under what it now waits for. */
static void settle(struct session *session, uint64_t now_us)
{
	struct stream *stream = session->stream;

	stream->driver->flush(stream);
	if (!session->answering &&
	    (session->closing || (session->ended && !session->unread.size))) {
		session_close(session, true, now_us);
		return;
	}
	stream->driver->pause(stream, session->unread.size > HTTP_MAX_PIPELINED_BYTES);
	if (session->page.search)
		list_move_to_end(&session->api->working, &session->member);
	else if (session->active_us == now_us)
		list_move_to_end(&session->api->timed, &session->member);
}

void session_resume(struct session *session, uint64_t now_us)
{
	session->active_us = now_us;
	if (session->answering && !session->page.search)
		page_go_on(session, now_us);
	buffer_consume(&session->unread,
	               take_requests(session, buffer_bytes(&session->unread), now_us));
	if (!session->unread.size)
		buffer_free(&session->unread);
	settle(session, now_us);
}

static void on_bytes(void *owner, struct bytes bytes, uint64_t now_us)
{
	struct session *session = owner;
	size_t used = session->unread.size ? 0 : take_requests(session, bytes, now_us);

	if (used < bytes.size && !session->closing)
		put_bytes(&session->unread, BYTES(bytes.data + used, bytes.size - used));
	session->closing |= session->unread.failed;
	settle(session, now_us);
}

static void on_sent(void *owner, uint64_t now_us)
{
	session_resume(owner, now_us);
}

static void on_end(void *owner, uint64_t now_us)
{
	struct session *session = owner;

	session->ended = true;
	settle(session, now_us);
}

static void on_close(void *owner, const char *reason, uint64_t now_us)
{
	session_free(owner, now_us);
}

static const struct stream_handler handler = { on_bytes, on_sent, on_end, on_close };

void api_accept(struct api *api, struct stream *stream, uint64_t now_us)
{
	struct session *session;

	/* Idle and slow clients give way, so that they cannot keep the others out. */
	if (api->session_count >= api->host->max_connections && !list_empty(&api->timed))
		session_close(list_first(&api->timed, struct session, member), false, now_us);
	session = api->session_count < api->host->max_connections ? calloc(1, sizeof(*session))
	                                                          : NULL;
	if (!session) {
		api->counters.refused++;
		put_text(&stream->out, "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n"
		                       "Connection: close\r\nContent-Length: 0\r\n\r\n");
		stream->driver->close(stream, true);
		return;
	}
	session->api = api;
	session->stream = stream;
	session->active_us = now_us;
	llhttp_init(&session->parser, HTTP_REQUEST, &api->parsing);
	list_append(&api->timed, &session->member);
	api->session_count++;
	stream->handler = &handler;
	stream->owner = session;
}

struct api *api_new(struct mesh *mesh, const struct api_host *host)
{
	struct api *api = calloc(1, sizeof(*api));

	if (!api)
		return NULL;
	api->mesh = mesh;
	api->host = host;
	api->parsing = (llhttp_settings_t){ .on_message_begin = on_message_begin,
		                            .on_url = on_url,
		                            .on_header_field = on_header_field,
		                            .on_header_value = on_header_value,
		                            .on_header_value_complete = on_header_value_complete,
		                            .on_headers_complete = on_headers_complete,
		                            .on_message_complete = on_message_complete };
	list_init(&api->timed);
	list_init(&api->working);
	return api;
}

void api_free(struct api *api, uint64_t now_us)
{
	struct session *session;

	if (!api)
		return;
	list_for_each(session, &api->timed, member)
		session_close(session, false, now_us);
	list_for_each(session, &api->working, member)
		session_close(session, false, now_us);
	buffer_free(&api->spare_body);
	buffer_free(&api->scratch);
	free(api);
}

void api_on_time(struct api *api, uint64_t now_us)
{
	struct session *session;

	list_for_each(session, &api->timed, member) {
		if (now_us < session->active_us + CLIENT_TIMEOUT_US)
			return;
		session_close(session, false, now_us);
	}
}

uint64_t api_next_deadline_us(const struct api *api)
{
	return list_empty(&api->timed)
	               ? NEVER
	               : list_first(&api->timed, struct session, member)->active_us +
	                         CLIENT_TIMEOUT_US;
}
