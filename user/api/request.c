#include "api/request.h"

#include <sodium.h>
#include <strings.h>

#include "api/session.h"

enum {
	HEADER_MAX_BYTES = 1100,
	ETAGS_MAX_BYTES = 8 * KIB,
};

static bool lists_etags(enum header header)
{
	return header == HEADER_IF_MATCH || header == HEADER_IF_NONE_MATCH;
}

static struct session *session_of(llhttp_t *parser)
{
	return container_of(parser, struct session, parser);
}

static int on_message_begin(llhttp_t *parser)
{
	struct request *request = &session_of(parser)->request;

	buffer_clear(&request->target);
	for (size_t i = 0; i < HEADERS; i++)
		buffer_clear(&request->headers[i]);
	request->header_name_size = 0;
	request->in_body = request->too_large = false;
	return 0;
}

static int on_url(llhttp_t *parser, const char *at, size_t size)
{
	struct buffer *target = &session_of(parser)->request.target;

	target->failed |= target->size + size > HTTP_MAX_TARGET_BYTES;
	put_bytes(target, BYTES(at, size));
	return target->failed ? -1 : 0;
}

static int on_header_field(llhttp_t *parser, const char *at, size_t size)
{
	struct request *request = &session_of(parser)->request;

	if (request->header_name_size + size <= sizeof(request->header_name))
		memcpy(request->header_name + request->header_name_size, at, size);
	request->header_name_size += size;
	return 0;
}

static int on_header_field_complete(llhttp_t *parser)
{
	static const char names[HEADERS][24] = {
		[HEADER_HOST] = "host",
		[HEADER_ACCEPT] = "accept",
		[HEADER_ACCEPT_ENCODING] = "accept-encoding",
		[HEADER_IF_NONE_MATCH] = "if-none-match",
		[HEADER_FORWARDED_PROTO] = "x-forwarded-proto",
		[HEADER_FORWARDED_HOST] = "x-forwarded-host",
		[HEADER_FORWARDED_PREFIX] = "x-forwarded-prefix",
		[HEADER_AUTHORIZATION] = "authorization",
		[HEADER_EXPECT] = "expect",
		[HEADER_IF_MATCH] = "if-match",
		[HEADER_CONTENT_CRS] = "content-crs",
		[HEADER_FORWARDED] = "forwarded",
		[HEADER_FORWARDED_FOR] = "x-forwarded-for",
		[HEADER_REAL_IP] = "x-real-ip",
		[HEADER_VIA] = "via",
		[HEADER_ORIGIN] = "origin",
		[HEADER_IDEMPOTENCY_KEY] = "idempotency-key",
		[HEADER_LAST_EVENT_ID] = "last-event-id",
		[HEADER_USER_AGENT] = "user-agent",
	};
	struct request *request = &session_of(parser)->request;
	size_t size = request->header_name_size;

	request->header = size < sizeof(names[0]) && !request->in_body ? 0 : HEADERS;
	while (request->header < HEADERS &&
	       (names[request->header][0] != (request->header_name[0] | 0x20) ||
	        names[request->header][size] ||
	        strncasecmp(request->header_name, names[request->header], size) != 0))
		request->header++;
	/* A list of ETags starts with a comma, so that an empty one differs from none. */
	if (request->header < HEADERS &&
	    (request->headers[request->header].size || lists_etags(request->header)))
		put_u8(&request->headers[request->header], ',');
	request->header_name_size = 0;
	return 0;
}

static int on_header_value(llhttp_t *parser, const char *at, size_t size)
{
	struct request *request = &session_of(parser)->request;

	if (request->header < HEADERS) {
		struct buffer *value = &request->headers[request->header];

		value->failed |=
			value->size + size >
			(lists_etags(request->header) ? ETAGS_MAX_BYTES : HEADER_MAX_BYTES);
		put_bytes(value, BYTES(at, size));
	}
	return 0;
}

