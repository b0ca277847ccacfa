#include "join/jobs.h"

/* Long enough for the next page, or the next piece over a slow link. */
#define KEEP_US (600 * SECOND_US)

void jobs_init(struct jobs *jobs, struct peers *peers, struct searches *searches,
               struct calls *calls, const struct relation_engine *engine)
{
	*jobs = (struct jobs){ .peers = peers,
		               .searches = searches,
		               .calls = calls,
		               .engine = engine,
		               .deadline_us = NEVER };
	list_init(&jobs->all);
	service_init(&jobs->service);
	calls_add_service(calls, &jobs->service);
}

static void job_free(struct job *job, uint64_t now_us)
{
	if (job->kind->clean)
		job->kind->clean(job, now_us);
	job->jobs->engine->end(&job->relation);
	for (size_t i = 0; i < JOB_MAX_INPUTS; i++)
		job_release(job->inputs[i]);
	list_remove(&job->member);
	job->jobs->count--;
	buffer_free(&job->recipe);
	buffer_free(&job->output);
	vector_free(&job->missing);
	free(job);
}

void jobs_free(struct jobs *jobs, uint64_t now_us)
{
	struct job *job;

	calls_remove_service(jobs->calls, &jobs->service);
	while (jobs->count)
		list_for_each(job, &jobs->all, member)
			if (!job->users)
				job_free(job, now_us);
}

static bool is_worth_keeping(const struct job *job)
{
	return job->kind->is_kept && job->state == JOB_DONE && !job->incomplete &&
	       !job->is_superseded;
}

struct job *job_get(struct jobs *jobs, const struct job_kind *kind, struct bytes recipe)
{
	struct job *job;

	list_for_each(job, &jobs->all, member) {
		if (job->kind == kind && bytes_equal(buffer_bytes(&job->recipe), recipe) &&
		    (job->state == JOB_WORKING || is_worth_keeping(job))) {
			job->users++;
			return job;
		}
	}
	job = jobs->count < JOIN_MAX_JOBS ? calloc(1, kind->size) : NULL;
	if (!job)
		return NULL;
	*job = (struct job){ jobs, kind, .state = JOB_WORKING, .users = 1 };
	put_bytes(&job->recipe, recipe);
	list_append(&jobs->all, &job->member);
	jobs->count++;
	job_wake(job);
	return job;
}

void job_release(struct job *job)
{
	if (!job)
		return;
	job->users--;
	job->used_us = 0;
	job_wake(job);
}

static size_t held_bytes(const struct jobs *jobs)
{
	const struct job *job;
	size_t bytes = 0;

	list_for_each(job, &jobs->all, member)
		bytes += job->output.size + job->other_bytes;
	return bytes;
}

/* A join holds two tables and its pairs, and an origin its reply too. */
static size_t table_max_bytes(const struct jobs *jobs)
{
	return jobs->peers->context->settings.join_bytes / 4;
}

enum job_state job_check_room(const struct job *job, size_t more)
{
	if (more > table_max_bytes(job->jobs) ||
	    job->output.size + more > table_max_bytes(job->jobs))
		return JOB_TOO_LARGE;
	return job->output.failed || held_bytes(job->jobs) >
	                                     job->jobs->peers->context->settings.join_bytes
	               ? JOB_BUSY
	               : JOB_WORKING;
}

enum job_state job_relate(struct job *job, struct buffer *pairs)
{
	static const enum job_state states[] = { [RELATION_GOES_ON] = JOB_WORKING,
		                                 [RELATION_DONE] = JOB_DONE,
		                                 [RELATION_TOO_LARGE] = JOB_TOO_LARGE,
		                                 [RELATION_FAILED] = JOB_FAILED };
	enum job_state state;

	job->relation.pairs = pairs;
	job->relation.max_pairs = table_max_bytes(job->jobs) / sizeof(struct row_pair);
	state = states[job->jobs->engine->step(&job->relation)];
	if (state != JOB_WORKING)
		job->jobs->engine->end(&job->relation);
	job_wake(job);
	return state;
}

bool recipe_split(struct bytes recipe, struct bytes halves[SIDES])
{
	struct reader in = { recipe };

	halves[LEFT] = read_blob(&in, SIZE_MAX);
	halves[RIGHT] = in.rest;
	return !in.failed;
}

/* What is kept leaves room for one more table, and for half the jobs. */
static void sweep(struct jobs *jobs, uint64_t now_us)
{
	struct job *job;

	list_for_each(job, &jobs->all, member) {
		if (job->users)
			continue;
		if (!job->used_us)
			job->used_us = now_us;
		if (!is_worth_keeping(job) || now_us >= job->used_us + KEEP_US ||
		    jobs->count > JOIN_MAX_JOBS / 2 || held_bytes(jobs) > 3 * table_max_bytes(jobs))
			job_free(job, now_us);
		else
			jobs->deadline_us = MIN(jobs->deadline_us, job->used_us + KEEP_US);
	}
}

bool jobs_on_time(struct jobs *jobs, uint64_t now_us)
{
	bool ended = false;
	struct job *job;

	if (now_us < jobs->deadline_us)
		return false;
	jobs->deadline_us = NEVER;
	sweep(jobs, now_us);
	list_for_each(job, &jobs->all, member) {
		if (job->state != JOB_WORKING)
			continue;
		job->state = job->recipe.failed ? JOB_BUSY : job->kind->step(job, now_us);
		ended |= job->state != JOB_WORKING;
	}
	if (ended) {
		jobs->deadline_us = 0;
		calls_poll(jobs->calls);
	}
	return ended;
}
