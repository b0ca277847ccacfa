/* GET /collections/{id}/changes: a stream of server-sent events. See docs/changes.md. */
#include "changes/changes.h"
#include "api/criteria.h"
#include "api/reply.h"
#include "routes/routes.h"

enum {
	PART_BYTES = 16 * KIB,
	FRAMING_BYTES = 160, /* of one event, or the whole of a reset */
};

/* The second is for nginx, which would otherwise hold events back until it had a buffer full. */
#define STREAM_HEADERS "Cache-Control: no-store, no-transform\r\nX-Accel-Buffering: no\r\n"

struct event_stream {
	struct subscriber subscriber;
	struct session *session;
	/* With --require-token: whose it is. The origin is 0 without. */
	uint32_t origin;
	struct public_key token;
};

static void cancel(struct session *session, uint64_t now_us)
{
	struct event_stream *stream = session->task_state;

	changes_unsubscribe(&stream->subscriber, now_us);
	free(stream);
}

static bool may_go_on(const struct event_stream *stream)
{
	const struct token *token = ledger_find_token(mesh_ledger(stream->session->api->mesh),
	                                              stream->origin, &stream->token);

	return !stream->origin || (token && !token->is_revoked);
}

/* A line end in the data would let the feature's author forge events. JSON needs none. */
static void put_feature(struct buffer *body, const struct event *event)
{
	size_t start = body->size;

	put_bytes(body, BYTES(event->feature.data, event->feature.size - 1));
	for (size_t i = start; i < body->size; i++)
		if (body->data[i] == '\n' || body->data[i] == '\r')
			body->data[i] = ' ';
	put_text(body, event->is_pending ? ",\"pending\":true}" : "}");
}

static void put_event(struct event_stream *stream, const struct event *event)
{
	static const char *const names[] = { [EVENT_ENTER] = "enter",
		                             [EVENT_UPDATE] = "update",
		                             [EVENT_EXIT] = "exit",
		                             [EVENT_RESET] = "reset" };
	struct buffer *body = &stream->session->body;

	subscriber_pass(&stream->subscriber, event);
	put_format(body, "event: %s\nid: ", names[event->kind]);
	subscriber_put_id(&stream->subscriber, body);
	put_text(body, "\ndata: ");
	if (event->kind == EVENT_RESET)
		put_text(body, "{\"detail\":\"Changes may have been missed; read the features "
		               "again.\"}");
	else
		put_feature(body, event);
	put_text(body, "\n\n");
}

static void send_part(struct session *session)
{
	reply_part(session, TYPE_EVENTS, STREAM_HEADERS);
}

/*
 * With nothing to send, the session waits for a callback, and so is not timed out. With a client
 * that is behind, it waits for that client, and is timed out or shed like any other reply.
 */
static void send_events(struct session *session)
{
	struct event_stream *stream = session->task_state;

	while (session->wait == WAIT_CLIENT && !session_is_congested(session)) {
		struct event event = subscriber_peek(&stream->subscriber);

		if (!event.kind)
			session_wait_for_callback(session);
		else if (budget_take(session, event.feature.size + FRAMING_BYTES))
			put_event(stream, &event);
		else
			budget_wait(session, event.feature.size + FRAMING_BYTES);
		if (session->body.size >= PART_BYTES)
			send_part(session);
	}
	send_part(session);
	buffer_free(&session->body);
}

static void resume(struct session *session, uint64_t now_us)
{
	struct event_stream *stream = session->task_state;

	if (!may_go_on(stream)) {
		cancel(session, now_us);
		reply_end(session, 200, TYPE_EVENTS, "");
		return;
	}
	if (!subscriber_peek(&stream->subscriber).kind && !session_is_congested(session))
		put_text(&session->body, ": keep-alive\n\n");
	send_events(session);
}

