/* The engine on io_uring: multishot accepts and receives, and one system call for each turn. */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "io/engine.h"

enum {
	RING_ENTRIES = 256,
	COMPLETION_ENTRIES = 4096,
	RECEIVE_GROUP = 1,
	RECEIVE_BUFFERS = 64,
	RECEIVE_BUFFER_BYTES = 4096,
	RECEIVE_RING_BYTES = RECEIVE_BUFFERS * sizeof(struct io_uring_buf),
};

struct uring {
	struct engine engine;
	struct io_uring ring;
	struct io_uring_buf_ring *receive_ring;
	uint8_t *receive_memory;
};

static struct uring *uring_of(struct engine *engine)
{
	return container_of(engine, struct uring, engine);
}

/* NULL if the ring has failed. */
static struct io_uring_sqe *next_entry(struct uring *uring)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&uring->ring);
	int submitted;

	if (entry)
		return entry;
	submitted = io_uring_submit(&uring->ring);
	entry = io_uring_get_sqe(&uring->ring);
	if (!entry)
		uring->engine.error = submitted < 0 ? -submitted : EBUSY;
	return entry;
}

static void start(struct engine *engine, struct operation *operation)
{
	struct io_uring_sqe *entry = next_entry(uring_of(engine));
	int fd = operation->channel->fd;

	if (!entry)
		return;
	switch (operation->kind) {
	case OPERATION_POLL:
		io_uring_prep_poll_add(entry, fd, POLLIN);
		break;
	case OPERATION_ACCEPT:
		io_uring_prep_multishot_accept(entry, fd, NULL, NULL, SOCK_CLOEXEC);
		break;
	case OPERATION_RECEIVE:
		io_uring_prep_recv_multishot(entry, fd, NULL, 0, 0);
		entry->flags |= IOSQE_BUFFER_SELECT;
		entry->buf_group = RECEIVE_GROUP;
		break;
	case OPERATION_SEND:
		io_uring_prep_send(entry, fd, operation->to_send.data, operation->to_send.size,
		                   MSG_NOSIGNAL);
		break;
	case OPERATION_CONNECT:
		io_uring_prep_connect(entry, fd, &operation->to->any, address_size(operation->to));
		break;
	}
	io_uring_sqe_set_data(entry, operation);
	operation->pending = true;
}

static void cancel(struct engine *engine, struct operation *operation)
{
	struct io_uring_sqe *entry = next_entry(uring_of(engine));

	if (!entry)
		return;
	io_uring_prep_cancel(entry, operation, 0);
	io_uring_sqe_set_data(entry, NULL);
}

static void submit_and_wait(struct engine *engine, uint64_t wait_us)
{
	struct __kernel_timespec wait = { (long long)(wait_us / SECOND_US),
		                          (long long)(wait_us % SECOND_US * 1000) };
	struct io_uring_cqe *first;
	int result = io_uring_submit_and_wait_timeout(&uring_of(engine)->ring, &first, 1,
	                                              wait_us == NEVER ? NULL : &wait, NULL);

	if (result < 0 && result != -ETIME && result != -EINTR && result != -EBUSY &&
	    result != -EAGAIN)
		engine->error = -result;
}

static uint8_t *receive_buffer(const struct uring *uring, uint32_t index)
{
	return uring->receive_memory + (size_t)index * RECEIVE_BUFFER_BYTES;
}

static void provide_buffer(struct uring *uring, uint32_t index)
{
	io_uring_buf_ring_add(uring->receive_ring, receive_buffer(uring, index),
	                      RECEIVE_BUFFER_BYTES, (uint16_t)index, RECEIVE_BUFFERS - 1, 0);
	io_uring_buf_ring_advance(uring->receive_ring, 1);
}

static void complete(struct engine *engine)
{
	struct uring *uring = uring_of(engine);
	struct io_uring_cqe *completion;

	for (unsigned left = io_uring_cq_ready(&uring->ring);
	     left && !io_uring_peek_cqe(&uring->ring, &completion); left--) {
		struct operation *operation = io_uring_cqe_get_data(completion);
		uint32_t flags = completion->flags, buffer = flags >> IORING_CQE_BUFFER_SHIFT;
		int result = completion->res;

		io_uring_cqe_seen(&uring->ring, completion);
		if (!operation)
			continue;
		operation->pending = flags & IORING_CQE_F_MORE;
		operation->complete(operation, result, receive_buffer(uring, buffer));
		if (flags & IORING_CQE_F_BUFFER)
			provide_buffer(uring, buffer);
	}
}

static void uring_free(struct engine *engine)
{
	struct uring *uring = uring_of(engine);

	io_uring_queue_exit(&uring->ring);
	if (uring->receive_ring)
		munmap(uring->receive_ring, RECEIVE_RING_BYTES);
	free(uring->receive_memory);
	free(uring);
}

static int provide_buffers(struct uring *uring)
{
	struct io_uring_buf_reg registration = { .ring_entries = RECEIVE_BUFFERS,
		                                 .bgid = RECEIVE_GROUP };
	void *ring = mmap(NULL, RECEIVE_RING_BYTES, PROT_READ | PROT_WRITE,
	                  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int error;

	uring->receive_ring = ring == MAP_FAILED ? NULL : ring;
	uring->receive_memory = malloc((size_t)RECEIVE_BUFFERS * RECEIVE_BUFFER_BYTES);
	if (!uring->receive_ring || !uring->receive_memory)
		return -ENOMEM;
	registration.ring_addr = (uintptr_t)ring;
	error = io_uring_register_buf_ring(&uring->ring, &registration, 0);
	for (uint32_t i = 0; !error && i < RECEIVE_BUFFERS; i++)
		provide_buffer(uring, i);
	return error;
}

static struct engine *explain(int error, struct fault *fault)
{
	const char *remedy = "it needs Linux 6.1 or later, built with CONFIG_IO_URING";

	if (error == EPERM || error == EACCES)
		remedy = "set the sysctl kernel.io_uring_disabled to 0, or allow its calls "
			 "in the container's seccomp profile";
	else if (error == ENOMEM)
		remedy = "raise the limit on locked memory (ulimit -l)";
	fault_set(fault, "cannot start io_uring: %s; %s", strerror(error), remedy);
	return NULL;
}

struct engine *engine_uring_new(struct fault *fault)
{
	struct io_uring_params parameters = { .cq_entries = COMPLETION_ENTRIES,
		                              .flags = IORING_SETUP_CQSIZE |
		                                       IORING_SETUP_SUBMIT_ALL |
		                                       IORING_SETUP_SINGLE_ISSUER |
		                                       IORING_SETUP_DEFER_TASKRUN };
	struct uring *uring = calloc(1, sizeof(*uring));
	int error = uring ? io_uring_queue_init_params(RING_ENTRIES, &uring->ring, &parameters)
	                  : -ENOMEM;

	if (error) {
		free(uring);
		return explain(-error, fault);
	}
	uring->engine = (struct engine){ "io_uring",      0,        start,     cancel,
		                         submit_and_wait, complete, uring_free };
	error = provide_buffers(uring);
	if (!error)
		return &uring->engine;
	uring_free(&uring->engine);
	return explain(-error, fault);
}
