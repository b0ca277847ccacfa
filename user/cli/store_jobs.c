#include "cli/store_jobs.h"

#include <stdio.h>

#include "store/amend.h"

static struct draft *open_draft(struct store_job *job)
{
	return draft_open_at_once(job->path, &job->is_busy, &job->fault);
}

/* Does nothing if the layer has no rival. */
static bool supersede(struct store_job *job, const char *layer)
{
	for (size_t i = 0; i < job->rival_count; i++) {
		struct draft *draft;
		uint64_t version;

		if (strcmp(job->rivals[i].name, layer) != 0)
			continue;
		draft = open_draft(job);
		job->is_superseded[i] =
			draft && draft_supersede(draft, &job->rivals[i], &version, &job->fault) &&
			draft_commit(draft, &job->fault);
		draft_close(draft);
		return job->is_superseded[i];
	}
	return true;
}

static struct bytes keep(struct buffer *copy, struct bytes bytes)
{
	put_bytes(copy, bytes);
	return copy->failed ? LITERAL("") : buffer_bytes(copy);
}

static bool run_write(struct store_job *job)
{
	struct write_job *write = container_of(job, struct write_job, job);
	struct draft *draft = supersede(job, write->layer) ? open_draft(job) : NULL;
	bool is_done = draft &&
	               draft_apply_edit(draft, write->layer, &write->edit, job->grace_s,
	                                &write->verdict, &job->fault) &&
	               draft_commit(draft, &job->fault);

	if (is_done) {
		write->verdict.head = keep(&write->head, write->verdict.head);
		write->verdict.description = keep(&write->description, write->verdict.description);
	}
	draft_close(draft);
	return is_done;
}

static void release_write(struct store_job *job)
{
	struct write_job *write = container_of(job, struct write_job, job);

	buffer_free(&write->name);
	buffer_free(&write->body);
	buffer_free(&write->head);
	buffer_free(&write->description);
	free(write);
}

struct write_job *write_job_new(const char *layer, const struct edit *edit)
{
	static const struct store_job_kind kind = { run_write, release_write };
	struct write_job *write = malloc(sizeof(*write));

	if (!write)
		return NULL;
	*write = (struct write_job){ .job.kind = &kind, .edit = *edit };
	snprintf(write->layer, sizeof(write->layer), "%s", layer);
	write->edit.name = keep(&write->name, edit->name);
	write->edit.body = keep(&write->body, edit->body);
	if (!write->name.failed && !write->body.failed)
		return write;
	release_write(&write->job);
	return NULL;
}

static bool run_delivery(struct store_job *job)
{
	struct delivery_job *own = container_of(job, struct delivery_job, job);
	struct draft *draft = open_draft(job);
	bool is_done;

	buffer_free(&own->delivery.receipt);
	own->delivery = (struct delivery){ buffer_bytes(&own->edits), job->grace_s, job->rivals,
		                           job->rival_count, job->is_superseded };
	is_done = draft && draft_deliver(draft, &own->delivery, &job->fault);
	draft_close(draft);
	for (size_t i = 0; i < job->rival_count; i++)
		job->is_superseded[i] &= is_done;
	return is_done;
}

static void release_delivery(struct store_job *job)
{
	struct delivery_job *own = container_of(job, struct delivery_job, job);

	buffer_free(&own->edits);
	buffer_free(&own->delivery.receipt);
	free(own);
}

struct delivery_job *delivery_job_new(struct bytes edits)
{
	static const struct store_job_kind kind = { run_delivery, release_delivery,
		                                    .awaits_heads = true };
	struct delivery_job *own = malloc(sizeof(*own));

	if (!own)
		return NULL;
	*own = (struct delivery_job){ .job.kind = &kind };
	put_bytes(&own->edits, edits);
	if (!own->edits.failed)
		return own;
	release_delivery(&own->job);
	return NULL;
}

struct supersede_job {
	struct store_job job;
	char layer[LAYER_NAME_MAX_BYTES + 1];
};

static bool run_supersede(struct store_job *job)
{
	return supersede(job, container_of(job, struct supersede_job, job)->layer);
}

static void release_supersede(struct store_job *job)
{
	free(container_of(job, struct supersede_job, job));
}

struct store_job *supersede_job_new(const char *layer)
{
	static const struct store_job_kind kind = { run_supersede, release_supersede };
	struct supersede_job *own = malloc(sizeof(*own));

	if (!own)
		return NULL;
	*own = (struct supersede_job){ .job.kind = &kind };
	snprintf(own->layer, sizeof(own->layer), "%s", layer);
	return &own->job;
}
