/* The engine on level-triggered epoll, for where io_uring is off. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "io/engine.h"

enum {
	EVENTS_A_TURN = 128,
	ACCEPTS_A_TURN = 64,
	RECEIVE_BYTES = 32 * 1024,
};

struct poller {
	struct engine engine;
	int fd;
	struct list done; /* operations that ended with no event */
	struct epoll_event events[EVENTS_A_TURN];
	int event_count;
	uint8_t received[RECEIVE_BYTES];
};

static struct poller *poller_of(struct engine *engine)
{
	return container_of(engine, struct poller, engine);
}

static struct operation **slot_of(const struct operation *operation)
{
	return operation->kind < OPERATION_SEND ? &operation->channel->input
	                                        : &operation->channel->output;
}

/* A file that nothing waits on leaves the set, since a hang-up would be reported regardless. */
static bool update_interest(struct poller *poller, struct channel *channel)
{
	struct epoll_event event = { (channel->input ? EPOLLIN : 0U) |
		                             (channel->output ? EPOLLOUT : 0U),
		                     { .ptr = channel } };
	int change = channel->interest ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;

	if (event.events != channel->interest &&
	    epoll_ctl(poller->fd, event.events ? change : EPOLL_CTL_DEL, channel->fd, &event))
		return false;
	channel->interest = event.events;
	return true;
}

static void stop_waiting(struct poller *poller, struct operation *operation)
{
	if (*slot_of(operation) != operation)
		return;
	*slot_of(operation) = NULL;
	update_interest(poller, operation->channel);
}

static void end_soon(struct poller *poller, struct operation *operation, int result)
{
	stop_waiting(poller, operation);
	operation->result = result;
	list_append(&poller->done, &operation->in_done);
}

static int result_of(ssize_t returned)
{
	return returned < 0 ? -errno : (int)returned;
}

static int try_send(const struct operation *operation)
{
	return result_of(send(operation->channel->fd, operation->to_send.data,
	                      operation->to_send.size, MSG_NOSIGNAL | MSG_DONTWAIT));
}

static void start(struct engine *engine, struct operation *operation)
{
	struct poller *poller = poller_of(engine);
	int fd = operation->channel->fd, result = -EAGAIN;

	operation->pending = true;
	if (operation->kind == OPERATION_ACCEPT || operation->kind == OPERATION_CONNECT)
		fcntl(fd, F_SETFL, O_NONBLOCK);
	if (operation->kind == OPERATION_SEND)
		result = try_send(operation);
	else if (operation->kind == OPERATION_CONNECT)
		result = result_of(connect(fd, &operation->to->any, address_size(operation->to)));
	if (result != (operation->kind == OPERATION_CONNECT ? -EINPROGRESS : -EAGAIN)) {
		end_soon(poller, operation, result);
		return;
	}
	*slot_of(operation) = operation;
	if (!update_interest(poller, operation->channel))
		end_soon(poller, operation, -errno);
}

static void cancel(struct engine *engine, struct operation *operation)
{
	if (*slot_of(operation) == operation)
		end_soon(poller_of(engine), operation, -ECANCELED);
}

static void wait_for_events(struct engine *engine, uint64_t wait_us)
{
	struct poller *poller = poller_of(engine);
	uint64_t wait_ms = wait_us / MILLISECOND_US + (wait_us % MILLISECOND_US > 0);

	poller->event_count =
		epoll_wait(poller->fd, poller->events, EVENTS_A_TURN,
	                   list_empty(&poller->done) ? (int)MIN(wait_ms, INT_MAX) : 0);
	if (poller->event_count < 0 && errno != EINTR)
		engine->error = errno;
}

/* False if there was no result after all. */
static bool report(struct poller *poller, struct operation *operation, int result, bool goes_on)
{
	if (result == -EAGAIN || result == -EINTR)
		return false;
	if (!goes_on)
		stop_waiting(poller, operation);
	operation->pending = goes_on;
	operation->complete(operation, result, poller->received);
	return true;
}

static void take_input(struct poller *poller, struct operation *operation)
{
	int fd = operation->channel->fd, result;

	if (operation->kind == OPERATION_POLL) {
		report(poller, operation, 0, true);
	} else if (operation->kind == OPERATION_RECEIVE) {
		result = result_of(recv(fd, poller->received, RECEIVE_BYTES, MSG_DONTWAIT));
		report(poller, operation, result, result > 0);
	} else {
		for (unsigned i = 0; i < ACCEPTS_A_TURN && operation->pending; i++) {
			result = result_of(accept4(fd, NULL, NULL, SOCK_CLOEXEC));
			if (!report(poller, operation, result, result >= 0))
				break;
		}
	}
}

static void take_output(struct poller *poller, struct operation *operation)
{
	int error = 0;

	if (operation->kind == OPERATION_CONNECT)
		getsockopt(operation->channel->fd, SOL_SOCKET, SO_ERROR, &error,
		           &(socklen_t){ sizeof(error) });
	report(poller, operation, operation->kind == OPERATION_SEND ? try_send(operation) : -error,
	       false);
}

static void complete(struct engine *engine)
{
	struct poller *poller = poller_of(engine);

	while (!list_empty(&poller->done)) {
		struct operation *operation =
			container_of(list_take_first(&poller->done), struct operation, in_done);

		operation->pending = false;
		operation->complete(operation, operation->result, NULL);
	}
	for (int i = 0; i < poller->event_count; i++) {
		struct channel *channel = poller->events[i].data.ptr;
		uint32_t events = poller->events[i].events;

		if (channel->input && events & (EPOLLIN | EPOLLERR | EPOLLHUP))
			take_input(poller, channel->input);
		if (channel->output && events & (EPOLLOUT | EPOLLERR | EPOLLHUP))
			take_output(poller, channel->output);
	}
}

static void poller_free(struct engine *engine)
{
	close(poller_of(engine)->fd);
	free(poller_of(engine));
}

struct engine *engine_epoll_new(struct fault *fault)
{
	struct poller *poller = calloc(1, sizeof(*poller));
	int fd = poller ? epoll_create1(EPOLL_CLOEXEC) : -1;

	if (fd < 0) {
		fault_set(fault, "cannot start epoll: %s", strerror(errno));
		free(poller);
		return NULL;
	}
	poller->engine = (struct engine){ "epoll",         0,        start,      cancel,
		                          wait_for_events, complete, poller_free };
	poller->fd = fd;
	list_init(&poller->done);
	return &poller->engine;
}
