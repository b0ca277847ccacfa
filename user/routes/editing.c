#include "routes/editing.h"

#include <sodium.h>
#include <stdio.h>

#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "edit/authoring.h"
#include "edit/writes.h"
#include "peers/routes.h"

#define PREFLIGHT                                                                                  \
	"Access-Control-Allow-Methods: " READING_METHODS ", POST, PUT, PATCH, DELETE\r\n"          \
	"Access-Control-Allow-Headers: *, Authorization\r\nAccess-Control-Max-Age: 86400\r\n"

#define ACCEPT_POST "Accept-Post: " TYPE_GEOJSON ", " TYPE_JSON "\r\n"
#define ACCEPT_PATCH "Accept-Patch: " TYPE_MERGE_PATCH "\r\n"

static bool takes_tokens(struct mesh *mesh, const struct version *version)
{
	return ledger_has_writer(mesh_ledger(mesh), version) &&
	       (ledger_is_durable(mesh_ledger(mesh)) ||
	        mesh_hops(mesh, version->origin) != NO_ROUTE);
}

bool editing_takes_tokens(struct session *session)
{
	vector_for_each(layer, &mesh_catalog(session->api->mesh)->layers)
		if (takes_tokens(session->api->mesh, layer->versions[0]))
			return true;
	return false;
}

bool editing_is_possible(struct session *session, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;

	vector_for_each(layer, &mesh_catalog(mesh)->layers)
		if (writes_outlook(mesh_writes(mesh), layer->versions[0]->origin, now_us) ==
		    VERDICT_DONE)
			return true;
	return editing_takes_tokens(session);
}

static void refuse_method(struct session *session, const char *allow, const char *detail)
{
	reply_open_problem(session, 405, detail);
	reply_close_problem(session, 405, allow);
}

/* `id` is the feature's, as JSON. With `edit`, that is the id of an edit that is still pending. */
static void reply_done(struct session *session, struct bytes id, const struct edit_id *edit)
{
	bool creates = session->request.method == HTTP_POST;
	struct buffer *body = &session->body, headers;

	if (creates) {
		put_text(body, "Location: ");
		reply_base_url(session);
		put_text(body, "/collections/");
		put_url_encoded(body, bytes_of(reply_layer_id(session, session->page.layer)));
		put_text(body, "/items/");
		put_url_encoded(body, id.size && id.data[0] == '"'
		                              ? json_unquote(id, &session->api->scratch)
		                              : id);
		put_text(body, "\r\n");
	}
	put_u8(body, 0);
	headers = *body;
	*body = (struct buffer){ .failed = headers.failed };
	if (edit) {
		put_text(body, "{\"id\":\"");
		put_edit_id(body, edit);
		put_text(body, "\",\"feature\":");
		put_bytes(body, id);
		put_text(body, ",\"state\":\"pending\"}\n");
	}
	reply_end(session,
	          edit      ? 202
	          : creates ? 201
	                    : 204,
	          edit ? TYPE_JSON : NULL, headers.failed ? "" : (const char *)headers.data);
	buffer_free(&headers);
}

/* Part 4 has a PUT with If-Match fail its condition if the feature does not exist. */
static void refuse_write(struct session *session, unsigned status, const char *detail)
{
	bool must_exist = session->request.method == HTTP_PUT &&
	                  request_condition(&session->request).match.size;

	reply_problem(session, status == 404 && must_exist ? 412 : status, NULL, "%s", detail);
}

