#include "cli/computer.h"

#include <stdlib.h>
#include <time.h>

#define SLICE_US (2 * MILLISECOND_US)
#define LATE_US (10 * SECOND_US)
/* Within the two minutes for which a gateway waits for a reply */
#define PATIENCE_US (100 * SECOND_US)

enum {
	/* The rest of MAX_CALLS is left for edits and joins. */
	MAX_COMPUTATIONS = 48,
	/* So that long computations leave room for short ones */
	MAX_LONG_COMPUTATIONS = 16,
	LONG_SLICES = 50,
};

uint64_t computer_clock_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / 1000;
}

static void computation_free(struct list *job)
{
	struct computation *computation = container_of(job, struct computation, member);

	computation->service->clear(computation);
	buffer_free(&computation->request);
	buffer_free(&computation->reply);
	free(computation);
}

static void run_slice(void *context, struct list *job)
{
	struct computation *computation = container_of(job, struct computation, member);

	computation->has_replied =
		computation->service->run(computation, computer_clock_us() + SLICE_US);
}

static void on_slice_done(void *context, struct list *job, uint64_t now_us)
{
	struct computation *computation = container_of(job, struct computation, member);
	struct computer *computer = context;

	if (!computation->has_replied && !computation->is_abandoned) {
		if (++computation->slices == LONG_SLICES)
			computation->must_end = ++computer->long_count > MAX_LONG_COMPUTATIONS;
		computation->must_end |= now_us >= computation->arrived_us + PATIENCE_US;
		computation->is_late =
			computation->must_end || now_us >= computation->arrived_us + LATE_US;
		worker_submit(computer->worker, job);
		return;
	}
	computer->count--;
	computer->long_count -= computation->slices >= LONG_SLICES;
	computation->is_done = true;
	if (computation->is_abandoned)
		computation_free(job);
	else
		calls_poll(computer->calls);
}

static struct computation *start(struct computing_service *service, struct bytes request,
                                 uint64_t now_us)
{
	struct computer *computer = service->computer;
	struct worker_hooks hooks = { run_slice, on_slice_done, computer };
	struct computation *computation;
	struct fault fault;

	if (!computer->worker)
		computer->worker = worker_new(computer->loop, hooks, &fault);
	if (!computer->worker || computer->count == MAX_COMPUTATIONS)
		return NULL;
	computation = calloc(1, service->state_size);
	if (!computation)
		return NULL;
	*computation = (struct computation){ .service = service, .arrived_us = now_us };
	put_bytes(&computation->request, request);
	if (computation->request.failed) {
		computation_free(&computation->member);
		return NULL;
	}
	computer->count++;
	worker_submit(computer->worker, &computation->member);
	return computation;
}

static bool serve(struct call_service *calls, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	struct computing_service *service = container_of(calls, struct computing_service, calls);
	struct computation *computation = *state;

	if (!computation) {
		*state = start(service, request, now_us);
		if (!*state)
			put_u8(reply, service->busy_reply);
		return !*state;
	}
	if (!computation->is_done)
		return false;
	put_bytes(reply, buffer_bytes(&computation->reply));
	reply->failed |= computation->reply.failed;
	return true;
}

static void release(struct call_service *calls, void *state)
{
	struct computation *computation = state;

	if (computation->is_done)
		computation_free(&computation->member);
	else
		computation->is_abandoned = true;
}

void computer_add_service(struct computer *computer, struct computing_service *service,
                          uint8_t subject)
{
	service->computer = computer;
	service->calls =
		(struct call_service){ .serve = serve, .release = release, .subject = subject };
	calls_add_service(computer->calls, &service->calls);
}

void computer_close(struct computer *computer)
{
	worker_free(computer->worker, computation_free);
	computer->worker = NULL;
}
