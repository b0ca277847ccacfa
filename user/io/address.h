/* Socket addresses as people write them, and listening sockets. */
#pragma once

#include <netinet/in.h>

#include "base/fault.h"

struct address {
	union {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	};
};

static inline socklen_t address_size(const struct address *address)
{
	return address->any.sa_family == AF_INET ? sizeof(address->v4) : sizeof(address->v6);
}

struct endpoint {
	char host[256]; /* empty: every address */
	char port[6];
};

/* Reads HOST, HOST:PORT, [IPV6]:PORT or :PORT. */
bool endpoint_parse(struct endpoint *endpoint, const char *text, unsigned default_port);

/* Writes the address that a socket is bound to as ADDR:PORT. */
void address_of_socket(int fd, char *text, size_t size);

/* Whether the other end of a connected socket has a loopback address. */
bool address_peer_is_loopback(int fd);

/* A TCP socket that listens, or -1. `flag` names the setting in a message. */
int address_listen(const struct endpoint *endpoint, const char *flag, struct fault *fault);

/* As bind(), but it waits a moment for a port that a process which has just ended still holds. */
int address_bind(int fd, const struct sockaddr *address, socklen_t size);

/*
 * Makes a TCP socket, or those that a listener accepts, take no more while this much is unsent.
 * Unlike SO_SNDBUF it does not limit the bytes in flight, so long links stay full.
 */
void address_limit_unsent(int fd, int bytes);
