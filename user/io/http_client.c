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

static int connect_to(const struct endpoint *endpoint, const char *base, struct fault *fault)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM }, *found;
	int code = getaddrinfo(endpoint->host, endpoint->port, &hints, &found), fd = -1;

	if (code) {
		fault_set(fault, "%s: %s (--url)", base, gai_strerror(code));
		return -1;
	}
	for (const struct addrinfo *info = found; info && fd < 0; info = info->ai_next) {
		struct timeval connecting = { CONNECT_TIMEOUT_S, 0 },
			       silence = { SILENCE_TIMEOUT_S, 0 };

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

static int on_body(llhttp_t *parser, const char *at, size_t size)
{
	struct buffer *body = parser->data;

	body->failed |= body->size > BODY_MAX_BYTES;
	put_bytes(body, BYTES(at, size));
	return body->failed ? -1 : 0;
}

static int on_message_complete(llhttp_t *parser)
{
	return HPE_PAUSED;
}

static bool read_reply(int fd, unsigned *status, struct buffer *body, struct fault *fault)
{
	const llhttp_settings_t settings = { .on_body = on_body,
		                             .on_message_complete = on_message_complete };
	llhttp_errno_t state = HPE_OK;
	char chunk[16 * KIB];
	llhttp_t parser;

	llhttp_init(&parser, HTTP_RESPONSE, &settings);
	parser.data = body;
	for (ssize_t size = 1; state == HPE_OK && size;) {
		size = recv(fd, chunk, sizeof(chunk), 0);
		if (size < 0)
			return fail(fault, "%s", strerror(errno == EAGAIN ? ETIMEDOUT : errno));
		state = size ? llhttp_execute(&parser, chunk, (size_t)size)
		             : llhttp_finish(&parser);
	}
	*status = parser.status_code;
	return state == HPE_PAUSED ||
	       fail(fault, body->failed ? "the reply is too large"
	                                : "the reply is cut short, or not HTTP");
}

bool http_ask(const char *method, const char *base, struct bytes target, struct bytes token,
              unsigned *status, struct buffer *body, struct fault *fault)
{
	struct bytes prefix = bytes_of(base), host;
	struct buffer request = { 0 };
	struct endpoint endpoint;
	char authority[300];
	bool got;
	int fd;

	bytes_skip(&prefix, LITERAL("http://"));
	host = bytes_split(&prefix, '/');
	snprintf(authority, sizeof(authority), "%.*s", (int)host.size, host.data);
	if (!endpoint_parse(&endpoint, authority, 80) || strpbrk(base, " \r\n?#"))
		return fail(fault, "%s: not of the form http://HOST:PORT (--url)", base);
	prefix.size -= prefix.size && prefix.data[prefix.size - 1] == '/';
	fd = connect_to(&endpoint, base, fault);
	if (fd < 0)
		return false;
	put_format(&request, "%s %s%.*s%.*s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n", method,
	           prefix.size ? "/" : "", (int)prefix.size, prefix.data, (int)target.size,
	           target.data, authority);
	if (token.size)
		put_format(&request, "Authorization: Bearer %.*s\r\n", (int)token.size, token.data);
	put_text(&request, "\r\n");
	got = send(fd, request.data, request.size, MSG_NOSIGNAL) == (ssize_t)request.size
	              ? read_reply(fd, status, body, fault)
	              : fail(fault, "%s", strerror(errno));
	buffer_free(&request);
	close(fd);
	return got || fail(fault, "%s: %s", base, fault->text);
}
