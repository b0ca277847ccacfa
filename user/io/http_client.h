/* One blocking request with no body, for the commands that talk to a running gateway. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

struct http_exchange {
	const char *method;
	const char *base;     /* http://HOST[:PORT][/PREFIX] */
	struct bytes target;  /* starts with a slash */
	struct bytes token;   /* sent as a bearer token, unless it is empty */
	struct bytes headers; /* more of them, as whole lines */
	unsigned silence_s;   /* after which it fails */
	/* Gets the body as it comes. Returning false ends the exchange, as too large. */
	bool (*on_body)(struct http_exchange *exchange, struct bytes part);
	void *context;
	unsigned status; /* set before the body comes; 0 if no reply has */
};

/* False unless the whole reply has come. */
bool http_exchange(struct http_exchange *exchange, struct fault *fault);

/* The same for a reply that is wanted whole. */
bool http_ask(const char *method, const char *base, struct bytes target, struct bytes token,
              unsigned *status, struct buffer *body, struct fault *fault);
