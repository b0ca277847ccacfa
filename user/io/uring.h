/* What the two halves of the io_uring loop share: loop.c has the ring, connection.c the streams. */
#pragma once

#include <liburing.h>

#include "base/list.h"
#include "io/loop.h"

enum {
	RECEIVE_GROUP = 1,
	RECEIVE_BUFFERS = 64,
	RECEIVE_BUFFER_BYTES = 4096,
	SPARE_BUFFERS = 64,
};

/* The user data of a request. */
struct operation {
	void (*complete)(struct operation *operation, int result, uint32_t flags);
	bool pending;
};

struct loop {
	struct io_uring ring;
	struct io_uring_buf_ring *receive_ring;
	uint8_t *receive_memory;
	uint64_t now_us;
	int error; /* of the ring itself */
	struct list sources;
	struct list connections, lingering;
	struct list dirty; /* connections that may have something to submit */
	unsigned lingering_count;
	struct buffer spares[SPARE_BUFFERS];
	unsigned spare_count;
};

/* An entry to prepare and then pass to loop_track(); NULL if the ring has failed. */
struct io_uring_sqe *loop_entry(struct loop *loop);
/* With no operation, the completion is ignored. */
void loop_track(struct io_uring_sqe *entry, struct operation *operation);

struct bytes loop_received(const struct loop *loop, uint32_t flags, size_t size);
void loop_return_received(struct loop *loop, uint32_t flags);

/* Takes over a connected socket; closes it and returns NULL when memory has run out. */
struct stream *connection_new(struct loop *loop, int fd);
/* Submits what the dirty connections need, and returns when a lingering one runs out of time. */
uint64_t connections_submit(struct loop *loop);
void connections_free(struct loop *loop);
