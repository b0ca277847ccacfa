#include "api/editing.h"

#include <stdio.h>

#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "edit/writes.h"

#define PREFLIGHT                                                                                  \
	"Access-Control-Allow-Methods: " READING_METHODS ", POST, PUT, DELETE\r\n"                 \
	"Access-Control-Allow-Headers: *, Authorization\r\nAccess-Control-Max-Age: 86400\r\n"

bool editing_is_possible(struct session *session, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;

	vector_for_each(layer, &mesh_catalog(mesh)->layers)
		if (writes_outlook(mesh_writes(mesh), layer->versions[0]->origin, now_us) ==
		    VERDICT_DONE)
			return true;
	return false;
}

static void refuse_method(struct session *session, const char *allow, const char *detail)
{
	reply_open_problem(session, 405, detail);
	reply_close_problem(session, 405, allow);
}

static void reply_done(struct session *session, const struct verdict *verdict)
{
	const struct request *request = &session->request;
	struct bytes id = bytes_of(verdict->text);
	struct buffer headers;

	if (request->method != HTTP_POST) {
		reply_end(session, 204, NULL, "");
		return;
	}
	put_text(&session->body, "Location: ");
	reply_base_url(session);
	put_text(&session->body, "/collections/");
	put_url_encoded(&session->body, bytes_of(reply_layer_id(session, session->page.layer)));
	put_text(&session->body, "/items/");
	put_url_encoded(&session->body,
	                verdict->text[0] == '"' ? json_unquote(id, &session->api->scratch) : id);
	put_bytes(&session->body, BYTES("\r\n", 3));
	headers = session->body;
	session->body = (struct buffer){ .failed = headers.failed };
	reply_end(session, 201, NULL, headers.failed ? "" : (const char *)headers.data);
	buffer_free(&headers);
}

static void reply_verdict(struct session *session, const struct verdict *verdict)
{
	static const struct {
		unsigned status;
		const char *detail; /* NULL where the origin gives one */
	} refusals[VERDICT_KINDS] = {
		[VERDICT_UNREACHABLE] = { 503, "No origin is in reach, so nothing was written." },
		[VERDICT_UNKNOWN] = { 503, "No word came from the origin. The write may or may not "
		                           "have been applied; look before you repeat it." },
		[VERDICT_BUSY] = { 503, "The origin is busy with an import or with other writes, "
		                        "so nothing was written; try again shortly." },
		[VERDICT_UNAUTHORIZED] = { 401, "A write needs the header 'Authorization: Bearer' "
		                                "with the origin's write token." },
		[VERDICT_INVALID] = { 400 },
		[VERDICT_ABSENT] = { 404 },
		[VERDICT_TAKEN] = { 409 },
		[VERDICT_CHANGED] = { 412 },
		[VERDICT_FAILED] = { 500 },
	};
	const char *detail = refusals[verdict->kind].detail;

	if (verdict->kind == VERDICT_DONE)
		reply_done(session, verdict);
	else if (verdict->kind == VERDICT_OFF)
		refuse_method(session, "Allow: " READING_METHODS "\r\n",
		              "Writes are off, since the origin has no --write-token.");
	else
		reply_problem(session, refusals[verdict->kind].status, NULL, "%s",
		              detail ? detail : verdict->text);
}

static void on_verdict(void *context, const struct verdict *verdict, uint64_t now_us)
{
	struct session *session = context;

	reply_verdict(session, verdict);
	session_wake(session, now_us);
}

static void cancel(struct session *session, uint64_t now_us)
{
	write_cancel(session->task_state);
}

static const struct task write_task = { .cancel = cancel };

/* Reads If-Match. An ETag that Cairn could not have made matches no feature. */
static void read_condition(const struct request *request, struct edit *edit)
{
	struct bytes tag = request_header(request, HEADER_IF_MATCH);

	edit->is_conditional = tag.size && !bytes_equal(tag, LITERAL("*"));
	if (!request_read_tag(tag, &edit->expected))
		edit->expected = 0;
}

static bool is_in_degrees(const struct request *request)
{
	struct bytes crs = request_header(request, HEADER_CONTENT_CRS);

	return !crs.size || memmem(crs.data, crs.size, "CRS84", strlen("CRS84"));
}

static void start_write(struct session *session, const struct version *version, struct bytes name,
                        uint64_t now_us)
{
	const struct request *request = &session->request;
	struct bytes token = request_token(request);
	struct write_request write = { version,
		                       { .name = name, .body = buffer_bytes(&request->body) },
		                       write_key_of(token),
		                       on_verdict,
		                       session };

	write.edit.kind = !name.size                    ? EDIT_CREATE
	                  : request->method == HTTP_PUT ? EDIT_REPLACE
	                                                : EDIT_DELETE;
	read_condition(request, &write.edit);
	session->page.layer = version->layer; /* for the Location header */
	if (!token.size) {
		reply_verdict(session, &(struct verdict){ VERDICT_UNAUTHORIZED });
	} else if (request->too_large) {
		reply_too_large(session);
	} else if (!is_in_degrees(request)) {
		reply_problem(session, 400, &LITERAL("Content-Crs"),
		              "Coordinates must be in CRS84: degrees, with the longitude first.");
	} else {
		session->task_state = write_start(mesh_writes(session->api->mesh), &write, now_us);
		if (!session->task_state) {
			reply_verdict(session, &(struct verdict){ VERDICT_BUSY });
			return;
		}
		session->task = &write_task;
		session_wait_for_callback(session);
	}
}

void editing_answer(struct session *session, const struct layer *layer, struct bytes name,
                    uint64_t now_us)
{
	enum verdict_kind outlook = layer ? writes_outlook(mesh_writes(session->api->mesh),
	                                                   layer->versions[0]->origin, now_us)
	                                  : VERDICT_OFF;
	uint8_t method = session->request.method;
	const char *more = name.size ? ", PUT, DELETE" : ", POST";
	char headers[sizeof(PREFLIGHT) + 64];

	snprintf(headers, sizeof(headers), "Allow: " READING_METHODS "%s\r\n%s",
	         outlook == VERDICT_DONE ? more : "", method == HTTP_OPTIONS ? PREFLIGHT : "");
	if (method == HTTP_OPTIONS)
		reply_end(session, 204, NULL, headers);
	else if (!layer ||
	         (name.size ? method != HTTP_PUT && method != HTTP_DELETE : method != HTTP_POST))
		refuse_method(session, headers,
		              "This route does not take that method; the Allow header lists those "
		              "that it does.");
	else if (outlook != VERDICT_DONE)
		reply_verdict(session, &(struct verdict){ outlook });
	else
		start_write(session, layer->versions[0], name, now_us);
}
