#include "io/resolver.h"

#include <netdb.h>
#include <stdlib.h>
#include <string.h>

enum {
	MAX_ADDRESSES = 8
};

struct resolver {
	struct endpoint endpoint;
	struct addrinfo hints;
	struct gaicb request;
	bool asking, numeric;
	int error, reported;
	struct address addresses[MAX_ADDRESSES];
	unsigned count, tries;
};

/* IPv4 goes first: thin uplinks more often lack IPv6. */
static void take_addresses(struct resolver *resolver, struct addrinfo *found)
{
	resolver->count = 0;
	for (int pass = 0; pass < 2; pass++)
		for (struct addrinfo *info = found; info; info = info->ai_next)
			if (info->ai_family == (pass ? AF_INET6 : AF_INET) &&
			    resolver->count < MAX_ADDRESSES)
				memcpy(&resolver->addresses[resolver->count++], info->ai_addr,
				       info->ai_addrlen);
	freeaddrinfo(found);
}

static void ask(struct resolver *resolver)
{
	resolver->request = (struct gaicb){ .ar_name = resolver->endpoint.host,
		                            .ar_service = resolver->endpoint.port,
		                            .ar_request = &resolver->hints };
	resolver->asking =
		!getaddrinfo_a(GAI_NOWAIT, &(struct gaicb *){ &resolver->request }, 1, NULL);
}

/* A failed lookup keeps the old addresses. */
static void collect(struct resolver *resolver)
{
	int code = resolver->asking ? gai_error(&resolver->request) : EAI_INPROGRESS;

	if (code == EAI_INPROGRESS)
		return;
	resolver->asking = false;
	resolver->error = code;
	if (!code)
		take_addresses(resolver, resolver->request.ar_result);
}

struct resolver *resolver_new(const struct endpoint *endpoint)
{
	struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM }, *found;
	struct resolver *resolver = calloc(1, sizeof(*resolver));

	if (!resolver)
		return NULL;
	resolver->endpoint = *endpoint;
	resolver->hints.ai_socktype = SOCK_STREAM;
	resolver->numeric = !getaddrinfo(endpoint->host, endpoint->port, &hints, &found);
	if (resolver->numeric) {
		take_addresses(resolver, found);
		return resolver;
	}
	ask(resolver);
	if (resolver->asking)
		gai_suspend(&(const struct gaicb *){ &resolver->request }, 1,
		            &(struct timespec){ .tv_sec = 1 });
	return resolver;
}

void resolver_free(struct resolver *resolver)
{
	if (resolver)
		collect(resolver);
	/* A lookup cannot be stopped, and would write to freed memory. The process is ending. */
	if (resolver && !resolver->asking)
		free(resolver);
}

const struct address *resolver_current(const struct resolver *resolver)
{
	return resolver->count
	               ? &resolver->addresses[(MAX(resolver->tries, 1) - 1) % resolver->count]
	               : NULL;
}

const struct address *resolver_next(struct resolver *resolver)
{
	collect(resolver);
	if (!resolver->numeric && !resolver->asking && (resolver->tries || !resolver->count))
		ask(resolver);
	resolver->tries += resolver->count > 0;
	return resolver_current(resolver);
}

const char *resolver_take_error(struct resolver *resolver)
{
	bool is_new = resolver->error && resolver->error != resolver->reported;

	resolver->reported = resolver->error;
	return is_new ? gai_strerror(resolver->error) : NULL;
}