static void reply_verdict(struct session *session, const struct verdict *verdict)
{
	static const struct {
		unsigned status;
		const char *detail; /* NULL where the origin gives one */
	} refusals[VERDICT_KINDS] = {
		[VERDICT_UNREACHABLE] = { 503,
		                          "No origin is in reach, so nothing was written. Only a "
		                          "named token can write without one, and this request has "
		                          "none; if it should, check that it was copied whole." },
		[VERDICT_UNKNOWN] = { 503, "No word came from the origin. The write may or may not "
		                           "have been applied; look before you repeat it." },
		[VERDICT_BUSY] = { 503, "The origin is busy with an import or with other writes, "
		                        "so nothing was written; try again shortly." },
		[VERDICT_UNAUTHORIZED] = { 401,
		                           "The token is missing or wrong. A write needs the "
		                           "header 'Authorization: Bearer' "
		                           "with a named token, or the origin's write token." },
		[VERDICT_INVALID] = { 400 },
		[VERDICT_ABSENT] = { 404 },
		[VERDICT_TAKEN] = { 409 },
		[VERDICT_CHANGED] = { 412 },
		[VERDICT_FAILED] = { 500 },
	};
	const char *detail = refusals[verdict->kind].detail;

	if (verdict->kind == VERDICT_DONE)
		reply_done(session, bytes_of(verdict->text), NULL);
	else if (verdict->kind == VERDICT_OFF)
		refuse_method(session, "Allow: " READING_METHODS "\r\n",
		              "Writes are off, since the origin has no --write-token.");
	else
		refuse_write(session, refusals[verdict->kind].status,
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

/* A POST is made to the layer and overwrites nothing, so a feature's ETag does not bear on it. */
static struct condition condition_of(const struct request *request)
{
	return request->method == HTTP_POST ? (struct condition){ 0 } : request_condition(request);
}

/* If the header is repeated, each must name CRS84. */
static bool is_in_degrees(const struct request *request)
{
	for (struct bytes rest = request_header(request, HEADER_CONTENT_CRS); rest.size;) {
		struct bytes crs = bytes_split(&rest, ',');

		if (!memmem(crs.data, crs.size, "CRS84", strlen("CRS84")))
			return false;
	}
	return !request->headers[HEADER_CONTENT_CRS].failed;
}

/* False after a refusal. */
static bool check_request(struct session *session)
{
	if (session->request.too_large)
		reply_too_large(session);
	else if (!is_in_degrees(&session->request))
		reply_problem(session, 400, &LITERAL("Content-Crs"),
		              "Coordinates must be in CRS84: degrees, with the longitude first.");
	else
		return session->request.method == HTTP_POST || reply_check_condition(session);
	return false;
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
		                       session,
		                       condition_of(request) };

	write.edit.kind = !name.size                    ? EDIT_CREATE
	                  : request->method == HTTP_PUT ? EDIT_REPLACE
	                                                : EDIT_DELETE;
	if (!token.size) {
		reply_verdict(session, &(struct verdict){ VERDICT_UNAUTHORIZED });
	} else if (check_request(session)) {
		session->task_state = write_start(mesh_writes(session->api->mesh), &write, now_us);
		if (!session->task_state) {
			reply_verdict(session, &(struct verdict){ VERDICT_BUSY });
			return;
		}
		session->task = &write_task;
		session_wait_for_callback(session);
	}
}

static void on_authored(void *context, const struct authored *authored, uint64_t now_us)
{
	static const unsigned statuses[AUTHORED_OUTCOMES] = {
		[AUTHORED_INVALID] = 400,     [AUTHORED_UNAUTHORIZED] = 401,
		[AUTHORED_FORBIDDEN] = 403,   [AUTHORED_ABSENT] = 404,
		[AUTHORED_TAKEN] = 409,       [AUTHORED_CHANGED] = 412,
		[AUTHORED_TOO_LARGE] = 413,   [AUTHORED_KEY_REUSED] = 422,
		[AUTHORED_TOKEN_FULL] = 429,  [AUTHORED_NO_ROOM] = 507,
		[AUTHORED_UNAVAILABLE] = 503,
	};
	struct session *session = context;

	if (statuses[authored->outcome])
		refuse_write(session, statuses[authored->outcome], authored->detail);
	else
		reply_done(session, authored->feature,
		           authored->outcome == AUTHORED_PENDING ? &authored->edit : NULL);
	session_wake(session, now_us);
}

static void cancel_authoring(struct session *session, uint64_t now_us)
{
	authoring_cancel(session->task_state);
}

static const struct task authoring_task = { .cancel = cancel_authoring };

static void start_authoring(struct session *session, struct authoring_request *edit,
                            uint64_t now_us)
{
	const struct request *request = &session->request;

	edit->kind = request->method == HTTP_POST    ? AUTHORING_CREATE
	             : request->method == HTTP_PUT   ? AUTHORING_REPLACE
	             : request->method == HTTP_PATCH ? AUTHORING_PATCH
	                                             : AUTHORING_DELETE;
	edit->body = buffer_bytes(&request->body);
	edit->idempotency_key = request_header(request, HEADER_IDEMPOTENCY_KEY);
	edit->condition = condition_of(request);
	edit->on_done = on_authored;
	edit->context = session;
	if (request->headers[HEADER_IDEMPOTENCY_KEY].failed) {
		reply_problem(session, 400, &LITERAL("Idempotency-Key"), "The key is too long.");
	} else if (check_request(session)) {
		session->task_state =
			authoring_start(mesh_ledger(session->api->mesh), edit, now_us);
		if (!session->task_state) {
			reply_problem(session, 503, NULL,
			              "Too many writes are under way, so nothing was written; try "
			              "again shortly.");
			return;
		}
		session->task = &authoring_task;
		session_wait_for_callback(session);
	}
}

/* A client with the write token is not offered PATCH, since QGIS would then use it. */
static const char *allowed_writes(struct session *session, const struct version *version,
                                  bool has_name, bool may_be_named, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;

	if (may_be_named && takes_tokens(mesh, version))
		return has_name ? ", PUT, PATCH, DELETE" : ", POST";
	if (writes_outlook(mesh_writes(mesh), version->origin, now_us) == VERDICT_DONE)
		return has_name ? ", PUT, DELETE" : ", POST";
	return "";
}

static void answer_write_token(struct session *session, const struct version *version,
                               struct bytes name, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;
	enum verdict_kind outlook = writes_outlook(mesh_writes(mesh), version->origin, now_us);

	if (outlook == VERDICT_DONE)
		start_write(session, version, name, now_us);
	else if (ledger_has_writer(mesh_ledger(mesh), version) &&
	         (outlook == VERDICT_OFF || !request_token(&session->request).size))
		reply_verdict(session, &(struct verdict){ VERDICT_UNAUTHORIZED });
	else
		reply_verdict(session, &(struct verdict){ outlook });
}

void editing_answer(struct session *session, const struct layer *layer, struct bytes name,
                    uint64_t now_us)
{
	const struct version *version = layer ? layer->versions[0] : NULL;
	struct bytes token = request_token(&session->request);
	struct authoring_request edit = { version ? version->layer : 0, .name = name };
	bool is_named = token_parse(&edit.token, token);
	uint8_t method = session->request.method;
	const char *allowed = version ? allowed_writes(session, version, name.size,
	                                               is_named || !token.size, now_us)
	                              : "";
	bool patches = method == HTTP_PATCH && (is_named || strstr(allowed, "PATCH"));
	char headers[sizeof(PREFLIGHT ACCEPT_POST ACCEPT_PATCH) + 64];

	snprintf(headers, sizeof(headers), "Allow: " READING_METHODS "%s\r\n%s%s%s", allowed,
	         strstr(allowed, "POST") ? ACCEPT_POST : "",
	         strstr(allowed, "PATCH") ? ACCEPT_PATCH : "",
	         method == HTTP_OPTIONS ? PREFLIGHT : "");
	session->page.layer = edit.layer; /* for the Location header */
	if (method == HTTP_OPTIONS)
		reply_end(session, 204, NULL, headers);
	else if (!version || (name.size ? method != HTTP_PUT && method != HTTP_DELETE && !patches
	                                : method != HTTP_POST))
		refuse_method(session, headers,
		              "This route does not take that method; the Allow header lists those "
		              "that it does.");
	else if (is_named)
		start_authoring(session, &edit, now_us);
	else
		answer_write_token(session, version, name, now_us);
	sodium_memzero(&edit.token, sizeof(edit.token));
}
