/* A client of a simulated gateway's real HTTP API. It waits for each reply while the world runs. */
#pragma once

#include "api/api.h"
#include "sim/station.h"

/* One for each gateway; zeros but for `station` at first. */
struct http_client {
	struct station *station;
	struct api *api;
	struct stream stream; /* a reply gathers in its `out` */
	bool is_open;
};

/* Returns the status. The reply, with its head, is valid until the next call. */
unsigned http_client_get(struct http_client *client, struct bytes target, struct bytes *reply);

/* Call it before the gateway stops. The client can be used again after a restart. */
void http_client_free(struct http_client *client);

/* Moves `text` past the first `mark`. False, and no change, if it has none. */
bool skip_past(struct bytes *text, const char *mark);

/* Takes the number that follows the first `mark`; 0 if there is none. */
uint64_t number_after(struct bytes *text, const char *mark);
