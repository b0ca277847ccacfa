/*
 * A connection as the core sees it. A driver (the daemon's loop, the simulator, a test) makes the
 * stream and moves its bytes; the core names a handler for it. A driver never calls a handler
 * from inside one of its own operations.
 */
#pragma once

#include "base/buffer.h"

struct stream;

struct stream_driver {
	/* Sends what is in `out`, now or soon, and takes it from there. */
	void (*flush)(struct stream *stream);
	/* How many bytes are written and not yet sent, those in `out` too. */
	size_t (*backlog)(const struct stream *stream);
	/* Stops or resumes reading. Bytes that were read already may still be delivered. */
	void (*pause)(struct stream *stream, bool paused);
	/* No handler is called after this. With `linger` the backlog is sent first. */
	void (*close)(struct stream *stream, bool linger);

	/* Only the HTTP API uses the last two. */
	/* The memory that the backlog takes. */
	size_t (*footprint)(const struct stream *stream);
	/* Closes at once, so that the other side sees an error and not an end of file. */
	void (*reset)(struct stream *stream);
};

struct stream_handler {
	void (*on_bytes)(void *owner, struct bytes bytes, uint64_t now_us);
	/* Some of the backlog has left. May be NULL. */
	void (*on_sent)(void *owner, uint64_t now_us);
	/* The other side will send no more, but may still read. If NULL, that counts as a close. */
	void (*on_end)(void *owner, uint64_t now_us);
	/* The stream failed or never connected. It is gone: do not close it. */
	void (*on_close)(void *owner, const char *reason, uint64_t now_us);
};

struct stream {
	const struct stream_driver *driver;
	struct buffer out; /* the core appends, then flushes; `failed` makes the driver close */
	const struct stream_handler *handler;
	void *owner;
	bool is_from_loopback; /* set only for HTTP clients */
};
