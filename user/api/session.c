/* HTTP/1.1 connections: keep-alive, pipelining, and the limits on both. */
#include "api/session.h"

#include "api/reply.h"
#include "base/text.h"

enum {
	CONGESTED_BYTES = 128 * KIB,
};

static void stop_timing(struct session *session, uint64_t now_us)
{
	if (session->latencies)
		latency_observe(session->latencies, now_us - session->begun_us);
	session->latencies = NULL;
}

static void session_free(struct session *session, uint64_t now_us)
{
	stop_timing(session, now_us);
	if (session->task)
		session->task->cancel(session, now_us);
	budget_leave(session);
	list_remove(&session->member);
	list_remove(&session->in_queue);
	list_remove(&session->in_ended);
	session->api->session_count--;
	buffer_free(&session->unread);
	request_free(session);
	buffer_free(&session->body);
	free(session);
}

static size_t backlog_of(const struct session *session)
{
	return session->stream->driver->backlog(session->stream);
}

static bool owes_reply(const struct session *session)
{
	return session->answering || backlog_of(session);
}

void session_close(struct session *session, bool linger, uint64_t now_us)
{
	if (!linger && owes_reply(session))
		session->stream->driver->reset(session->stream);
	else
		session->stream->driver->close(session->stream, linger);
	session_free(session, now_us);
}

void session_shed(struct session *session, uint64_t now_us)
{
	session->api->budget.shed += owes_reply(session) || session->share.bytes;
	session_close(session, false, now_us);
}

bool session_is_congested(const struct session *session)
{
	size_t backlog = backlog_of(session);

	return backlog > CONGESTED_BYTES || (backlog && budget_is_tight(&session->api->budget));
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
	return !session->answering && !session->closing && session->wait != WAIT_ROOM &&
	       !session_is_congested(session);
}

/* Answers requests for as long as none has to wait, and returns how many bytes that used. */
static size_t take_requests(struct session *session, struct bytes bytes, uint64_t now_us)
{
	struct request *request = &session->request;
	size_t used = 0;

	while (used < bytes.size && can_take_request(session)) {
		size_t size = MIN(bytes.size - used, request->allowance);
		const char *start = (const char *)bytes.data + used;
		llhttp_errno_t error;

		if (budget_is_spent(&session->api->budget)) {
			budget_defer_request(session);
			break;
		}
		error = llhttp_execute(&session->parser, start, size);
		if (error == HPE_PAUSED) {
			used += (size_t)(llhttp_get_error_pos(&session->parser) - start);
			llhttp_resume(&session->parser);
			request->allowance = HTTP_MAX_HEAD_BYTES;
			stop_timing(session, now_us);
			session->active_us = session->begun_us = now_us;
			reply_begin(session);
			session->api->route(session, now_us);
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

void session_wait_for_callback(struct session *session)
{
	session->wait = WAIT_CALLBACK;
}

void session_wait_for_job(struct session *session)
{
	session->wait = WAIT_JOB;
}

void session_wait_polled(struct session *session, uint64_t due_us)
{
	session->wait = WAIT_POLLED;
	session->poll_due_us = due_us;
	list_append(&session->api->polled, &session->in_queue);
}

void session_yield(struct session *session)
{
	session->wait = WAIT_TURN;
	list_append(&session->api->yielded, &session->in_queue);
}

/* A reply that waits keeps only what it has written, not the spare room after it. */
static void trim_body(struct buffer *body)
{
	struct buffer trimmed = { 0 };

	if (body->failed || body->capacity <= 2 * body->size + KIB)
		return;
	if (body->size)
		put_bytes(&trimmed, buffer_bytes(body));
	buffer_free(body);
	*body = trimmed;
}

/*
 * The last step of handling any event: sends what was written, then closes the session if it is
 * finished, or else moves it to the list for what it now waits for.
 */
static void settle(struct session *session, uint64_t now_us)
{
	struct stream *stream = session->stream;
	size_t read_ahead;

	stream->driver->flush(stream);
	/* The session stays until its last reply has left, so that the budget still counts it. */
	if (!owes_reply(session) &&
	    (session->closing || (session->ended && !session->unread.size))) {
		session_close(session, true, now_us);
		return;
	}
	trim_body(&session->body);
	budget_settle(session, now_us);
	read_ahead = budget_is_tight(&session->api->budget) ? 0 : HTTP_MAX_PIPELINED_BYTES;
	stream->driver->pause(stream, session->unread.size > read_ahead && !session->closing);
	if (session->wait != WAIT_CLIENT)
		list_move_to_end(&session->api->working, &session->member);
	else if (session->active_us == now_us)
		list_move_to_end(&session->api->timed, &session->member);
}

/* Continues the reply in progress, and then any pipelined requests. */
static void resume(struct session *session, uint64_t now_us)
{
	session->active_us = now_us;
	if (session->task && session->wait == WAIT_CLIENT)
		session->task->resume(session, now_us);
	buffer_consume(&session->unread,
	               take_requests(session, buffer_bytes(&session->unread), now_us));
	if (!session->unread.size)
		buffer_free(&session->unread);
	settle(session, now_us);
}

void session_wake(struct session *session, uint64_t now_us)
{
	/* A callback may also come while the task has yielded; it then keeps its place. */
	if (session->wait == WAIT_CALLBACK)
		session->wait = WAIT_CLIENT;
	resume(session, now_us);
}

void session_dequeue(struct session *session, uint64_t now_us)
{
	list_remove(&session->in_queue);
	session->wait = WAIT_CLIENT;
	resume(session, now_us);
}

static void on_bytes(void *owner, struct bytes bytes, uint64_t now_us)
{
	struct session *session = owner;
	size_t used = session->unread.size ? 0 : take_requests(session, bytes, now_us);

	if (used < bytes.size && !session->closing)
		put_bytes(&session->unread, BYTES(bytes.data + used, bytes.size - used));
	session->closing |= session->unread.failed;
	if (session->request.body.size)
		budget_note_progress(session, now_us);
	settle(session, now_us);
}

static void on_sent(void *owner, uint64_t now_us)
{
	struct session *session = owner;

	budget_note_progress(session, now_us);
	if (!backlog_of(session))
		stop_timing(session, now_us);
	resume(session, now_us);
}

static void on_end(void *owner, uint64_t now_us)
{
	struct session *session = owner;

	session->ended = true;
	session->nudged_us = now_us;
	list_move_to_end(&session->api->ended, &session->in_ended);
	if (session->task && session->task->is_endless)
		session_close(session, false, now_us);
	else
		settle(session, now_us);
}

static void on_close(void *owner, const char *reason, uint64_t now_us)
{
	session_free(owner, now_us);
}

static const struct stream_handler handler = { on_bytes, on_sent, on_end, on_close };

bool session_open(struct api *api, struct stream *stream, uint64_t now_us)
{
	struct session *session = calloc(1, sizeof(*session));

	if (!session)
		return false;
	session->api = api;
	session->stream = stream;
	session->active_us = now_us;
	session->request.allowance = HTTP_MAX_HEAD_BYTES;
	llhttp_init(&session->parser, HTTP_REQUEST, &request_parsing);
	list_init(&session->in_queue);
	list_init(&session->in_ended);
	list_init(&session->share.in_holders);
	list_append(&api->timed, &session->member);
	api->session_count++;
	stream->handler = &handler;
	stream->owner = session;
	return true;
}
