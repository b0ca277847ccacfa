/* The least that an io_uring server can cost: it sends a fixed reply to each packet, unparsed. */
#include <liburing.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	BUFFERS = 64,
	BUFFER_BYTES = 4096,
	/* In place of a socket, as user data */
	ACCEPTED = 0,
	SENT = 1,
};

static struct io_uring ring;
static _Alignas(4096) struct io_uring_buf provided[256];
static char buffers[BUFFERS][BUFFER_BYTES], reply[1 << 16];

static void provide(unsigned index)
{
	struct io_uring_buf_ring *list = (struct io_uring_buf_ring *)provided;

	io_uring_buf_ring_add(list, buffers[index], BUFFER_BYTES, (uint16_t)index, BUFFERS - 1, 0);
	io_uring_buf_ring_advance(list, 1);
}

static void receive(int fd)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&ring);

	io_uring_prep_recv_multishot(entry, fd, NULL, 0, 0);
	entry->flags |= IOSQE_BUFFER_SELECT;
	entry->buf_group = 0;
	entry->user_data = (unsigned)fd;
}

static void take(const struct io_uring_cqe *done, size_t size)
{
	int fd = (int)done->user_data;
	struct io_uring_sqe *entry;

	if (fd == SENT)
		return;
	if (fd == ACCEPTED) {
		receive(done->res);
	} else if (done->res > 0) {
		provide(done->flags >> IORING_CQE_BUFFER_SHIFT);
		entry = io_uring_get_sqe(&ring);
		io_uring_prep_send(entry, fd, reply, size, MSG_NOSIGNAL);
		entry->user_data = SENT;
		if (!(done->flags & IORING_CQE_F_MORE))
			receive(fd);
	}
}

/* Usage: floor PORT REPLY_BYTES */
int main(int argc, char **argv)
{
	struct io_uring_buf_reg list = { .ring_addr = (uintptr_t)provided,
		                         .ring_entries = BUFFERS };
	struct sockaddr_in address = { AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	size_t size = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
	int listener = socket(AF_INET, SOCK_STREAM, 0);
	struct io_uring_sqe *entry;

	if (!size || size > sizeof(reply))
		return 2;
	address.sin_port = htons((uint16_t)strtoul(argv[1], NULL, 10));
	setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	if (bind(listener, (struct sockaddr *)&address, sizeof(address)) || listen(listener, 128) ||
	    io_uring_queue_init(256, &ring,
	                        IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN) ||
	    io_uring_register_buf_ring(&ring, &list, 0)) {
		perror("floor");
		return 1;
	}
	for (unsigned i = 0; i < BUFFERS; i++)
		provide(i);
	entry = io_uring_get_sqe(&ring);
	io_uring_prep_multishot_accept(entry, listener, NULL, NULL, 0);
	entry->user_data = ACCEPTED;
	for (;;) {
		struct io_uring_cqe *done;

		io_uring_submit_and_wait(&ring, 1);
		for (unsigned left = io_uring_cq_ready(&ring);
		     left && !io_uring_peek_cqe(&ring, &done); left--) {
			take(done, size);
			io_uring_cqe_seen(&ring, done);
		}
	}
}
