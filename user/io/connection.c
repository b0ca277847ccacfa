/* A TCP socket as a stream: one standing receive, and one send in flight. */
#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "cairn_limits.h"
#include "io/loop_state.h"

enum {
	SPARE_MAX_BYTES = 16 * KIB
};

/* For a closed stream's backlog to move, and then for the other side to close. */
#define LINGER_US (20 * SECOND_US)

struct connection {
	struct stream stream;
	struct loop *loop;
	struct list member, in_dirty;
	struct channel channel;
	struct address to;
	struct operation connect, receive, send;
	struct buffer flight;
	size_t flight_sent;
	enum {
		OPEN,
		LINGERING,
		CLOSED, /* it is freed once no request is pending */
	} state;
	bool must_connect, paused, cancelling, ended, shut;
	uint64_t linger_until_us;
};

static struct connection *connection_of(const struct stream *stream)
{
	return container_of(stream, struct connection, stream);
}

static void mark_dirty(struct connection *connection)
{
	if (list_empty(&connection->in_dirty))
		list_append(&connection->loop->dirty, &connection->in_dirty);
}

static void flush(struct stream *stream)
{
	mark_dirty(connection_of(stream));
}

static size_t backlog(const struct stream *stream)
{
	const struct connection *connection = connection_of(stream);

	return stream->out.size + connection->flight.size - connection->flight_sent;
}

/* An empty `out` is given back before the turn ends, so it does not count. */
static size_t footprint(const struct stream *stream)
{
	return (stream->out.size ? stream->out.capacity : 0) +
	       connection_of(stream)->flight.capacity;
}

static void set_paused(struct stream *stream, bool paused)
{
	struct connection *connection = connection_of(stream);

	if (connection->paused != paused)
		mark_dirty(connection);
	connection->paused = paused;
}

static void shut_down(struct connection *connection)
{
	connection->loop->lingering_count -= connection->state == LINGERING;
	connection->state = CLOSED;
	list_move_to_end(&connection->loop->connections, &connection->member);
	/* This ends whatever is pending on the socket. */
	shutdown(connection->channel.fd, SHUT_RDWR);
	mark_dirty(connection);
}

static void extend_linger(struct connection *connection)
{
	connection->linger_until_us = connection->loop->now_us + LINGER_US;
	list_move_to_end(&connection->loop->lingering, &connection->member);
}

/* Closing with input unread would reset the connection and destroy the reply, so drain it. */
static void close_stream(struct stream *stream, bool linger)
{
	struct connection *connection = connection_of(stream);

	if (!linger) {
		shut_down(connection);
		return;
	}
	connection->state = LINGERING;
	connection->paused = false;
	connection->loop->lingering_count++;
	extend_linger(connection);
	mark_dirty(connection);
}

/*
 * Connecting to AF_UNSPEC sends a reset and frees the socket's queues now. SO_LINGER would act only
 * at close(), which must wait for the pending operations, and ending those sends a FIN first.
 */
static void send_reset(const struct connection *connection)
{
	const struct sockaddr nowhere = { .sa_family = AF_UNSPEC };

	if (connect(connection->channel.fd, &nowhere, sizeof(nowhere)))
		setsockopt(connection->channel.fd, SOL_SOCKET, SO_LINGER, &(struct linger){ 1, 0 },
		           sizeof(struct linger));
}

static void reset_stream(struct stream *stream)
{
	send_reset(connection_of(stream));
	buffer_free(&stream->out);
	shut_down(connection_of(stream));
}

static const struct stream_driver driver = { flush,        backlog,   set_paused,
	                                     close_stream, footprint, reset_stream };

static void fail_stream(struct connection *connection, const char *reason)
{
	bool was_open = connection->state == OPEN;

	if (connection->state == CLOSED)
		return;
	shut_down(connection);
	if (was_open)
		connection->stream.handler->on_close(connection->stream.owner, reason,
		                                     connection->loop->now_us);
}

static void complete_connect(struct operation *operation, int result, const uint8_t *received)
{
	struct connection *connection = container_of(operation, struct connection, connect);

	mark_dirty(connection);
	if (result < 0)
		fail_stream(connection, strerror(-result));
}

static void take_end(struct connection *connection)
{
	struct stream *stream = &connection->stream;

	connection->ended = true;
	if (connection->state == OPEN && stream->handler->on_end)
		stream->handler->on_end(stream->owner, connection->loop->now_us);
	else if (connection->state == OPEN)
		fail_stream(connection, "it closed the connection");
}

static void complete_receive(struct operation *operation, int result, const uint8_t *received)
{
	struct connection *connection = container_of(operation, struct connection, receive);
	struct stream *stream = &connection->stream;
	struct loop *loop = connection->loop;

	if (!operation->pending) {
		connection->cancelling = false;
		mark_dirty(connection);
	}
	if (result > 0 && connection->state == OPEN) {
		if (!stream->out.data && !stream->out.failed && loop->spare_count)
			stream->out = loop->spares[--loop->spare_count];
		stream->handler->on_bytes(stream->owner, BYTES(received, (size_t)result),
		                          loop->now_us);
	} else if (!result) {
		take_end(connection);
	} else if (result < 0 && result != -ENOBUFS && result != -ECANCELED) {
		fail_stream(connection, strerror(-result));
	}
}

