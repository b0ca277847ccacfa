/* Carries a request to one origin, hop by hop, and brings back the reply that it signs. */
#pragma once

#include "base/buffer.h"
#include "base/list.h"

struct call;
struct calls;
struct peers;

struct call_result {
	bool answered; /* and the signature holds */
	struct bytes reply;
	uint64_t byte_hops; /* what both took on the wire, times the hops to the origin */
};

typedef void call_fn(void *context, const struct call_result *result, uint64_t now_us);

/* Copies the request, and never answers at once. NULL past MAX_CALLS. */
struct call *call_start(struct calls *calls, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us);
/* `on_result` will not be called. */
void call_cancel(struct call *call);

/* What answers the calls that reach an origin. */
struct call_service {
	/*
	 * Writes a reply of at most CALL_MAX_BYTES and returns true, or is asked again after
	 * calls_poll(). `*state` is NULL at first, and is given to `release` if it was set.
	 * Neither may call into the mesh, other than to read.
	 */
	bool (*serve)(struct call_service *service, struct bytes request, void **state,
	              struct buffer *reply, uint64_t now_us);
	void (*release)(struct call_service *service, void *state);
	/* It gets the requests whose first byte is this. With 0, all that no other service gets. */
	uint8_t subject;
	struct list member;
};

void calls_add_service(struct calls *calls, struct call_service *service);
/* Also releases all that the service has under way. */
void calls_remove_service(struct calls *calls, struct call_service *service);
/* Has every call looked at again, the next time that the mesh settles. */
void calls_poll(struct calls *calls);

/* About what these bytes would take on a link. */
size_t calls_packed_size(struct calls *calls, struct bytes bytes);

/* The rest is for whoever assembles the gateway. NULL when memory has run out. */
struct calls *calls_new(struct peers *peers);
void calls_free(struct calls *calls);
bool calls_are_due(const struct calls *calls);
void calls_run(struct calls *calls, uint64_t now_us);
