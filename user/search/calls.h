/* Carries a request to one origin, hop by hop, and brings back the reply that it signs. */
#pragma once

#include "base/buffer.h"
#include "base/list.h"
#include "tree/walk.h"

struct call;
struct calls;
struct peers;

/* Requests that start with these concern edits, so they pass over read-only copies of a store. */
enum {
	FIRST_EDIT_CALL = 17,
	LAST_EDIT_CALL = 23,
};

struct call_result {
	bool answered; /* a reply came, and its signature is valid */
	struct bytes reply;
	uint64_t byte_hops; /* wire bytes of request and reply, times hops to the origin */
	enum provenance source;
};

typedef void call_fn(void *context, const struct call_result *result, uint64_t now_us);

/* Copies the request. `on_result` is never called before this returns. NULL past MAX_CALLS. */
struct call *call_start(struct calls *calls, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us);
/* `on_result` will not be called. */
void call_cancel(struct call *call);

/* What answers the calls that reach an origin. */
struct call_service {
	/*
	 * Writes a reply of at most CALL_MAX_BYTES and returns true, or returns false to be called
	 * again after calls_poll(). `*state` starts as NULL and, if set, is later passed to
	 * `release`. Neither function may call into the mesh, except to read.
	 */
	bool (*serve)(struct call_service *service, struct bytes request, void **state,
	              struct buffer *reply, uint64_t now_us);
	void (*release)(struct call_service *service, void *state);
	/* The first byte of this service's requests; 0 takes all that match no other service. */
	uint8_t subject;
	struct list member;
};

void calls_add_service(struct calls *calls, struct call_service *service);
/* Also releases the state of the service's unfinished calls. */
void calls_remove_service(struct calls *calls, struct call_service *service);
/* Schedules every call to be retried at the next calls_run(). */
void calls_poll(struct calls *calls);

/* Estimates the size of these bytes on a link, after compression. */
size_t calls_packed_size(struct calls *calls, struct bytes bytes);

/* The functions below are for user/mesh. calls_new() returns NULL when out of memory. */
struct calls *calls_new(struct peers *peers);
void calls_free(struct calls *calls);
bool calls_are_due(const struct calls *calls);
void calls_run(struct calls *calls, uint64_t now_us);
