#include "io/http_client.h"

#include <errno.h>
#include <llhttp.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "cairn_limits.h"
#include "io/address.h"

enum {
	CONNECT_TIMEOUT_S = 10,
	/* A gateway is silent while a page crosses a slow uplink. */
	SILENCE_TIMEOUT_S = 900,
	BODY_MAX_BYTES = 1024 * MIB,
};

static int connect_to(const struct endpoint *endpoint, const char *base, unsigned silence_s,
                      struct fault *fault)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM }, *found;
	int code = getaddrinfo(endpoint->host, endpoint->port, &hints, &found), fd = -1;

	if (code) {
		fault_set(fault, "%s: %s (--url)", base, gai_strerror(code));
		return -1;
	}
	for (const struct addrinfo *info = found; info && fd < 0; info = info->ai_next) {
		struct timeval connecting = { CONNECT_TIMEOUT_S, 0 },
			       silence = { (time_t)silence_s, 0 };

		fd = socket(info->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
		if (fd >= 0 &&
		    !setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &connecting, sizeof(connecting)) &&
		    !setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &silence, sizeof(silence)) &&
		    !connect(fd, info->ai_addr, info->ai_addrlen))
			break;
		fault_set(fault, "%s: %s; is a gateway running there? (--url)", base,
		          strerror(errno == EINPROGRESS ? ETIMEDOUT : errno));
		if (fd >= 0)
			close(fd);
		fd = -1;
	}
	freeaddrinfo(found);
	return fd;
}

static int on_headers_complete(llhttp_t *parser)
{
	((struct http_exchange *)parser->data)->status = parser->status_code;
	return 0;
}

static int on_body(llhttp_t *parser, const char *at, size_t size)
{
	struct http_exchange *exchange = parser->data;

	return exchange->on_body(exchange, BYTES(at, size)) ? 0 : HPE_USER;
}

static int on_message_complete(llhttp_t *parser)
{
	return HPE_PAUSED;
}

static bool read_reply(int fd, struct http_exchange *exchange, struct fault *fault)
{
	const llhttp_settings_t settings = { .on_headers_complete = on_headers_complete,
		                             .on_body = on_body,
		                             .on_message_complete = on_message_complete };
	llhttp_errno_t state = HPE_OK;
	char chunk[16 * KIB];
	llhttp_t parser;

	llhttp_init(&parser, HTTP_RESPONSE, &settings);
	parser.data = exchange;
	for (ssize_t size = 1; state == HPE_OK && size;) {
		size = recv(fd, chunk, sizeof(chunk), 0);
		/* With a timeout set, even being stopped and continued interrupts it. */
		if (size < 0 && errno == EINTR)
			continue;
		if (size < 0)
			return fail(fault, "%s", strerror(errno == EAGAIN ? ETIMEDOUT : errno));
		state = size ? llhttp_execute(&parser, chunk, (size_t)size)
		             : llhttp_finish(&parser);
	}
	return state == HPE_PAUSED ||
	       fail(fault, state == HPE_USER ? "the reply is too large"
	                                     : "the connection was lost, or the reply is not HTTP");
}

bool http_exchange(struct http_exchange *exchange, struct fault *fault)
{
	const char *base = exchange->base;
	struct bytes target = exchange->target, token = exchange->token;
	struct bytes prefix = bytes_of(base), host;
	struct buffer request = { 0 };
	struct endpoint endpoint;
	char authority[300];
	bool got;
	int fd;

	exchange->status = 0;
	bytes_skip(&prefix, LITERAL("http://"));
	host = bytes_split(&prefix, '/');
	snprintf(authority, sizeof(authority), "%.*s", (int)host.size, host.data);
	if (!endpoint_parse(&endpoint, authority, 80) || strpbrk(base, " \r\n?#"))
		return fail(fault, "%s: not of the form http://HOST:PORT (--url)", base);
	prefix.size -= prefix.size && prefix.data[prefix.size - 1] == '/';
	fd = connect_to(&endpoint, base, exchange->silence_s, fault);
	if (fd < 0)
		return false;
	put_format(&request, "%s %s%.*s%.*s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n",
	           exchange->method, prefix.size ? "/" : "", (int)prefix.size, prefix.data,
	           (int)target.size, target.data, authority);
	if (token.size)
		put_format(&request, "Authorization: Bearer %.*s\r\n", (int)token.size, token.data);
	put_bytes(&request, exchange->headers);
	put_text(&request, "\r\n");
	got = send(fd, request.data, request.size, MSG_NOSIGNAL) == (ssize_t)request.size
	              ? read_reply(fd, exchange, fault)
	              : fail(fault, "%s", strerror(errno));
	buffer_free(&request);
	close(fd);
	return got || fail(fault, "%s: %s", base, fault->text);
}

static bool keep_body(struct http_exchange *exchange, struct bytes part)
{
	struct buffer *body = exchange->context;

	body->failed |= body->size > BODY_MAX_BYTES;
	put_bytes(body, part);
	return !body->failed;
}

bool http_ask(const char *method, const char *base, struct bytes target, struct bytes token,
              unsigned *status, struct buffer *body, struct fault *fault)
{
	struct http_exchange exchange = { method,
		                          base,
		                          target,
		                          token,
		                          .silence_s = SILENCE_TIMEOUT_S,
		                          .on_body = keep_body,
		                          .context = body };
	bool got = http_exchange(&exchange, fault);

	*status = exchange.status;
	return got;
}
