/*
 * An attribute join is made of jobs. Each turns a recipe into bytes, from the tree, from another
 * origin or from other jobs. Those who want the same share one, and some are kept for a while.
 */
#pragma once

#include "join/relation.h"
#include "peers/peers.h"
#include "search/calls.h"
#include "search/search.h"
#include "tree/walk.h"

/* These values are sent. */
enum job_state {
	JOB_DONE = 0,
	JOB_FAILED = 1,
	JOB_TOO_LARGE = 2,
	JOB_BUSY = 3,
	JOB_WORKING,
};

enum {
	JOB_MAX_INPUTS = 2 * SIDES
};

struct jobs {
	struct call_service service;
	struct peers *peers;
	struct searches *searches;
	struct calls *calls;
	const struct relation_engine *engine;
	struct list all; /* the longest unused first */
	unsigned count;
	uint64_t deadline_us;
};

struct job {
	struct jobs *jobs;
	const struct job_kind *kind;
	struct list member;
	struct buffer recipe, output;
	size_t other_bytes; /* that it holds beside its output */
	enum job_state state;
	unsigned users;
	uint64_t used_us;
	struct job *inputs[JOB_MAX_INPUTS];
	struct relation relation;

	bool incomplete, is_superseded; /* either way, it is not kept */
	VECTOR(struct box) missing;
	enum provenance provenance; /* the farthest */
	uint64_t byte_hops;
};

struct job_kind {
	size_t size; /* of a struct that starts with the job, and is zeros after it */
	/* Does a little, or nothing if it waits. It is called again after any job_wake(). */
	enum job_state (*step)(struct job *job, uint64_t now_us);
	void (*clean)(struct job *job, uint64_t now_us); /* may be NULL */
	bool is_kept;
};

/* Each takes an encoded side, and gives its rows. The second fails if some are not cached. */
extern const struct job_kind job_scan, job_scan_here;

/* What an origin can be asked to do. These values are sent. */
enum errand_kind {
	ERRAND_SELECT = 1,  /* a side; gives its rows */
	ERRAND_MEASURE = 2, /* another origin's tag, and a side; gives a struct measures */
	ERRAND_JOIN = 3,    /* two sides; gives what that moved, and the rows that have partners */
};

struct measures {
	uint64_t rows, distinct_keys, packed_bytes;
	uint64_t hops; /* to the other origin; or NO_ROUTE */
};

bool measures_decode(struct measures *measures, struct bytes encoded);

/* Starts `errand` at that origin, with `first` and `second` as its recipe. */
struct job *job_fetch(struct jobs *jobs, uint32_t origin, enum errand_kind errand,
                      struct bytes first, struct bytes second);

/* An errand's bytes come in pieces of this size. */
enum {
	PIECE_MAX_BYTES = 128 * KIB
};

/* At an origin, it also serves the calls of others. */
void jobs_init(struct jobs *jobs, struct peers *peers, struct searches *searches,
               struct calls *calls, const struct relation_engine *engine);
void jobs_free(struct jobs *jobs, uint64_t now_us);

/* Returns whether some job has ended. */
bool jobs_on_time(struct jobs *jobs, uint64_t now_us);

/* A job with one more user; NULL if there are too many. Neither calls into the mesh. */
struct job *job_get(struct jobs *jobs, const struct job_kind *kind, struct bytes recipe);
/* Takes NULL too. */
void job_release(struct job *job);

static inline void job_wake(struct job *job)
{
	job->jobs->deadline_us = 0;
}

/* A job that could not be had was one too many. */
static inline enum job_state job_state(const struct job *job)
{
	return job ? job->state : JOB_BUSY;
}

/* JOB_WORKING if the job's output, with this much more, fits what joins may hold. */
enum job_state job_check_room(const struct job *job, size_t more);

/* Takes a step with `job->relation`, whose tables are set. */
enum job_state job_relate(struct job *job, struct buffer *pairs);

/* The two halves of a recipe that is a blob and the rest. */
bool recipe_split(struct bytes recipe, struct bytes halves[SIDES]);

/* service.c */
void service_init(struct call_service *service);
