/* HTTP/1.1 connections: keep-alive, pipelining, and the limits on both. */
#include "api/session.h"

#include "api/documents.h"
#include "api/join.h"
#include "api/reply.h"
#include "base/text.h"
#include "mesh/coverage.h"
#include "mesh/writes.h"

enum {
	CONGESTED_BYTES = 128 * KIB,
};

/* For a whole request to arrive, or for a reply to move at all. */
#define CLIENT_TIMEOUT_US (60 * SECOND_US)

static void stop_timing(struct session *session, uint64_t now_us)
{
	if (session->latencies)
		latency_observe(session->latencies, now_us - session->begun_us);
	session->latencies = NULL;
}

static void session_free(struct session *session, uint64_t now_us)
{
	stop_timing(session, now_us);
	coverage_free(session->coverage);
	page_cancel(session, now_us);
	if (session->write)
		write_cancel(session->write);
	list_remove(&session->member);
	list_remove(&session->in_yielded);
	session->api->session_count--;
	buffer_free(&session->unread);
	request_free(session);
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
	else if (request->too_large || (request->in_body && error == HPE_OK))
		reply_too_large(session);
	else if (request->body.failed)
		reply_problem(session, 503, NULL,
		              "Too many writes are on their way; try again shortly.");
	else if (error == HPE_OK)
		reply_problem(session, 431, NULL, "The request's headers are longer than %d bytes.",
		              HTTP_MAX_HEAD_BYTES);
	else
		reply_problem(session, 400, NULL, "This is not a valid HTTP request: %s.",
		              llhttp_get_error_reason(&session->parser));
	request_drop_body(session);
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
		size_t size = MIN(bytes.size - used, request->allowance);
		const char *start = (const char *)bytes.data + used;
		llhttp_errno_t error = llhttp_execute(&session->parser, start, size);

		if (error == HPE_PAUSED) {
			used += (size_t)(llhttp_get_error_pos(&session->parser) - start);
			llhttp_resume(&session->parser);
			request->allowance = HTTP_MAX_HEAD_BYTES;
			stop_timing(session, now_us);
			session->active_us = session->begun_us = now_us;
			reply_begin(session);
			route_request(session, now_us);
			request_drop_body(session);
			continue;
		}
		used += size;
		request->allowance -= size;
		if (error != HPE_OK || !request->allowance)
			refuse(session, error);
	}
	return used;
}

struct bytes session_decode(struct session *session, struct bytes text)
{
	buffer_clear(&session->api->scratch);
	if (text.size)
		put_url_decoded(&session->api->scratch, text, true);
	return buffer_bytes(&session->api->scratch);
}

void session_yield(struct session *session)
{
	list_append(&session->api->yielded, &session->in_yielded);
}

static bool waits_for_mesh(const struct session *session)
{
	return session->page.search || session->write || !list_empty(&session->in_yielded) ||
	       (session->page.join && session->page.join->waits);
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
	if (waits_for_mesh(session))
		list_move_to_end(&session->api->working, &session->member);
	else if (session->active_us == now_us)
		list_move_to_end(&session->api->timed, &session->member);
}

void session_resume(struct session *session, uint64_t now_us)
{
	session->active_us = now_us;
	if (session->answering && !waits_for_mesh(session))
		(session->page.join ? join_go_on : page_go_on)(session, now_us);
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
	struct session *session = owner;

	if (!session->stream->driver->backlog(session->stream))
		stop_timing(session, now_us);
	session_resume(session, now_us);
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
	session->request.allowance = HTTP_MAX_HEAD_BYTES;
	llhttp_init(&session->parser, HTTP_REQUEST, &request_parsing);
	list_init(&session->in_yielded);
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
	jobs_init(&api->jobs, mesh, host->relations);

	list_init(&api->timed);
	list_init(&api->working);
	list_init(&api->yielded);
	list_init(&api->covering);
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
	jobs_free(&api->jobs, now_us);
	buffer_free(&api->spare_body);
	buffer_free(&api->scratch);
	gzip_free(api->gzip);
	free(api);
}

void api_on_time(struct api *api, uint64_t now_us)
{
	struct session *session;

	if (jobs_on_time(&api->jobs, now_us))
		list_for_each(session, &api->working, member)
			join_poll(session);
	list_for_each(session, &api->covering, in_yielded)
		if (coverage_go_on(session, now_us))
			session_resume(session, now_us);
	if (!list_empty(&api->yielded))
		session_resume(
			container_of(list_take_first(&api->yielded), struct session, in_yielded),
			now_us);
	list_for_each(session, &api->timed, member) {
		if (now_us < session->active_us + CLIENT_TIMEOUT_US)
			return;
		session_close(session, false, now_us);
	}
}

uint64_t api_next_deadline_us(const struct api *api)
{
	uint64_t due_us = list_empty(&api->yielded) ? api->jobs.deadline_us : 0;

	if (!list_empty(&api->covering))
		due_us = MIN(
			due_us,
			list_first(&api->covering, struct session, in_yielded)->coverage->due_us);
	if (!list_empty(&api->timed))
		due_us = MIN(due_us, list_first(&api->timed, struct session, member)->active_us +
		                             CLIENT_TIMEOUT_US);
	return due_us;
}
