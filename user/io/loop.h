/* The event loop: streams for the core, listeners that make them, and other readable files. */
#pragma once

#include "base/fault.h"
#include "base/stream.h"
#include "io/engine.h"

struct loop;

/* Takes over the engine. NULL when memory has run out. */
struct loop *loop_new(struct engine *engine);
/* Closes every listener, and what streams are left. */
void loop_free(struct loop *loop);

/* Waits for events or the deadline, and handles them. False if the loop itself has failed. */
bool loop_turn(struct loop *loop, uint64_t deadline_us, struct fault *fault);

/* On CLOCK_MONOTONIC, as of the start of this turn. */
uint64_t loop_now_us(const struct loop *loop);

/* Calls `on_readable` in each turn in which `fd` is. The caller keeps it open until loop_free(). */
typedef void readable_fn(void *context, uint64_t now_us);
bool loop_watch(struct loop *loop, int fd, readable_fn *on_readable, void *context);

/* Takes over a listening socket. `on_accept` must give the stream a handler, or close it. */
typedef void accept_fn(void *context, struct stream *stream, int fd, uint64_t now_us);
bool loop_listen(struct loop *loop, int fd, accept_fn *on_accept, void *context);

/* NULL if no socket can be had; any other failure reaches the stream's handler. */
struct stream *loop_connect(struct loop *loop, const struct address *to);
