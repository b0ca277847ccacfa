#include "cli/indexer.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/log.h"

#define RETRY_US (60 * SECOND_US)

static void run_step(void *context, struct list *job)
{
	struct indexer *indexer = context;

	buffer_clear(&indexer->news);
	indexer->building = index_builder_step(indexer->builder, &indexer->news);
}

static void on_step_done(void *context, struct list *job, uint64_t now_us)
{
	struct indexer *indexer = context;

	if (indexer->news.size)
		log_line("%.*s", (int)indexer->news.size, indexer->news.data);
	if (indexer->building == BUILDING_FAILED)
		indexer->retry_us = now_us + RETRY_US;
	indexer->is_running = indexer->building == BUILDING_GOES_ON;
	if (indexer->is_running)
		worker_submit(indexer->worker, job);
}

bool indexer_open(struct indexer *indexer, struct loop *loop, const char *store_path,
                  struct fault *fault)
{
	*indexer = (struct indexer){ NO_INDEX_REQUESTS, .loop = loop,
		                     .store = store_open(store_path, fault) };
	if (!indexer->store)
		return false;
	if (asprintf(&indexer->path, "%s.indexes", store_path) < 0)
		indexer->path = NULL;
	else
		indexer->builder = index_builder_new(indexer->store, store_path, indexer->path,
		                                     &indexer->requests);
	return indexer->builder || fail(fault, "out of memory");
}

/* The job is a part of the indexer. */
static void keep_job(struct list *job)
{
}

void indexer_close(struct indexer *indexer)
{
	worker_free(indexer->worker, keep_job);
	index_builder_free(indexer->builder);
	store_close(indexer->store);
	buffer_free(&indexer->requests.wanted);
	buffer_free(&indexer->news);
	free(indexer->path);
	*indexer = (struct indexer){ 0 };
}

void indexer_note_change(struct indexer *indexer)
{
	if (indexer->builder && (indexer->worker || !access(indexer->path, F_OK)))
		index_requests_add(&indexer->requests, LITERAL(""), false);
}

void indexer_poll(struct indexer *indexer, uint64_t now_us)
{
	struct worker_hooks hooks = { run_step, on_step_done, indexer };
	struct fault fault;

	if (!indexer->builder || indexer->is_running || now_us < indexer->retry_us ||
	    !index_requests_are_due(&indexer->requests))
		return;
	if (!indexer->worker)
		indexer->worker = worker_new(indexer->loop, hooks, &fault);
	indexer->is_running = indexer->worker;
	if (indexer->is_running)
		worker_submit(indexer->worker, &indexer->job);
}
