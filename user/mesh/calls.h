/* Carries a request to one origin, hop by hop, and brings back the reply that it signs. */
#pragma once

#include "mesh/mesh.h"

struct call;

struct call_result {
	bool answered; /* and the signature holds */
	struct bytes reply;
	uint64_t byte_hops; /* what both took on the wire, times the hops to the origin */
};

typedef void call_fn(void *context, const struct call_result *result, uint64_t now_us);

/* Copies the request, and never answers at once. NULL past MAX_CALLS. */
struct call *call_start(struct mesh *mesh, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us);
/* `on_result` will not be called. */
void call_cancel(struct call *call);

/* What answers the calls that reach an origin. */
struct call_service {
	/*
	 * Writes a reply of at most CALL_MAX_BYTES and returns true, or is asked again after
	 * mesh_poll_calls(). `*state` is NULL at first, and is given to `release` if it was set.
	 * Neither may call into the mesh, other than to read.
	 */
	bool (*serve)(struct call_service *service, struct bytes request, void **state,
	              struct buffer *reply, uint64_t now_us);
	void (*release)(struct call_service *service, void *state);
};

/* NULL withdraws the service, and releases all that it has under way. */
void mesh_serve_calls(struct mesh *mesh, struct call_service *service);
void mesh_poll_calls(struct mesh *mesh);

/* About what these bytes would take on a link. */
size_t mesh_packed_size(struct mesh *mesh, struct bytes bytes);
