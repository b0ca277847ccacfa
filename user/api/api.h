/* The HTTP API of a gateway or an origin, as its driver sees it. Like the mesh, it does no I/O. */
#pragma once

#include "mesh/mesh.h"

struct api;

struct interface_report {
	const char *name;
	const char *state; /* "absent", "down", "unaddressed" or "ready" */
	const char *datapath;
	const char *trouble; /* why XDP is not in use; or empty */
};

/* What only the driver knows. It outlives the API, and the driver may change it at any time. */
struct api_host {
	const char *datapath;  /* "xdp-native", "xdp-generic", "socket" or "none" */
	const char *io;        /* "io_uring" or "epoll" */
	const char *authority; /* ADDR:PORT, for links when a request names no host */
	uint64_t unix_s;       /* the wall clock, for the Date header */
	struct interface_report interfaces[MAX_INTERFACES];
	unsigned interface_count;
	unsigned max_connections;
	size_t client_bytes; /* the budget for all clients' buffers; read once, by api_new() */
	const struct relation_engine *relations;
	const struct write_key *admin_key; /* made from --admin-token; NULL without one */
	bool requires_token;               /* for reading too */
};

/* Starts the reply to a session's request. routes/router.h has the one to give. */
struct session;
typedef void route_fn(struct session *session, uint64_t now_us);

/* NULL when memory has run out. */
struct api *api_new(struct mesh *mesh, const struct api_host *host, route_fn *route);
/* Closes every stream and cancels every search. */
void api_free(struct api *api, uint64_t now_us);

/* Takes over a client's stream, or refuses and closes it. */
void api_accept(struct api *api, struct stream *stream, uint64_t now_us);

void api_on_time(struct api *api, uint64_t now_us);
uint64_t api_next_deadline_us(const struct api *api);
