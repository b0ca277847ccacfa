/* The frames of a write. An edit is sent in pieces, one edit at a time; a verdict is one frame. */
#include "edit/writes_internal.h"

/*
 * The receiver sends keep-alives as pieces arrive. Small pieces keep those coming on a slow link.
 */
enum {
	PIECE_BYTES = 4 * KIB
};

void write_send(struct writes *writes, struct write *write, struct link *link, uint64_t now_us)
{
	struct reader rest = { write_outgoing(write) };

	write->next_hop = link;
	write->id = ++writes->last_id;
	write->sent_us = now_us;
	while (rest.rest.size) {
		struct buffer *out = context_compose(writes->context);

		put_varint(out, write->id);
		put_u8(out, (uint8_t)(write->reach - 1));
		put_u8(out, rest.rest.size > PIECE_BYTES);
		put_bytes(out, read_bytes(&rest, MIN(rest.rest.size, PIECE_BYTES)));
		link_send_composed(link, FRAME_WRITE, now_us);
	}
}

void write_send_verdict(struct link *link, uint32_t id, struct bytes verdict, uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	put_varint(out, id);
	put_bytes(out, verdict);
	link_send_composed(link, FRAME_WRITTEN, now_us);
}

bool writes_take(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct writes *writes = owner;
	uint32_t id = (uint32_t)read_varint(in, UINT32_MAX);
	uint8_t reach = (uint8_t)read_varint(in, MAX_HOPS);
	struct buffer *so_far = write_so_far(writes, link);
	bool more = read_u8(in);
	struct write *write;
	struct edit edit;

	if (in->failed || link->kind == LINK_UPLINK ||
	    so_far->size + in->rest.size > EDIT_MAX_BYTES)
		return false;
	so_far->failed |= writes->bytes + in->rest.size > WRITES_MAX_BYTES;
	put_bytes(so_far, in->rest);
	writes->bytes += so_far->failed ? 0 : in->rest.size;
	if (more) {
		link_keep_alive(link, 0, SECOND_US / 4, now_us);
		return true;
	}
	if (!so_far->failed && !edit_decode(&edit, buffer_bytes(so_far)))
		return false;
	write = write_enlist(writes, so_far, now_us);
	if (!write) {
		write_send_verdict(link, id, BYTES(&(uint8_t){ VERDICT_BUSY }, 1), now_us);
		return true;
	}
	write->asker = link;
	write->asker_id = id;
	write->reach = reach;
	return true;
}

bool writes_take_verdict(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct writes *writes = owner;
	uint64_t id = read_varint(in, UINT32_MAX);
	struct write *write;

	if (!in->rest.size)
		return false;
	list_for_each(write, &writes->all, member) {
		if (write->next_hop == link && write->id == id) {
			put_bytes(&write->verdict, in->rest);
			write->next_hop = NULL;
			writes->due = true;
		}
	}
	return !in->failed;
}
