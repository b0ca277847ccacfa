#include "io/address.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"

enum {
	BIND_TRIES = 25,
	BIND_PAUSE_US = 20000,
	/* What the kernel holds beyond this is out of sight of flow control, and delays all else.
	 */
	UNSENT_BYTES = 128 * 1024,
};

bool endpoint_parse(struct endpoint *endpoint, const char *text, unsigned default_port)
{
	const char *colon = strrchr(text, ':');
	struct bytes host = bytes_of(text);
	uint64_t port = default_port;

	if (colon && (text[0] == '[' ? colon[-1] == ']' : colon == strchr(text, ':'))) {
		host.size = (size_t)(colon - text);
		if (!parse_unsigned(bytes_of(colon + 1), &port) || port > UINT16_MAX)
			return false;
	}
	if (host.size > 2 && text[0] == '[' && text[host.size - 1] == ']')
		host = BYTES(text + 1, host.size - 2);
	if (host.size >= sizeof(endpoint->host))
		return false;
	snprintf(endpoint->host, sizeof(endpoint->host), "%.*s", (int)host.size, host.data);
	snprintf(endpoint->port, sizeof(endpoint->port), "%u", (uint16_t)port);
	return !strpbrk(endpoint->host, "[]/ \t\r\n@");
}

void address_of_socket(int fd, char *text, size_t size)
{
	char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";
	struct address address = { 0 };
	socklen_t length = sizeof(address);

	if (!getsockname(fd, &address.any, &length))
		getnameinfo(&address.any, length, host, sizeof(host), port, sizeof(port),
		            NI_NUMERICHOST | NI_NUMERICSERV);
	snprintf(text, size, address.any.sa_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
}

bool address_peer_is_loopback(int fd)
{
	struct address peer = { 0 };
	const struct in6_addr *v6 = &peer.v6.sin6_addr;
	socklen_t length = sizeof(peer);

	if (getpeername(fd, &peer.any, &length))
		return false;
	if (peer.any.sa_family == AF_INET)
		return ntohl(peer.v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
	return IN6_IS_ADDR_LOOPBACK(v6) ||
	       (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET);
}

int address_bind(int fd, const struct sockaddr *address, socklen_t size)
{
	for (unsigned tries = 1; bind(fd, address, size); tries++) {
		if (errno != EADDRINUSE || tries == BIND_TRIES)
			return -1;
		usleep(BIND_PAUSE_US);
	}
	return 0;
}

void address_limit_unsent(int fd, int bytes)
{
	setsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof(bytes));
}

/* Accepted sockets inherit the TCP options. */
static int listen_on(const struct addrinfo *info)
{
	int fd = socket(info->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0), error;

	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	address_limit_unsent(fd, UNSENT_BYTES);
	if (info->ai_family == AF_INET6)
		setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){ 0 }, sizeof(int));
	if (!address_bind(fd, info->ai_addr, info->ai_addrlen) && !listen(fd, SOMAXCONN))
		return fd;
	error = errno;
	close(fd);
	errno = error;
	return -1;
}

int address_listen(const struct endpoint *endpoint, const char *flag, struct fault *fault)
{
	struct addrinfo hints = { .ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM }, *found;
	const char *host = endpoint->host[0] ? endpoint->host : NULL;
	int code = getaddrinfo(host, endpoint->port, &hints, &found), fd = -1, error = EAFNOSUPPORT;

	if (code) {
		fault_set(fault, "%s: %s (%s)", endpoint->host, gai_strerror(code), flag);
		return -1;
	}
	/* IPv6's wildcard takes IPv4 too. A name that has both is more often dialled by IPv4. */
	for (int pass = 0; pass < 2 && fd < 0 && error != EADDRINUSE; pass++) {
		int family = !host == !pass ? AF_INET6 : AF_INET;

		for (const struct addrinfo *info = found; info && fd < 0; info = info->ai_next) {
			if (info->ai_family == family) {
				fd = listen_on(info);
				error = errno;
			}
		}
	}
	freeaddrinfo(found);
	if (fd < 0)
		fault_set(fault, "cannot listen on %s port %s: %s%s (%s)", host ? host : "TCP",
		          endpoint->port, strerror(error),
		          error == EACCES ? "; a port below 1024 needs CAP_NET_BIND_SERVICE" : "",
		          flag);
	return fd;
}
