/*
 * Plays recorded requests, of any protocol, on sockets that it inherits. Each reply must have its
 * recorded size. Prints the count, and the median and 99th percentile of the waits in nanoseconds.
 *
 * Usage: drive SECONDS GAP_US FD... < records
 * A record is the sizes of a request and of its reply (4 bytes each), and the request. With a gap,
 * requests are due at that pace, and one that is held up by a late reply counts the delay too.
 * A reply's size of 0 stands for any complete HTTP reply with status 200.
 */
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <time.h>

#include "base/buffer.h"
#include "base/vector.h"

enum {
	MAX_SOCKETS = 64,
	PATIENCE_MS = 20000,
};

#define SECOND_NS UINT64_C(1000000000)

static struct buffer records;
static struct reader next;
static struct pollfd sockets[MAX_SOCKETS];
static struct {
	ssize_t owed;
	uint64_t asked_ns;
} flights[MAX_SOCKETS];
static VECTOR(uint64_t) waits;
static char sink[1 << 16];

static void require(bool holds, const char *trouble)
{
	if (holds)
		return;
	fprintf(stderr, "drive: %s\n", trouble);
	exit(1);
}

static uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

static void ask(size_t at, uint64_t due_ns)
{
	struct timespec due = { (time_t)(due_ns / SECOND_NS), (long)(due_ns % SECOND_NS) };
	struct bytes request;
	uint32_t size;

	if (!next.rest.size)
		next.rest = buffer_bytes(&records);
	size = read_u32(&next);
	flights[at].owed = read_u32(&next);
	request = read_bytes(&next, size);
	flights[at].asked_ns = due_ns;
	if (due_ns > now_ns()) {
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
		flights[at].asked_ns = now_ns();
	}
	require(!next.failed && send(sockets[at].fd, request.data, size, 0) == (ssize_t)size,
	        "cannot send");
}

/* The size of the HTTP reply whose first bytes are in `sink`. */
static ssize_t announced_size(ssize_t received)
{
	const char *end, *length;

	sink[MAX(received, 0)] = 0;
	end = strstr(sink, "\r\n\r\n");
	length = strstr(sink, "Content-Length: ");
	require(end && length && !strncmp(sink, "HTTP/1.1 200", 12) &&
	                !strstr(sink, "detail=incomplete"),
	        "a reply is not a complete answer");
	return end + 4 - sink + strtol(strchr(length, ' '), NULL, 10);
}

/* Returns whether the reply is whole. */
static bool take(size_t at)
{
	ssize_t size = recv(sockets[at].fd, sink, sizeof(sink) - 1, 0);

	if (!flights[at].owed)
		flights[at].owed = announced_size(size);
	flights[at].owed -= size;
	require(size > 0 && flights[at].owed >= 0, "a reply is not of the recorded size");
	if (!flights[at].owed)
		require(vector_push(&waits, now_ns() - flights[at].asked_ns), "out of memory");
	return !flights[at].owed;
}

static int compare(const void *one, const void *other)
{
	return COMPARE(*(const uint64_t *)one, *(const uint64_t *)other);
}

int main(int argc, char **argv)
{
	size_t count = (size_t)argc - 3, busy = count;
	uint64_t due_ns, end_ns, gap_ns;

	require(argc > 3 && count <= MAX_SOCKETS, "usage: drive SECONDS GAP_US FD...");
	for (size_t size; (size = fread(sink, 1, sizeof(sink), stdin));)
		put_bytes(&records, BYTES(sink, size));
	due_ns = now_ns();
	end_ns = due_ns + (uint64_t)(strtod(argv[1], NULL) * 1e9);
	gap_ns = strtoull(argv[2], NULL, 10) * 1000;
	for (size_t at = 0; at < count; at++) {
		sockets[at] = (struct pollfd){ (int)strtol(argv[3 + at], NULL, 10), POLLIN };
		ask(at, due_ns);
	}
	while (busy) {
		require(poll(sockets, count, PATIENCE_MS) > 0, "a reply is short, or late");
		for (size_t at = 0; at < count; at++) {
			if (!sockets[at].revents || !take(at))
				continue;
			due_ns = gap_ns ? due_ns + gap_ns : now_ns();
			if (due_ns < end_ns)
				ask(at, due_ns);
			else
				busy--;
		}
	}
	qsort(waits.at, waits.count, sizeof(*waits.at), compare);
	printf("%zu %llu %llu\n", waits.count, (unsigned long long)waits.at[waits.count / 2],
	       (unsigned long long)waits.at[waits.count * 99 / 100]);
	return 0;
}
