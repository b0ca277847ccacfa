#include "api/reply.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "api/browse.h"
#include "api/nudges.h"
#include "base/text.h"
#include "http/accept.h"
#include "http/html.h"
#include "tree/feature.h"

enum {
	SPARE_MAX_BYTES = 64 * KIB,
	GZIP_MIN_BYTES = 256,
};

static const char *reason_for(unsigned status)
{
	static const struct {
		unsigned status;
		const char *reason;
	} reasons[] = {
		{ 200, "OK" },
		{ 201, "Created" },
		{ 202, "Accepted" },
		{ 204, "No Content" },
		{ 301, "Moved Permanently" },
		{ 302, "Found" },
		{ 304, "Not Modified" },
		{ 400, "Bad Request" },
		{ 401, "Unauthorized" },
		{ 403, "Forbidden" },
		{ 404, "Not Found" },
		{ 405, "Method Not Allowed" },
		{ 409, "Conflict" },
		{ 410, "Gone" },
		{ 412, "Precondition Failed" },
		{ 413, "Content Too Large" },
		{ 414, "URI Too Long" },
		{ 422, "Unprocessable Content" },
		{ 429, "Too Many Requests" },
		{ 431, "Request Header Fields Too Large" },
		{ 500, "Internal Server Error" },
		{ 507, "Insufficient Storage" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
		if (reasons[i].status == status)
			return reasons[i].reason;
	return "Service Unavailable";
}

static const char *date_line(struct api *api)
{
	time_t now = (time_t)api->host->unix_s;
	struct tm parts;

	if (api->date_s != api->host->unix_s && gmtime_r(&now, &parts) &&
	    !strftime(api->date, sizeof(api->date), "Date: %a, %d %b %Y %H:%M:%S GMT\r\n", &parts))
		api->date[0] = 0;
	api->date_s = api->host->unix_s;
	return api->date;
}

void reply_begin(struct session *session)
{
	struct api *api = session->api;

	api->counters.requests++;
	session->answering = true;
	session->streaming = session->compressed = session->has_tag = false;
	session->links_queryables = false;
	session->format = FORMAT_ONLY;
	session->share.admitted = false;
	session->body = api->spare_body;
	api->spare_body = (struct buffer){ 0 };
	buffer_clear(&session->body);
}

bool reply_choose_format(struct session *session, const struct parameters *parameters)
{
	const struct buffer *accept = &session->request.headers[HEADER_ACCEPT];
	bool is_html = parameters->has_format
	                       ? parameters->wants_html
	                       : !accept->failed && accept_prefers_html(buffer_bytes(accept));

	session->format = is_html ? FORMAT_HTML : FORMAT_JSON;
	return is_html;
}

static void put_queryables_link(struct buffer *out, const struct session *session)
{
	put_text(out, "Link: <");
	reply_put_base_url(out, session);
	put_text(out, "/collections/");
	put_url_encoded(out, bytes_of(reply_layer_id(session, session->page.layer)));
	put_text(out, "/queryables>; rel=\"" OGC_RELATION("queryables") "\"; type=\"" TYPE_SCHEMA
	                                                                "\"\r\n");
}

/* Writes the status line and headers, except the length and the blank line that ends them. */
static void put_head(struct session *session, unsigned status, const char *type,
                     const char *headers)
{
	struct buffer *out = &session->stream->out;

	put_text(out, &STATUS_LINE_START[session->nudges]);
	session->nudges = 0;
	put_unsigned(out, status);
	put_u8(out, ' ');
	put_text(out, reason_for(status));
	put_text(out, "\r\nAccess-Control-Allow-Origin: *\r\n"
	              "Access-Control-Expose-Headers: Cache-Status, ETag, Link, Location, "
	              "Retry-After\r\n");
	put_text(out, date_line(session->api));
	put_text(out, headers);
	if (session->format == FORMAT_HTML && type) {
		put_text(out, HTML_HEADERS);
		type = TYPE_HTML;
	}
	if (session->links_queryables && status == 200)
		put_queryables_link(out, session);
	if (session->has_tag) {
		put_text(out, "Cache-Control: no-cache\r\nETag: W/\"");
		put_unsigned(out, session->tag);
		put_text(out, "\"\r\n");
	}
	if (session->format != FORMAT_ONLY)
		put_text(out, "Vary: Accept, Accept-Encoding\r\n");
	else if (type || session->has_tag)
		put_text(out, "Vary: Accept-Encoding\r\n");
	if (session->compressed)
		put_text(out, "Content-Encoding: gzip\r\n");
	if (type) {
		put_text(out, "Content-Type: ");
		put_text(out, type);
		put_text(out, "\r\n");
	}
	if (!session->request.keep_alive)
		put_text(out, "Connection: close\r\n");
	else if (session->request.is_http_1_0)
		put_text(out, "Connection: keep-alive\r\n");
}

static void put_body(struct session *session)
{
	bool chunked = session->streaming && !session->request.is_http_1_0;
	struct buffer *out = &session->stream->out;

	/* A client must see a broken connection, not a reply with a piece left out. */
	out->failed |= session->body.failed;
	if (session->request.method != HTTP_HEAD && session->body.size) {
		session->nudges = 0;
		if (chunked)
			put_format(out, "%zx\r\n", session->body.size);
		put_bytes(out, buffer_bytes(&session->body));
		if (chunked)
			put_text(out, "\r\n");
	}
	buffer_clear(&session->body);
}

/* Whether a reply is compressed is decided at its first part, since the head must say so. */
static void compress(struct session *session, bool last)
{
	if (!session->streaming) {
		session->compressed = session->body.size >= GZIP_MIN_BYTES &&
		                      gzip_is_accepted(buffer_bytes(
					      &session->request.headers[HEADER_ACCEPT_ENCODING]));
		session->gzip = (struct gzip_progress){ 0 };
	}
	if (session->compressed && (session->body.size || last))
		gzip_part(&session->api->gzip, &session->gzip, &session->body, last);
}

void reply_part(struct session *session, const char *type, const char *headers)
{
	compress(session, false);
	if (!session->streaming) {
		session->request.keep_alive &= !session->request.is_http_1_0;
		put_head(session, 200, type, headers);
		put_text(&session->stream->out, session->request.is_http_1_0
		                                        ? "\r\n"
		                                        : "Transfer-Encoding: chunked\r\n\r\n");
	}
	session->streaming = true;
	put_body(session);
	session->stream->driver->flush(session->stream);
}

static void route_again(struct session *session, uint64_t now_us)
{
	session->task = NULL;
	session->api->route(session, now_us);
}

static void cancel_nothing(struct session *session, uint64_t now_us)
{
}

/*
 * A large document that has no room is dropped, and written again when there is. That is safe for
 * a GET that has no task, since it changes nothing and holds nothing.
 */
static bool postpone(struct session *session, unsigned status)
{
	static const struct task repeat = { .resume = route_again, .cancel = cancel_nothing };
	size_t size = session->body.size;

	if (size <= HTTP_SMALL_REPLY_BYTES || status != 200 || session->task ||
	    session->request.method != HTTP_GET || budget_take(session, size))
		return false;
	buffer_free(&session->body);
	session->has_tag = false;
	session->task = &repeat;
	budget_wait(session, size);
	return true;
}

static void send_rest(struct session *session, unsigned status, const char *type,
                      const char *headers)
{
	struct buffer *out = &session->stream->out;
	struct api *api = session->api;

	if (!session->streaming) {
		put_head(session, status, type, headers);
		if (type) {
			put_text(out, "Content-Length: ");
			put_unsigned(out, session->body.size);
			put_text(out, "\r\n");
		} else if (status == 201 || status == 301 || status == 302) {
			put_text(out, "Content-Length: 0\r\n");
		}
		put_text(out, "\r\n");
	}
	put_body(session);
	if (session->streaming && !session->request.is_http_1_0 &&
	    session->request.method != HTTP_HEAD)
		put_text(out, "0\r\n\r\n");
	if (api->spare_body.data || session->body.capacity > SPARE_MAX_BYTES)
		buffer_free(&session->body);
	else
		api->spare_body = session->body;
	session->body = (struct buffer){ 0 };
	request_trim(&session->request);
	session->answering = false;
	session->nudges = 0;
	session->task = NULL;
	session->closing |= !session->request.keep_alive;
}

void reply_end(struct session *session, unsigned status, const char *type, const char *headers)
{
	if (postpone(session, status))
		return;
	compress(session, true);
	send_rest(session, status, type, headers);
}

void reply_end_as_is(struct session *session, const char *type, const char *headers, bool is_gzip)
{
	if (postpone(session, 200))
		return;
	session->compressed = is_gzip;
	send_rest(session, 200, type, headers);
}

bool reply_is_known(struct session *session, uint64_t tag)
{
	/* A cache must not take one format for the other. */
	if (session->format == FORMAT_HTML)
		tag = mix64(~tag);
	session->tag = tag;
	session->has_tag = true;
	if (!etags_include(request_header(&session->request, HEADER_IF_NONE_MATCH), tag))
		return false;
	buffer_clear(&session->body);
	reply_end(session, 304, NULL, "Cache-Status: Cairn; hit\r\n");
	return true;
}

/* A malformed If-Match needs no refusal here, since it matches nothing. */
bool reply_check_condition(struct session *session)
{
	const struct request *request = &session->request;
	struct bytes name = request->headers[HEADER_IF_MATCH].failed ? LITERAL("If-Match")
	                                                             : LITERAL("If-None-Match");

	if (request->headers[HEADER_IF_MATCH].failed ||
	    request->headers[HEADER_IF_NONE_MATCH].failed)
		reply_problem(session, 431, &name,
		              "The list of ETags is too long, so nothing was written.");
	else if (!etags_are_valid(request_header(request, HEADER_IF_NONE_MATCH)))
		reply_problem(session, 400, &name,
		              "If-None-Match must be * or ETags, each with its quotes.");
	else
		return true;
	return false;
}

void reply_document(struct session *session, const char *type)
{
	if (!reply_is_known(session, feature_fingerprint(buffer_bytes(&session->body))))
		reply_end(session, 200, type, "");
}

void reply_open_problem(struct session *session, unsigned status, const char *detail)
{
	buffer_clear(&session->body);
	put_format(&session->body,
	           "{\"type\":\"about:blank\",\"title\":\"%s\",\"status\":%u,\"detail\":",
	           reason_for(status), status);
	put_json_string(&session->body, bytes_of(detail));
}

void reply_close_problem(struct session *session, unsigned status, const char *headers)
{
	char all[512];

	snprintf(all, sizeof(all), "Cache-Control: no-store\r\n%s%s%s%s",
	         status == 503 ? "Retry-After: 5\r\n" : "",
	         status == 401 ? "WWW-Authenticate: Bearer\r\n" : "",
	         status == 401 && session->api->host->requires_token
	                 ? "WWW-Authenticate: Basic realm=\"Cairn\"\r\n"
	                 : "",
	         headers);
	put_text(&session->body, "}\n");
	if (session->format == FORMAT_HTML)
		browse_problem(session);
	reply_end(session, status, "application/problem+json", all);
}

void reply_problem(struct session *session, unsigned status, const struct bytes *parameter,
                   const char *format, ...)
{
	va_list arguments;
	char detail[512];

	va_start(arguments, format);
	vsnprintf(detail, sizeof(detail), format, arguments);
	va_end(arguments);
	reply_open_problem(session, status, detail);
	if (parameter) {
		put_text(&session->body, ",\"parameter\":");
		put_json_string(&session->body, *parameter);
	}
	reply_close_problem(session, status, "");
}

void reply_too_large(struct session *session)
{
	reply_problem(session, 413, NULL, "The body is longer than %d bytes.", HTTP_MAX_BODY_BYTES);
}

void reply_put_base_url(struct buffer *out, const struct session *session)
{
	const struct request *request = &session->request;
	struct bytes scheme = request_header(request, HEADER_FORWARDED_PROTO);
	struct bytes host = request_host(request);

	put_text(out, bytes_skip(&scheme, LITERAL("https")) ? "https://" : "http://");
	put_bytes(out, host.size ? host : bytes_of(session->api->host->authority));
	put_bytes(out, request_prefix(request));
}

void reply_open_link(struct session *session, const char *relation, const char *type)
{
	struct buffer *body = &session->body;

	if (body->size && body->data[body->size - 1] != '[')
		put_u8(body, ',');
	put_text(body, "{\"rel\":\"");
	put_text(body, relation);
	put_text(body, "\",\"type\":\"");
	put_text(body, type);
	put_text(body, "\",\"href\":\"");
	reply_base_url(session);
}

void reply_link(struct session *session, const char *relation, const char *type, const char *layer,
                const char *path)
{
	reply_open_link(session, relation, type);
	if (layer) {
		put_text(&session->body, "/collections/");
		put_url_encoded(&session->body, bytes_of(layer));
	}
	put_text(&session->body, path);
	reply_close_link(session);
}
