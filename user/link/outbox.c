#include "link/outbox.h"

#include <stdlib.h>

#include "link/link.h"

/* A reply gets a slice at least this often, so that its asker does not give up on it. */
#define STARVED_US (15 * SECOND_US)
#define LEAST_REPEAT_US (20 * MILLISECOND_US)

enum {
	TRACER_PLEASE_ECHO,
	TRACER_ECHO,
};

struct waiting_reply {
	struct list member;
	uint32_t ask_id;
	bool is_background;
	uint64_t served_us;
	struct buffer records;
	size_t sent_bytes; /* of `records` */
	struct buffer end; /* empty while more records may come */
};

void outbox_init(struct outbox *outbox)
{
	*outbox = (struct outbox){ .packing = 2 };
	list_init(&outbox->replies);
}

static void remove_reply(struct outbox *outbox, struct waiting_reply *reply)
{
	outbox->count--;
	outbox->bytes -= reply->records.size;
	list_remove(&reply->member);
	buffer_free(&reply->records);
	buffer_free(&reply->end);
	free(reply);
}

void outbox_free(struct outbox *outbox)
{
	struct waiting_reply *reply;

	list_for_each(reply, &outbox->replies, member)
		remove_reply(outbox, reply);
}

static struct waiting_reply *find_reply(const struct outbox *outbox, uint32_t ask_id)
{
	struct waiting_reply *reply;

	list_for_each(reply, &outbox->replies, member)
		if (reply->ask_id == ask_id)
			return reply;
	return NULL;
}

/* Bulk replies take turns. Background ones go one after another, when no bulk waits. */
static struct waiting_reply *next_reply(const struct outbox *outbox, uint64_t now_us)
{
	struct waiting_reply *reply, *best = NULL;

	list_for_each(reply, &outbox->replies, member) {
		if (now_us >= reply->served_us + STARVED_US)
			return reply;
		if (!best || (best->is_background && !reply->is_background))
			best = reply;
	}
	return best;
}

static void send_tracer(struct link *link, uint64_t now_us)
{
	const uint8_t tracer[] = { TRACER_PLEASE_ECHO, pace_last_tracer(&link->outbox.pace) };

	link_send(link, FRAME_TRACER, BYTES(tracer, sizeof(tracer)), now_us);
}

static void send_slice(struct link *link, struct waiting_reply *reply, uint64_t now_us)
{
	struct outbox *outbox = &link->outbox;
	struct buffer *out = context_compose(link->context);
	size_t left = reply->records.size - reply->sent_bytes;
	size_t size = (size_t)MIN((double)pace_slice_bytes(&outbox->pace) * outbox->packing,
	                          (double)FRAME_CHUNK_BYTES);
	uint64_t sent_before = link->sent_bytes;
	size_t wire_bytes;

	/* A short rest would compress badly by itself. Background replies are short anyway. */
	if (left <= MIN(size + (reply->is_background ? size : size / 4), (size_t)FRAME_CHUNK_BYTES))
		size = left;
	put_varint(out, reply->ask_id);
	put_bytes(out, BYTES(reply->records.data + reply->sent_bytes, size));
	link_send_composed(link, FRAME_ITEMS, now_us);
	wire_bytes = (size_t)(link->sent_bytes - sent_before);
	reply->sent_bytes += size;
	reply->served_us = now_us;
	if (size < left) {
		outbox->packing = MAX((double)size / (double)MAX(wire_bytes, (size_t)1), 1.0);
		if (!reply->is_background)
			list_move_to_end(&outbox->replies, &reply->member);
	} else {
		if (reply->end.size)
			link_send(link, FRAME_END, buffer_bytes(&reply->end), now_us);
		remove_reply(outbox, reply);
	}
	if (pace_note_slice(&outbox->pace, wire_bytes, now_us))
		send_tracer(link, now_us);
}

/* Traffic the other way can hold up echoes. Repeating the tracer keeps the asker from timing out.
 */
static void await_echo(struct link *link, uint64_t now_us)
{
	uint64_t patience_us = link->kind == LINK_NEIGHBOR
	                               ? link->context->settings.helper_timeout_us
	                               : context_patience_us(link->context);
	uint64_t gap_us = MAX(patience_us / 3, LEAST_REPEAT_US);

	if (now_us >= link->sent_us + gap_us)
		send_tracer(link, now_us);
	context_wake_at(link->context, link->sent_us + gap_us);
}

void outbox_run(struct link *link, uint64_t now_us)
{
	struct outbox *outbox = &link->outbox;

	while (outbox->count && link->state == LINK_READY) {
		switch (pace_next(&outbox->pace, now_us)) {
		case PACE_SEND:
			send_slice(link, next_reply(outbox, now_us), now_us);
			break;
		case PACE_TRACER:
			send_tracer(link, now_us);
			break;
		case PACE_WAIT_FOR_ECHO:
			await_echo(link, now_us);
			return;
		case PACE_WAIT_FOR_TIME:
			context_wake_at(link->context, pace_due_us(&outbox->pace));
			return;
		}
	}
}

void outbox_add(struct link *link, uint32_t ask_id, bool is_background, struct bytes records,
                uint64_t now_us)
{
	struct outbox *outbox = &link->outbox;
	struct waiting_reply *reply = find_reply(outbox, ask_id);

	if (!reply) {
		reply = malloc(sizeof(*reply));
		if (!reply) {
			link_fail(link, "out of memory");
			return;
		}
		*reply = (struct waiting_reply){ .ask_id = ask_id,
			                         .is_background = is_background,
			                         .served_us = now_us };
		list_append(&outbox->replies, &reply->member);
		outbox->count++;
	}
	outbox->bytes -= reply->records.size;
	put_bytes(&reply->records, records);
	outbox->bytes += reply->records.size;
	if (reply->records.failed)
		link_fail(link, "out of memory");
	outbox_run(link, now_us);
}

void outbox_end(struct link *link, uint32_t ask_id, struct bytes end, uint64_t now_us)
{
	struct waiting_reply *reply = find_reply(&link->outbox, ask_id);

	/* If the asker has used one id twice, the second END is not kept. */
	if (!reply || reply->end.size) {
		link_send(link, FRAME_END, end, now_us);
		return;
	}
	put_bytes(&reply->end, end);
	if (reply->end.failed)
		link_fail(link, "out of memory");
}

bool outbox_holds(const struct link *link, uint32_t ask_id)
{
	return find_reply(&link->outbox, ask_id);
}

bool outbox_drop(struct link *link, uint32_t ask_id)
{
	struct waiting_reply *reply = find_reply(&link->outbox, ask_id);

	if (!reply)
		return false;
	remove_reply(&link->outbox, reply);
	return true;
}

bool outbox_take_tracer(struct link *link, struct reader *in, uint64_t now_us)
{
	uint8_t kind = read_u8(in), serial = read_u8(in);
	const uint8_t echo[] = { TRACER_ECHO, serial };

	if (!reader_done(in) || kind > TRACER_ECHO)
		return false;
	if (kind == TRACER_PLEASE_ECHO) {
		link_send(link, FRAME_TRACER, BYTES(echo, sizeof(echo)), now_us);
		return true;
	}
	pace_note_echo(&link->outbox.pace, serial, now_us);
	outbox_run(link, now_us);
	return true;
}