static void on_ready(struct subscriber *subscriber, uint64_t now_us)
{
	struct session *session =
		container_of(subscriber, struct event_stream, subscriber)->session;

	/* Waking it from another wait would restart the timeout of a client that does not read. */
	if (session->wait == WAIT_CALLBACK)
		session_wake(session, now_us);
}

static const struct task stream_task = { resume, cancel, .is_endless = true };

/* Some connections are left for other requests, since a subscriber is never closed for one. */
static unsigned most_subscribers(const struct api *api)
{
	return MIN(api->host->max_connections - api->host->max_connections / 8,
	           (unsigned)MAX_SUBSCRIBERS);
}

/* On failure it has sent a problem. */
static bool read_subscription(struct session *session, const struct version *version,
                              const struct parameters *parameters,
                              struct subscription *subscription)
{
	const struct request *request = &session->request;
	struct filter_error error;

	*subscription =
		(struct subscription){ version->layer, parameters->query,
		                       .last_id = request->headers[HEADER_LAST_EVENT_ID].failed
		                                          ? LITERAL("too long")
		                                          : request_header(request,
		                                                           HEADER_LAST_EVENT_ID) };
	if (parameters->query.has_near && parameters->query.until == NEVER) {
		reply_problem(session, 400, &LITERAL("near"),
		              "Parameter 'near' needs radius=METRES here.");
		return false;
	}
	if (!criteria_compile(session, &version->description, parameters,
	                      &subscription->filter_text))
		return false;
	if (!subscription->filter_text.size)
		return true;
	subscription->filter =
		filter_parse(subscription->filter_text, &version->description, &error);
	if (!subscription->filter)
		reply_bad_filter(session, "filter", &error);
	return subscription->filter;
}

/* NULL after sending a problem. It takes over the subscription's filter. */
static struct event_stream *subscribe(struct session *session,
                                      const struct subscription *subscription, uint64_t now_us)
{
	struct api *api = session->api;
	bool is_full = changes_subscribers(api->changes) >= most_subscribers(api);
	struct event_stream *stream = is_full ? NULL : calloc(1, sizeof(*stream));

	if (!stream)
		filter_free(subscription->filter);
	else if (changes_subscribe(api->changes, &stream->subscriber, subscription, now_us))
		return stream;
	free(stream);
	if (is_full)
		reply_problem(session, 503, NULL,
		              "There are %u subscribers here already, which is the most.",
		              most_subscribers(api));
	else
		reply_problem(session, 503, NULL, "There is no room for another geofence here.");
	return NULL;
}

static void open_stream(struct session *session, struct event_stream *stream)
{
	session->task = &stream_task;
	session->task_state = stream;
	/* Nothing can follow this reply, so any further requests are dropped. */
	session->request.keep_alive = false;
	session->closing = true;
	/* An idle stream must hold none of the budget. With no Accept-Encoding there is no gzip. */
	request_free(session);
	put_text(&session->body, "retry: 1000\n");
	/* A client that is due a reset must not get a good id before it. */
	if (subscriber_peek(&stream->subscriber).kind != EVENT_RESET) {
		put_text(&session->body, "id: ");
		subscriber_put_id(&stream->subscriber, &session->body);
		put_u8(&session->body, '\n');
	}
	put_u8(&session->body, '\n');
	send_part(session);
	send_events(session);
}

void stream_changes(struct session *session, const struct layer *layer,
                    const struct parameters *parameters, uint64_t now_us)
{
	struct subscription subscription;
	struct event_stream *stream;

	if (!read_subscription(session, layer->versions[0], parameters, &subscription))
		return;
	if (session->request.method == HTTP_HEAD) {
		filter_free(subscription.filter);
		send_part(session);
		reply_end(session, 200, TYPE_EVENTS, "");
		return;
	}
	stream = subscribe(session, &subscription, now_us);
	if (!stream)
		return;
	stream->subscriber.on_ready = on_ready;
	stream->session = session;
	if (session->reader.token) {
		stream->origin = session->reader.origin;
		stream->token = session->reader.token->key;
	}
	open_stream(session, stream);
}