/* Any body but a write's is not read, and then the connection cannot go on. */
static int on_headers_complete(llhttp_t *parser)
{
	bool has_body = parser->content_length || parser->flags & F_TRANSFER_ENCODING;
	struct session *session = session_of(parser);
	struct request *request = &session->request;

	request->method = parser->method;
	request->is_http_1_0 = parser->http_major != 1 || !parser->http_minor;
	request->too_large = parser->content_length > HTTP_MAX_BODY_BYTES;
	request->in_body = has_body && !request->too_large &&
	                   (parser->method == HTTP_POST || parser->method == HTTP_PUT ||
	                    parser->method == HTTP_PATCH) &&
	                   request->headers[HEADER_AUTHORIZATION].size;
	request->keep_alive = llhttp_should_keep_alive(parser) && has_body == request->in_body;
	parser->upgrade = 0;
	if (!request->in_body)
		return 1;
	request->allowance += 2 * HTTP_MAX_BODY_BYTES; /* with the framing of chunks */
	if (request->headers[HEADER_EXPECT].size && !request->is_http_1_0)
		put_text(&session->stream->out, "HTTP/1.1 100 Continue\r\n\r\n");
	return 0;
}

static int on_body(llhttp_t *parser, const char *at, size_t size)
{
	struct session *session = session_of(parser);
	struct request *request = &session->request;

	request->too_large = request->body.size + size > HTTP_MAX_BODY_BYTES;
	request->body.failed |= request->too_large ||
	                        session->api->body_bytes + size > WRITES_MAX_BYTES ||
	                        !budget_take_for_body(session, size);
	put_bytes(&request->body, BYTES(at, size));
	if (request->body.failed)
		return -1;
	session->api->body_bytes += size;
	return 0;
}

static int on_message_complete(llhttp_t *parser)
{
	return HPE_PAUSED;
}

const llhttp_settings_t request_parsing = {
	.on_message_begin = on_message_begin,
	.on_url = on_url,
	.on_header_field = on_header_field,
	.on_header_field_complete = on_header_field_complete,
	.on_header_value = on_header_value,
	.on_headers_complete = on_headers_complete,
	.on_body = on_body,
	.on_message_complete = on_message_complete,
};

static bool skip_scheme(struct bytes *credentials, const char *wanted)
{
	struct bytes scheme = bytes_split(credentials, ' ');

	*credentials = bytes_trim(*credentials);
	return scheme.size == strlen(wanted) &&
	       !strncasecmp((const char *)scheme.data, wanted, scheme.size);
}

struct bytes request_token(const struct request *request)
{
	struct bytes token = request_header(request, HEADER_AUTHORIZATION);

	return skip_scheme(&token, "bearer") ? token : LITERAL("");
}

void request_read_password(struct request *request)
{
	struct bytes encoded = request_header(request, HEADER_AUTHORIZATION), password, user;
	uint8_t decoded[HEADER_MAX_BYTES];
	size_t size;

	if (!encoded.size || !skip_scheme(&encoded, "basic") ||
	    sodium_base642bin(decoded, sizeof(decoded), (const char *)encoded.data, encoded.size,
	                      NULL, &size, NULL, sodium_base64_VARIANT_ORIGINAL))
		return;
	password = BYTES(decoded, size);
	user = bytes_split(&password, ':');
	buffer_clear(&request->headers[HEADER_AUTHORIZATION]);
	put_text(&request->headers[HEADER_AUTHORIZATION], "Bearer ");
	put_bytes(&request->headers[HEADER_AUTHORIZATION], password.size ? password : user);
	sodium_memzero(decoded, size);
}

void request_trim(struct request *request)
{
	if (request->headers[HEADER_IF_MATCH].size > HEADER_MAX_BYTES)
		buffer_free(&request->headers[HEADER_IF_MATCH]);
	if (request->headers[HEADER_IF_NONE_MATCH].size > HEADER_MAX_BYTES)
		buffer_free(&request->headers[HEADER_IF_NONE_MATCH]);
}

void request_drop_body(struct session *session)
{
	session->api->body_bytes -= session->request.body.size;
	buffer_free(&session->request.body);
}

void request_free(struct session *session)
{
	request_drop_body(session);
	buffer_free(&session->request.target);
	for (size_t i = 0; i < HEADERS; i++)
		buffer_free(&session->request.headers[i]);
}
