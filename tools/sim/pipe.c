/* A connection between two stations, as a stream at each end. Opening it takes a round trip. */
#include "mesh/status.h"
#include "sim/station.h"

struct end {
	struct stream stream;
	struct station *station;
	struct end *other; /* NULL before it is accepted, and after it has closed */
	struct flow flow;
	size_t queued, delivered; /* of `stream.out` */
	enum {
		DIALLING,
		ANSWERING,
		CONNECTED,
	} state;
	struct timer reset;
};

static struct end *end_of(const struct stream *stream)
{
	return container_of(stream, struct end, stream);
}

/* The core flushes each frame as it writes it, so its counter says what the frame was for. */
static void flush(struct stream *stream)
{
	struct end *end = end_of(stream);
	struct station *station = end->station;
	uint64_t remainder_bytes = mesh_counters(station->mesh)->remainder_bytes_sent;

	must(!stream->out.failed);
	if (end->state == DIALLING || stream->out.size == end->queued)
		return;
	if (station->tamper && end->state == CONNECTED)
		station->tamper(station, stream, end->queued);
	flow_send(&end->flow, stream->out.size - end->queued,
	          remainder_bytes == station->remainder_bytes ? ERRAND_UPKEEP : ERRAND_QUERY);
	station->remainder_bytes = remainder_bytes;
	end->queued = stream->out.size;
}

static size_t backlog(const struct stream *stream)
{
	return stream->out.size - end_of(stream)->delivered;
}

static void never_pause(struct stream *stream, bool paused)
{
}

/* Out of range, the other end finds out only when a packet of its own gets through. */
static void close_end(struct stream *stream, bool linger)
{
	struct end *end = end_of(stream);
	struct agenda *agenda = &end->station->world->air.agenda;

	if (end->other) {
		end->other->other = NULL;
		if (radio_reaches(end->flow.from, end->flow.to))
			agenda_set(agenda, &end->other->reset, agenda->now_us + MILLISECOND_US);
	}
	agenda_set(agenda, &end->reset, NEVER);
	flow_end(&end->flow);
	buffer_free(&stream->out);
	free(end);
}

static void on_reset(struct timer *timer)
{
	struct end *end = container_of(timer, struct end, reset);
	const struct stream_handler *handler = end->stream.handler;
	struct station *station = end->station;
	void *owner = end->stream.owner;

	close_end(&end->stream, false);
	handler->on_close(owner, "it closed the connection", station_now_us(station));
	station_poll(station);
}

static const struct stream_driver driver = { flush, backlog, never_pause, close_end };

static void on_packet(struct flow *flow, size_t bytes, bool ends_message);

/* Its first packet is empty, as a SYN is. */
static struct end *end_new(struct station *station, struct radio *to)
{
	struct end *end = must_allocate(1, sizeof(*end));

	end->stream.driver = &driver;
	end->station = station;
	end->reset.fire = on_reset;
	flow_init(&end->flow, &station->radio, to);
	end->flow.on_packet = on_packet;
	flow_send(&end->flow, 0, ERRAND_UPKEEP);
	return end;
}

static void accept_call(struct end *caller)
{
	struct station *station = container_of(caller->flow.to, struct station, radio);
	struct peer_key from = station_key(caller->station);
	struct end *end = end_new(station, caller->flow.from);

	end->state = ANSWERING;
	end->other = caller;
	caller->other = end;
	mesh_accept(station->mesh, &end->stream, &from, station_now_us(station));
	station_poll(station);
}

static void deliver(struct end *end, size_t bytes)
{
	struct station *sender = end->station, *receiver = end->other->station;

	struct stream *far = &end->other->stream;

	far->handler->on_bytes(far->owner, BYTES(end->stream.out.data + end->delivered, bytes),
	                       station_now_us(receiver));
	station_poll(receiver);
	end->delivered += bytes;
	if (end->delivered == end->stream.out.size) {
		buffer_free(&end->stream.out);
		end->queued = end->delivered = 0;
	}
	end->stream.handler->on_sent(end->stream.owner, station_now_us(sender));
	station_poll(sender);
}

static void on_packet(struct flow *flow, size_t bytes, bool ends_message)
{
	struct end *end = container_of(flow, struct end, flow);

	if (end->state == DIALLING) {
		accept_call(end);
	} else if (!end->other) {
		on_reset(&end->reset);
	} else if (end->state == ANSWERING) {
		end->state = end->other->state = CONNECTED;
		flush(&end->other->stream);
	} else {
		deliver(end, bytes);
	}
}

struct stream *pipe_dial(struct station *from, struct station *to)
{
	return &end_new(from, &to->radio)->stream;
}
