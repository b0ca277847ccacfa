/*
 * Carries a request to one origin, hop by hop, and brings back the reply that it signs.
 *
 * A call is *lasting* if its request starts with a byte from FIRST_LASTING_CALL up, the layer's tag
 * (4 bytes) and the version (varint). If its reply starts with 0, that reply must be right for
 * ever. It is then cached, and is looked for in memory, on the disk and at the neighbors before the
 * origin is asked. Equal lasting calls that are under way at once share one request.
 */
#pragma once

#include "base/buffer.h"
#include "base/list.h"
#include "cache/disk_job.h"

struct call;
struct calls;
struct disk;
struct peers;
struct searches;

/* Requests that start with these concern edits, so they pass over read-only copies of a store. */
enum {
	FIRST_EDIT_CALL = 17,
	LAST_EDIT_CALL = 23,
};

enum {
	FIRST_LASTING_CALL = 32,
	/* Their replies are sent whole, so more could congest the uplink for people who wait. */
	MAX_KEEPING_CALLS = 2,
};

struct call_result {
	bool answered; /* a reply came, and its signature is valid */
	struct bytes reply;
	uint64_t byte_hops;     /* wire bytes of request and reply, times hops to the origin */
	enum provenance source; /* at the origin itself, always FROM_ORIGIN */
	bool is_kept;           /* see call_keep() */
};

typedef void call_fn(void *context, const struct call_result *result, uint64_t now_us);

/* Copies the request. `on_result` is never called before this returns. NULL past MAX_CALLS. */
struct call *call_start(struct calls *calls, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us);

struct keeping {
	char keeper[KEEPER_MAX_BYTES + 1]; /* any name that is not empty */
	uint64_t most_kept_bytes; /* that kept areas and pinned replies may take together */
};

/*
 * Starts a lasting call in the background, and pins its reply on the disk in the keeper's name,
 * until disk_release_replies(). The reply does not enter the memory cache. `result.is_kept` is
 * false if no lasting reply came, if it does not fit, or if the disk fails. Like any write, the pin
 * is durable after the next commit, and `disk.losses` tells when one may have been lost. NULL past
 * MAX_KEEPING_CALLS, so start the next when one has ended.
 */
struct call *call_keep(struct calls *calls, uint32_t origin, struct bytes request,
                       const struct keeping *keeping, call_fn *on_result, void *context,
                       uint64_t now_us);

/* `on_result` will not be called. Unless an equal call is waiting, the origin is told to stop. */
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

struct call_counters {
	/* Lasting calls and seeks, relayed ones too, by where the reply came from */
	uint64_t from_memory, from_disk, from_peers, from_origin;
	uint64_t shared;    /* calls that waited for an equal one */
	uint64_t served;    /* cached replies that were sent to others */
	uint64_t abandoned; /* calls of any kind that were stopped because nobody wanted them */
};

const struct call_counters *calls_counters(const struct calls *calls);

/* The functions below are for user/mesh. calls_new() returns NULL when out of memory. */
struct calls *calls_new(struct peers *peers, struct disk *disk, struct searches *searches);
void calls_free(struct calls *calls);
bool calls_are_due(const struct calls *calls);
void calls_run(struct calls *calls, uint64_t now_us);
