/* What the loop asks of the kernel. uring.c and epoll.c each provide it. */
#pragma once

#include "base/bytes.h"
#include "base/list.h"
#include "io/address.h"

/* The first three go on until they fail, and may also end after any result. */
enum operation_kind {
	OPERATION_POLL,    /* the file is readable */
	OPERATION_ACCEPT,  /* the result is a socket */
	OPERATION_RECEIVE, /* the result counts bytes; 0 at the end */
	OPERATION_SEND,    /* the result counts bytes */
	OPERATION_CONNECT,
};

/* A file. At one time it may have one of the first three operations, and one of the others. */
struct channel {
	int fd;
	/* For epoll.c */
	uint32_t interest;
	struct operation *input, *output;
};

struct operation {
	enum operation_kind kind;
	struct channel *channel;
	/* A negative result is an errno. `received` lasts for the call. */
	void (*complete)(struct operation *operation, int result, const uint8_t *received);
	bool pending; /* it will complete again, so it and its channel must stay */
	union {
		struct bytes to_send;
		const struct address *to;
	};
	/* For epoll.c */
	struct list in_done;
	int result;
};

/* Only `complete` calls an operation's function. */
struct engine {
	const char *name;
	int error; /* of the engine itself */
	void (*start)(struct engine *engine, struct operation *operation);
	/* Ends a pending receive, which completes with -ECANCELED. */
	void (*cancel)(struct engine *engine, struct operation *operation);
	/* Until something has a result, but no longer than this. NEVER has no limit. */
	void (*wait)(struct engine *engine, uint64_t wait_us);
	/* Takes no more results than are there now, so that timers get their turn under any load.
	 */
	void (*complete)(struct engine *engine);
	void (*free)(struct engine *engine);
};

/* NULL on failure. */
struct engine *engine_uring_new(struct fault *fault);
struct engine *engine_epoll_new(struct fault *fault);
