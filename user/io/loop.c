#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "io/uring.h"

enum {
	RING_ENTRIES = 256,
	COMPLETION_ENTRIES = 4096,
	RECEIVE_RING_BYTES = RECEIVE_BUFFERS * sizeof(struct io_uring_buf),
};

/* Accepting again at once, with no descriptor to be had, would spin. */
#define ACCEPT_PAUSE_US (100 * MILLISECOND_US)

/* A watched file or a listener. */
struct source {
	struct operation operation;
	struct list member;
	struct loop *loop;
	int fd;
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

struct io_uring_sqe *loop_entry(struct loop *loop)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&loop->ring);
	int submitted;

	if (entry)
		return entry;
	submitted = io_uring_submit(&loop->ring);
	entry = io_uring_get_sqe(&loop->ring);
	if (!entry)
		loop->error = submitted < 0 ? -submitted : EBUSY;
	return entry;
}

void loop_track(struct io_uring_sqe *entry, struct operation *operation)
{
	io_uring_sqe_set_data(entry, operation);
	if (operation)
		operation->pending = true;
}

static uint8_t *receive_buffer(const struct loop *loop, uint32_t flags)
{
	return loop->receive_memory +
	       (size_t)(flags >> IORING_CQE_BUFFER_SHIFT) * RECEIVE_BUFFER_BYTES;
}

struct bytes loop_received(const struct loop *loop, uint32_t flags, size_t size)
{
	return BYTES(receive_buffer(loop, flags), size);
}

void loop_return_received(struct loop *loop, uint32_t flags)
{
	io_uring_buf_ring_add(loop->receive_ring, receive_buffer(loop, flags), RECEIVE_BUFFER_BYTES,
	                      (uint16_t)(flags >> IORING_CQE_BUFFER_SHIFT), RECEIVE_BUFFERS - 1, 0);
	io_uring_buf_ring_advance(loop->receive_ring, 1);
}

static int provide_buffers(struct loop *loop)
{
	struct io_uring_buf_reg registration = { .ring_entries = RECEIVE_BUFFERS,
		                                 .bgid = RECEIVE_GROUP };
	void *ring = mmap(NULL, RECEIVE_RING_BYTES, PROT_READ | PROT_WRITE,
	                  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int error;

	loop->receive_ring = ring == MAP_FAILED ? NULL : ring;
	loop->receive_memory = malloc((size_t)RECEIVE_BUFFERS * RECEIVE_BUFFER_BYTES);
	if (!loop->receive_ring || !loop->receive_memory)
		return -ENOMEM;
	registration.ring_addr = (uintptr_t)ring;
	error = io_uring_register_buf_ring(&loop->ring, &registration, 0);
	for (uint32_t i = 0; !error && i < RECEIVE_BUFFERS; i++)
		loop_return_received(loop, i << IORING_CQE_BUFFER_SHIFT);
	return error;
}

static void explain(int error, struct fault *fault)
{
	const char *remedy = "Cairn needs Linux 6.1 or later, built with CONFIG_IO_URING";

	if (error == EPERM || error == EACCES)
		remedy =
			"set the sysctl kernel.io_uring_disabled to 0, or allow the io_uring calls "
			"in the container's seccomp profile";
	else if (error == ENOMEM)
		remedy = "raise the limit on locked memory (ulimit -l)";
	fault_set(fault, "cannot start io_uring: %s; %s", strerror(error), remedy);
}

struct loop *loop_new(struct fault *fault)
{
	struct io_uring_params parameters = { .cq_entries = COMPLETION_ENTRIES,
		                              .flags = IORING_SETUP_CQSIZE |
		                                       IORING_SETUP_SUBMIT_ALL |
		                                       IORING_SETUP_SINGLE_ISSUER |
		                                       IORING_SETUP_DEFER_TASKRUN };
	struct loop *loop = calloc(1, sizeof(*loop));
	int error =
		loop ? io_uring_queue_init_params(RING_ENTRIES, &loop->ring, &parameters) : -ENOMEM;

	if (error) {
		explain(-error, fault);
		free(loop);
		return NULL;
	}
	list_init(&loop->sources);
	list_init(&loop->connections);
	list_init(&loop->lingering);
	list_init(&loop->dirty);
	loop->now_us = read_clock_us();
	error = provide_buffers(loop);
	if (!error)
		return loop;
	explain(-error, fault);
	loop_free(loop);
	return NULL;
}

void loop_free(struct loop *loop)
{
	struct source *source;

	if (!loop)
		return;
	/* The kernel takes its time over a ring, and until then the ring would hold the ports. */
	list_for_each(source, &loop->sources, member) {
		if (source->on_accept) {
			shutdown(source->fd, SHUT_RDWR);
			close(source->fd);
		}
		free(source);
	}
	connections_free(loop);
	io_uring_queue_exit(&loop->ring);
	if (loop->receive_ring)
		munmap(loop->receive_ring, RECEIVE_RING_BYTES);
	free(loop->receive_memory);
	free(loop);
}

static void complete_source(struct operation *operation, int result, uint32_t flags)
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
	source->operation.complete = complete_source;
	source->loop = loop;
	list_append(&loop->sources, &source->member);
	return true;
}

