/* What the two halves of the loop share: loop.c has the turns, connection.c the streams. */
#pragma once

#include "io/loop.h"

enum {
	SPARE_BUFFERS = 64
};

struct loop {
	struct engine *engine;
	uint64_t now_us;
	struct list sources;
	struct list connections, lingering;
	struct list dirty; /* connections that may have something to submit */
	unsigned lingering_count;
	struct buffer spares[SPARE_BUFFERS];
	unsigned spare_count;
};

static inline void loop_start(struct loop *loop, struct operation *operation)
{
	loop->engine->start(loop->engine, operation);
}

/* Takes over a connected socket; closes it and returns NULL when memory has run out. */
struct stream *connection_new(struct loop *loop, int fd);
/* Submits what the dirty connections need, and returns when a lingering one runs out of time. */
uint64_t connections_submit(struct loop *loop);
void connections_free(struct loop *loop);
