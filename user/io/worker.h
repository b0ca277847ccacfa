/*
 * A thread for work that the event loop must not wait for. Jobs run one at a time, in order, and
 * come back to the loop in that order. A job is any struct with a `struct list` in it.
 */
#pragma once

#include "base/list.h"
#include "io/loop.h"

struct worker;

struct worker_hooks {
	void (*run)(void *context, struct list *job); /* on the worker's thread */
	void (*on_done)(void *context, struct list *job, uint64_t now_us);
	void *context;
};

/* The thread starts with the first job. Signals must be blocked by then. */
struct worker *worker_new(struct loop *loop, struct worker_hooks hooks, struct fault *fault);
void worker_submit(struct worker *worker, struct list *job);

/* Waits until every job has come back, those that `on_done` submits too. Not while serving. */
void worker_drain(struct worker *worker);

/* Runs the jobs that are left, and gives each to `discard` in place of `on_done`. */
void worker_free(struct worker *worker, void (*discard)(struct list *job));