bool loop_watch(struct loop *loop, int fd, readable_fn *on_readable, void *context)
{
	return add_source(
		loop, (struct source){ .fd = fd, .on_readable = on_readable, .context = context });
}

bool loop_listen(struct loop *loop, int fd, accept_fn *on_accept, void *context)
{
	if (add_source(loop,
	               (struct source){ .fd = fd, .on_accept = on_accept, .context = context }))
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
		struct io_uring_sqe *entry;

		if (source->paused_until_us > loop->now_us)
			due_us = MIN(due_us, source->paused_until_us);
		if (source->operation.pending || source->paused_until_us > loop->now_us)
			continue;
		entry = loop_entry(loop);
		if (!entry)
			break;
		if (source->on_accept)
			io_uring_prep_multishot_accept(entry, source->fd, NULL, NULL, SOCK_CLOEXEC);
		else
			io_uring_prep_poll_add(entry, source->fd, POLLIN);
		loop_track(entry, &source->operation);
	}
	return due_us;
}

static void submit_and_wait(struct loop *loop, uint64_t deadline_us)
{
	uint64_t wait_us = deadline_us - MIN(deadline_us, loop->now_us);
	struct __kernel_timespec wait = { (long long)(wait_us / SECOND_US),
		                          (long long)(wait_us % SECOND_US * 1000) };
	struct io_uring_cqe *first;
	int result = io_uring_submit_and_wait_timeout(&loop->ring, &first, 1,
	                                              deadline_us == NEVER ? NULL : &wait, NULL);

	if (result < 0 && result != -ETIME && result != -EINTR && result != -EBUSY &&
	    result != -EAGAIN)
		loop->error = -result;
}

bool loop_turn(struct loop *loop, uint64_t deadline_us, struct fault *fault)
{
	uint64_t lingering_due_us = connections_submit(loop), sources_due_us = arm_sources(loop);
	struct io_uring_cqe *completion;

	submit_and_wait(loop, MIN(deadline_us, MIN(lingering_due_us, sources_due_us)));
	loop->now_us = read_clock_us();
	/* No more than are there now, so that timers get their turn under any load. */
	for (unsigned left = io_uring_cq_ready(&loop->ring);
	     left && !io_uring_peek_cqe(&loop->ring, &completion); left--) {
		struct operation *operation = io_uring_cqe_get_data(completion);
		uint32_t flags = completion->flags;
		int result = completion->res;

		io_uring_cqe_seen(&loop->ring, completion);
		if (!operation)
			continue;
		operation->pending = flags & IORING_CQE_F_MORE;
		operation->complete(operation, result, flags);
	}
	return !loop->error || fail(fault, "io_uring: %s", strerror(loop->error));
}
