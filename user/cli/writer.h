/*
 * Makes an origin's changes to its store, one at a time and on a thread of their own, so that the
 * origin goes on answering while a tree is packed or the disk is slow.
 */
#pragma once

#include "io/worker.h"
#include "tree/head.h"

enum store_job_stage {
	JOB_QUEUED,
	JOB_RUNNING,
	JOB_DONE,
};

struct store_job;

struct store_job_kind {
	/* On the writer's thread, where it may use only the job. False with the job's fault set. */
	bool (*run)(struct store_job *job);
	void (*release)(struct store_job *job);
	bool awaits_heads; /* its reply has no head in it, so the new ones must go out first */
};

/* The first member of a larger struct, which has the job's own input and output. */
struct store_job {
	struct list member;
	const struct store_job_kind *kind;
	enum store_job_stage stage;
	bool is_abandoned;

	/* Set by `on_start` */
	const char *path;
	unsigned grace_s;
	struct head *rivals;
	bool *is_superseded; /* for each rival */
	size_t rival_count;

	bool has_failed;
	bool is_busy; /* it failed because an import has the store */
	struct fault fault;
};

struct writer {
	/* The owner sets these two. Both are called on the event loop's thread. */
	void (*on_start)(struct writer *writer, struct store_job *job);
	void (*on_end)(struct writer *writer, struct store_job *job, uint64_t now_us);

	struct worker *worker;
	struct list queue;
	struct store_job *running; /* or NULL */
};

bool writer_open(struct writer *writer, struct loop *loop, struct fault *fault);
/* Waits for the running job. It is released, and so are those in the queue. */
void writer_close(struct writer *writer);

/* A job that is done can be submitted again. */
void writer_submit(struct writer *writer, struct store_job *job);
/* Releases a job: at once, or when it ends if it is running. */
void writer_abandon(struct store_job *job);
