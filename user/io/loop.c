#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "io/loop_state.h"

/* Accepting again at once, with no descriptor to be had, would spin. */
#define ACCEPT_PAUSE_US (100 * MILLISECOND_US)

/* A watched file or a listener. */
struct source {
	struct operation operation;
	struct list member;
	struct loop *loop;
	struct channel channel;
	readable_fn *on_readable;
	accept_fn *on_accept;
	void *context;
	uint64_t paused_until_us;
};

static uint64_t read_clock_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / 1000;
}

uint64_t loop_now_us(const struct loop *loop)
{
	return loop->now_us;
}

struct loop *loop_new(struct engine *engine)
{
	struct loop *loop = calloc(1, sizeof(*loop));

	if (!loop) {
		engine->free(engine);
		return NULL;
	}
	loop->engine = engine;
	list_init(&loop->sources);
	list_init(&loop->connections);
	list_init(&loop->lingering);
	list_init(&loop->dirty);
	loop->now_us = read_clock_us();
	return loop;
}

void loop_free(struct loop *loop)
{
	struct source *source;

	if (!loop)
		return;
	/* The kernel takes its time over a ring, and until then the ring would hold the ports. */
	list_for_each(source, &loop->sources, member) {
		if (source->on_accept) {
			shutdown(source->channel.fd, SHUT_RDWR);
			close(source->channel.fd);
		}
		free(source);
	}
	connections_free(loop);
	loop->engine->free(loop->engine);
	free(loop);
}

static void complete_source(struct operation *operation, int result, const uint8_t *received)
{
	struct source *source = container_of(operation, struct source, operation);
	struct loop *loop = source->loop;
	struct stream *stream;

	if (result < 0) {
		source->paused_until_us = loop->now_us + ACCEPT_PAUSE_US;
	} else if (source->on_readable) {
		source->on_readable(source->context, loop->now_us);
	} else {
		stream = connection_new(loop, result);
		if (stream)
			source->on_accept(source->context, stream, result, loop->now_us);
	}
}

static bool add_source(struct loop *loop, struct source given)
{
	struct source *source = malloc(sizeof(*source));

	if (!source)
		return false;
	*source = given;
	source->operation = (struct operation){ given.on_accept ? OPERATION_ACCEPT : OPERATION_POLL,
		                                &source->channel, complete_source };
	source->loop = loop;
	list_append(&loop->sources, &source->member);
	return true;
}

bool loop_watch(struct loop *loop, int fd, readable_fn *on_readable, void *context)
{
	return add_source(loop, (struct source){ .channel.fd = fd,
	                                         .on_readable = on_readable,
	                                         .context = context });
}

bool loop_listen(struct loop *loop, int fd, accept_fn *on_accept, void *context)
{
	if (add_source(loop, (struct source){ .channel.fd = fd,
	                                      .on_accept = on_accept,
	                                      .context = context }))
		return true;
	close(fd);
	return false;
}

/* Returns when the first paused one is due. */
static uint64_t arm_sources(struct loop *loop)
{
	uint64_t due_us = NEVER;
	struct source *source;

	list_for_each(source, &loop->sources, member) {
		if (source->paused_until_us > loop->now_us)
			due_us = MIN(due_us, source->paused_until_us);
		else if (!source->operation.pending)
			loop_start(loop, &source->operation);
	}
	return due_us;
}

bool loop_turn(struct loop *loop, uint64_t deadline_us, struct fault *fault)
{
	uint64_t lingering_due_us = connections_submit(loop), sources_due_us = arm_sources(loop);
	uint64_t due_us = MIN(deadline_us, MIN(lingering_due_us, sources_due_us));
	struct engine *engine = loop->engine;

	engine->wait(engine, due_us == NEVER ? NEVER : due_us - MIN(due_us, loop->now_us));
	loop->now_us = read_clock_us();
	engine->complete(engine);
	return !engine->error || fail(fault, "%s: %s", engine->name, strerror(engine->error));
}
