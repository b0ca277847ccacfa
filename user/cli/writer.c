#include "cli/writer.h"

#include <stdlib.h>

static struct store_job *job_of(struct list *member)
{
	return container_of(member, struct store_job, member);
}

static void forget_rivals(struct store_job *job)
{
	free(job->rivals);
	free(job->is_superseded);
	job->rivals = NULL;
	job->is_superseded = NULL;
	job->rival_count = 0;
}

static void discard(struct list *member)
{
	forget_rivals(job_of(member));
	job_of(member)->kind->release(job_of(member));
}

static void run(void *context, struct list *member)
{
	struct store_job *job = job_of(member);

	job->has_failed = job->has_failed || !job->kind->run(job);
}

/* The worker gets one job at a time, so that each starts from what the one before has done. */
static void start_next(struct writer *writer)
{
	if (writer->running || list_empty(&writer->queue))
		return;
	writer->running = job_of(list_take_first(&writer->queue));
	writer->running->stage = JOB_RUNNING;
	writer->on_start(writer, writer->running);
	worker_submit(writer->worker, &writer->running->member);
}

static void on_done(void *context, struct list *member, uint64_t now_us)
{
	struct writer *writer = context;
	struct store_job *job = job_of(member);

	writer->on_end(writer, job, now_us);
	forget_rivals(job);
	job->stage = JOB_DONE;
	writer->running = NULL;
	if (job->is_abandoned)
		discard(member);
	start_next(writer);
}

bool writer_open(struct writer *writer, struct loop *loop, struct fault *fault)
{
	list_init(&writer->queue);
	writer->worker = worker_new(loop, (struct worker_hooks){ run, on_done, writer }, fault);
	return writer->worker;
}

void writer_close(struct writer *writer)
{
	if (!writer->worker)
		return;
	worker_free(writer->worker, discard);
	while (!list_empty(&writer->queue))
		discard(list_take_first(&writer->queue));
}

void writer_submit(struct writer *writer, struct store_job *job)
{
	job->stage = JOB_QUEUED;
	job->has_failed = job->is_busy = false;
	list_append(&writer->queue, &job->member);
	start_next(writer);
}

void writer_abandon(struct store_job *job)
{
	job->is_abandoned = true;
	if (job->stage == JOB_QUEUED)
		list_remove(&job->member);
	if (job->stage != JOB_RUNNING)
		discard(&job->member);
}