/* An idle connection holds no buffer, and a busy one seldom allocates. */
static void recycle(struct loop *loop, struct buffer *buffer)
{
	buffer_clear(buffer);
	if (buffer->data && buffer->capacity <= SPARE_MAX_BYTES &&
	    loop->spare_count < SPARE_BUFFERS)
		loop->spares[loop->spare_count++] = *buffer;
	else
		buffer_free(buffer);
	*buffer = (struct buffer){ 0 };
}

static void complete_send(struct operation *operation, int result, const uint8_t *received)
{
	struct connection *connection = container_of(operation, struct connection, send);
	struct stream *stream = &connection->stream;

	mark_dirty(connection);
	if (result <= 0) {
		fail_stream(connection, strerror(result ? -result : EPIPE));
		return;
	}
	connection->flight_sent += (size_t)result;
	if (connection->flight_sent == connection->flight.size) {
		recycle(connection->loop, &connection->flight);
		connection->flight_sent = 0;
	}
	if (connection->state == LINGERING)
		extend_linger(connection);
	else if (connection->state == OPEN && stream->handler->on_sent)
		stream->handler->on_sent(stream->owner, connection->loop->now_us);
}

struct stream *connection_new(struct loop *loop, int fd)
{
	struct connection *connection = malloc(sizeof(*connection));

	if (!connection) {
		close(fd);
		return NULL;
	}
	*connection = (struct connection){
		.stream.driver = &driver,
		.loop = loop,
		.channel.fd = fd,
		.connect = { OPERATION_CONNECT, &connection->channel, complete_connect,
		             .to = &connection->to },
		.receive = { OPERATION_RECEIVE, &connection->channel, complete_receive },
		.send = { OPERATION_SEND, &connection->channel, complete_send },
	};
	list_append(&loop->connections, &connection->member);
	list_append(&loop->dirty, &connection->in_dirty);
	return &connection->stream;
}

struct stream *loop_connect(struct loop *loop, const struct address *to)
{
	int fd = socket(to->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
	struct stream *stream = fd < 0 ? NULL : connection_new(loop, fd);

	if (!stream)
		return NULL;
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	connection_of(stream)->to = *to;
	connection_of(stream)->must_connect = true;
	return stream;
}

static void connection_free(struct connection *connection)
{
	list_remove(&connection->member);
	list_remove(&connection->in_dirty);
	close(connection->channel.fd);
	buffer_free(&connection->stream.out);
	buffer_free(&connection->flight);
	free(connection);
}

static void submit_send(struct connection *connection)
{
	struct buffer *out = &connection->stream.out, *flight = &connection->flight;

	if (!out->size && out->data)
		recycle(connection->loop, out);
	if (!flight->size) {
		*flight = *out;
		*out = (struct buffer){ 0 };
	}
	if (!flight->size)
		return;
	connection->send.to_send = BYTES(flight->data + connection->flight_sent,
	                                 flight->size - connection->flight_sent);
	loop_start(connection->loop, &connection->send);
}

static void submit_receive(struct connection *connection)
{
	bool wanted = !connection->paused && !connection->ended;
	struct engine *engine = connection->loop->engine;

	if (wanted == connection->receive.pending || connection->cancelling)
		return;
	connection->cancelling = !wanted;
	(wanted ? engine->start : engine->cancel)(engine, &connection->receive);
}

/* Returns false if it told the stream's handler, whose deadlines may then have changed. */
static bool submit(struct connection *connection)
{
	if (connection->state == CLOSED) {
		if (!connection->connect.pending && !connection->receive.pending &&
		    !connection->send.pending)
			connection_free(connection);
	} else if (connection->stream.out.failed) {
		send_reset(connection);
		fail_stream(connection, "out of memory");
		return false;
	} else if (connection->must_connect) {
		loop_start(connection->loop, &connection->connect);
		connection->must_connect = false;
	} else if (!connection->connect.pending) {
		if (!connection->send.pending)
			submit_send(connection);
		submit_receive(connection);
		if (connection->state != LINGERING || connection->send.pending)
			return true;
		if (connection->ended)
			shut_down(connection);
		else if (!connection->shut)
			connection->shut = !shutdown(connection->channel.fd, SHUT_WR);
	}
	return true;
}

uint64_t connections_submit(struct loop *loop)
{
	struct connection *connection;
	uint64_t due_us = NEVER;

	list_for_each(connection, &loop->lingering, member) {
		if (connection->linger_until_us > loop->now_us &&
		    loop->lingering_count <= MAX_LINGERING) {
			due_us = connection->linger_until_us;
			break;
		}
		shut_down(connection);
	}
	while (!list_empty(&loop->dirty))
		if (!submit(container_of(list_take_first(&loop->dirty), struct connection,
		                         in_dirty)))
			due_us = 0;
	return due_us;
}

void connections_free(struct loop *loop)
{
	struct connection *connection;

	list_for_each(connection, &loop->lingering, member)
		shut_down(connection);
	list_for_each(connection, &loop->connections, member) {
		shutdown(connection->channel.fd, SHUT_RDWR);
		connection_free(connection);
	}
	while (loop->spare_count)
		buffer_free(&loop->spares[--loop->spare_count]);
}
