/* GET /collections/{id}/conflicts: what has lost, and to what. Only the origin has the list. */
#include <stdio.h>

#include "api/reply.h"
#include "base/text.h"
#include "routes/members.h"
#include "routes/routes.h"

enum {
	DEFAULT_CONFLICTS = 100
};

struct inquiry {
	struct session *session;
	struct call *call; /* NULL once it has ended */
	uint32_t layer, limit;
	struct buffer reply; /* empty if no origin answered */
};

static void inquiry_free(struct inquiry *inquiry)
{
	if (inquiry->call)
		call_cancel(inquiry->call);
	buffer_free(&inquiry->reply);
	free(inquiry);
}

static void send_page(const struct inquiry *inquiry, uint64_t next, struct bytes conflicts)
{
	struct session *session = inquiry->session;
	char path[80];

	put_text(&session->body, "{\"conflicts\":");
	put_bytes(&session->body, conflicts);
	put_raw(&session->body, "links", "[");
	if (next) {
		snprintf(path, sizeof(path), "/conflicts?limit=%u&cursor=%llu", inquiry->limit,
		         (unsigned long long)next);
		reply_link(session, "next", TYPE_JSON, reply_layer_id(session, inquiry->layer),
		           path);
	}
	put_text(&session->body, "]}\n");
	reply_document(session, TYPE_JSON);
}

static void resume(struct session *session, uint64_t now_us)
{
	struct inquiry *inquiry = session->task_state;
	struct reader in = { buffer_bytes(&inquiry->reply) };
	enum call_status status = read_u8(&in);
	uint64_t next = status == CALL_DONE ? read_varint(&in, INT64_MAX) : 0;

	if (in.failed)
		reply_problem(session, 503, NULL,
		              "Only the origin has the list of conflicts, and none has answered. "
		              "/edits shows the edits that are known here.");
	else if (status == CALL_DONE)
		send_page(inquiry, next, in.rest);
	else if (in.rest.size > 1)
		reply_problem(session, 503, NULL, "The origin cannot list its conflicts: %.*s.",
		              (int)MIN(in.rest.size, 300), in.rest.data);
	else
		reply_problem(session, 503, NULL, "The origin is too old to list conflicts.");
	inquiry_free(inquiry);
}

static void cancel(struct session *session, uint64_t now_us)
{
	inquiry_free(session->task_state);
}

static const struct task inquiry_task = { .resume = resume, .cancel = cancel };

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct inquiry *inquiry = context;

	inquiry->call = NULL;
	if (result->answered)
		put_bytes(&inquiry->reply, result->reply);
	session_wake(inquiry->session, now_us);
}

static struct inquiry *inquire(struct session *session, const struct version *version,
                               uint64_t cursor, uint32_t limit, uint64_t now_us)
{
	struct inquiry *inquiry = malloc(sizeof(*inquiry));
	struct buffer request = { 0 };

	if (!inquiry)
		return NULL;
	*inquiry = (struct inquiry){ session, NULL, version->layer, limit };
	put_u8(&request, CALL_CONFLICTS);
	put_u32(&request, version->layer);
	put_varint(&request, cursor);
	put_varint(&request, limit);
	if (!request.failed)
		inquiry->call = call_start(mesh_calls(session->api->mesh), version->origin,
		                           buffer_bytes(&request), on_result, inquiry, now_us);
	buffer_free(&request);
	if (inquiry->call)
		return inquiry;
	free(inquiry);
	return NULL;
}

void conflicts_answer(struct session *session, const struct layer *layer,
                      const struct parameters *parameters, uint64_t now_us)
{
	struct inquiry *inquiry;
	uint64_t cursor = 0;

	if (parameters->cursor.data &&
	    (!parse_unsigned(parameters->cursor, &cursor) || cursor > INT64_MAX)) {
		reply_problem(session, 400, &LITERAL("cursor"),
		              "Parameter 'cursor' is not from a 'next' link of this list.");
		return;
	}
	inquiry = inquire(session, layer->versions[0], cursor,
	                  parameters->has_limit ? parameters->query.limit : DEFAULT_CONFLICTS,
	                  now_us);
	if (!inquiry) {
		reply_problem(session, 503, NULL,
		              "Too many of these are waiting; try again shortly.");
		return;
	}
	session->task = &inquiry_task;
	session->task_state = inquiry;
	session_wait_for_callback(session);
}
