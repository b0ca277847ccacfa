#include "io/worker.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
	/* musl's default is too small for SQLite, and glibc's is wasteful on a 32-bit machine. */
	STACK_BYTES = 1024 * 1024
};

struct worker {
	struct worker_hooks hooks;
	struct loop *loop;
	int bell; /* an eventfd, rung when `done` ceases to be empty */
	pthread_t thread;
	bool has_thread;
	unsigned outstanding;

	pthread_mutex_t lock; /* for the rest */
	pthread_cond_t has_work;
	struct list waiting, done;
	bool stops;
};

static void finish(struct worker *worker, struct list *job)
{
	bool was_empty;

	pthread_mutex_lock(&worker->lock);
	was_empty = list_empty(&worker->done);
	list_append(&worker->done, job);
	pthread_mutex_unlock(&worker->lock);
	if (was_empty)
		eventfd_write(worker->bell, 1);
}

static struct list *next_job(struct worker *worker)
{
	struct list *job;

	pthread_mutex_lock(&worker->lock);
	while (list_empty(&worker->waiting) && !worker->stops)
		pthread_cond_wait(&worker->has_work, &worker->lock);
	job = list_empty(&worker->waiting) ? NULL : list_take_first(&worker->waiting);
	pthread_mutex_unlock(&worker->lock);
	return job;
}

static void *work(void *argument)
{
	struct worker *worker = argument;

	for (struct list *job; (job = next_job(worker));) {
		worker->hooks.run(worker->hooks.context, job);
		finish(worker, job);
	}
	return NULL;
}

/* It takes only what is done already, so that a busy worker cannot starve the loop's other work. */
static void on_bell(void *context, uint64_t now_us)
{
	struct worker *worker = context;
	struct list done;
	eventfd_t rings;

	eventfd_read(worker->bell, &rings);
	list_init(&done);
	pthread_mutex_lock(&worker->lock);
	while (!list_empty(&worker->done))
		list_append(&done, list_take_first(&worker->done));
	pthread_mutex_unlock(&worker->lock);
	while (!list_empty(&done)) {
		worker->outstanding--;
		worker->hooks.on_done(worker->hooks.context, list_take_first(&done), now_us);
	}
}

struct worker *worker_new(struct loop *loop, struct worker_hooks hooks, struct fault *fault)
{
	struct worker *worker = malloc(sizeof(*worker));
	int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (!worker || bell < 0 || !loop_watch(loop, bell, on_bell, worker)) {
		fault_set(fault, "cannot start a worker: %s", strerror(errno));
		free(worker);
		if (bell >= 0)
			close(bell);
		return NULL;
	}
	*worker = (struct worker){ hooks, loop, bell, .lock = PTHREAD_MUTEX_INITIALIZER,
		                   .has_work = PTHREAD_COND_INITIALIZER };
	list_init(&worker->waiting);
	list_init(&worker->done);
	return worker;
}

static bool start_thread(struct worker *worker)
{
	pthread_attr_t attributes;
	bool is_started;

	if (pthread_attr_init(&attributes))
		return false;
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	is_started = !pthread_create(&worker->thread, &attributes, work, worker);
	pthread_attr_destroy(&attributes);
	return is_started;
}

void worker_submit(struct worker *worker, struct list *job)
{
	worker->outstanding++;
	worker->has_thread = worker->has_thread || start_thread(worker);
	/* Where no thread can be had, a slow loop is better than work that is never done. */
	if (!worker->has_thread) {
		worker->hooks.run(worker->hooks.context, job);
		finish(worker, job);
		return;
	}
	pthread_mutex_lock(&worker->lock);
	list_append(&worker->waiting, job);
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->has_work);
}

void worker_drain(struct worker *worker)
{
	while (worker->outstanding) {
		poll(&(struct pollfd){ worker->bell, POLLIN }, 1, -1);
		on_bell(worker, loop_now_us(worker->loop));
	}
}

void worker_free(struct worker *worker, void (*discard)(struct list *job))
{
	if (!worker)
		return;
	pthread_mutex_lock(&worker->lock);
	worker->stops = true;
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->has_work);
	if (worker->has_thread)
		pthread_join(worker->thread, NULL);
	while (!list_empty(&worker->done))
		discard(list_take_first(&worker->done));
	close(worker->bell);
	free(worker);
}
