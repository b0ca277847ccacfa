#include "mesh/remainder.h"

enum {
	ASK_FORWARD = 1 << 0,
	ASK_LENIENT = 1 << 1,
	ASK_BRIEF = 1 << 2,
	ASK_WINDOW = 1 << 3,
	ASK_NEAR = 1 << 4,
	ASK_HORIZON = 1 << 5,
	ASK_ALL_FLAGS = (1 << 6) - 1,

	/* An id with every byte escaped, and its quotes */
	NAME_MAX_BYTES = 6 * FEATURE_ID_MAX_BYTES + 2,
};

static void put_query(struct buffer *out, const struct query *query)
{
	if (query->has_window) {
		put_double(out, query->window.west);
		put_double(out, query->window.south);
		put_double(out, query->window.east);
		put_double(out, query->window.north);
	}
	if (query->has_near) {
		put_double(out, query->near.lon);
		put_double(out, query->near.lat);
	}
	put_varint(out, query->from.key);
	put_varint(out, query->until + 1); /* NEVER becomes 0 */
	put_varint(out, query->limit);
}

/* Neighboring leads differ little, so each field is a step from the one before. */
static void put_step(struct buffer *out, uint64_t value, uint64_t previous)
{
	put_signed(out, (int64_t)(value - previous));
}

static uint64_t read_step(struct reader *in, uint64_t previous)
{
	return previous + (uint64_t)read_signed(in);
}

void remainder_encode(struct buffer *out, const struct remainder *remainder)
{
	struct lead previous = { 0 };
	struct box previous_box = { 0 };
	uint64_t previous_mark = 0;

	put_varint(out, remainder->ask_id);
	put_u64(out, remainder->request);
	put_u32(out, remainder->origin);
	put_u32(out, remainder->layer);
	put_u8(out,
	       (uint8_t)(remainder->forward * ASK_FORWARD | remainder->lenient * ASK_LENIENT |
	                 remainder->brief * ASK_BRIEF | remainder->query.has_window * ASK_WINDOW |
	                 remainder->query.has_near * ASK_NEAR |
	                 (remainder->horizon ? ASK_HORIZON : 0)));
	put_u8(out, remainder->reach);
	put_varint(out, remainder->patience_us / MILLISECOND_US);
	put_varint(out, remainder->budget_bytes);
	if (remainder->horizon)
		put_varint(out, remainder->horizon);
	put_query(out, &remainder->query);
	put_blob(out, buffer_bytes(&remainder->name));
	put_varint(out, remainder->leads.count);
	vector_for_each(lead, &remainder->leads) {
		put_step(out, lead->parent, previous.parent);
		put_varint(out, (uint64_t)lead->level * NODE_MAX_ENTRIES + lead->place);
		put_step(out, lead->entry.id, previous.entry.id);
		put_step(out, lead->key, previous.key);
		if (!remainder->brief) {
			put_box(out, lead->entry.box, &previous_box);
			put_bytes(out, BYTES(lead->entry.hash.bytes, HASH_BYTES));
		}
		previous = *lead;
	}
	put_varint(out, remainder->marks.count);
	vector_for_each(mark, &remainder->marks) {
		put_step(out, *mark, previous_mark);
		previous_mark = *mark;
	}
}

static double read_degrees(struct reader *in, double most)
{
	double degrees = read_double(in);

	in->failed |= !(fabs(degrees) <= most);
	return degrees;
}

static void read_query(struct reader *in, uint8_t flags, struct query *query)
{
	*query = (struct query){ .has_window = flags & ASK_WINDOW, .has_near = flags & ASK_NEAR };
	if (query->has_window) {
		query->window.west = read_degrees(in, QUERY_MAX_DEGREES);
		query->window.south = read_degrees(in, QUERY_MAX_DEGREES);
		query->window.east = read_degrees(in, QUERY_MAX_DEGREES);
		query->window.north = read_degrees(in, QUERY_MAX_DEGREES);
	}
	if (query->has_near) {
		query->near.lon = read_degrees(in, QUERY_MAX_DEGREES);
		query->near.lat = read_degrees(in, 90);
	}
	query->from.key = read_varint(in, UINT64_MAX);
	query->until = read_varint(in, UINT64_MAX) - 1;
	query->limit = (uint32_t)read_varint(in, UINT32_MAX);
}

static bool read_queue(struct reader *in, struct remainder *remainder)
{
	struct lead lead = { .certain = NEVER, .brief = remainder->brief };
	struct box previous_box = { 0 };
	uint64_t mark = 0;

	remainder->leads.count = remainder->marks.count = 0;
	for (uint64_t left = read_varint(in, REMAINDER_MAX_ENTRIES); left; left--) {
		uint64_t where;

		lead.parent = (uint32_t)read_step(in, lead.parent);
		where = read_varint(in, (TREE_MAX_LEVEL + 1) * NODE_MAX_ENTRIES - 1);
		lead.level = (uint8_t)(where / NODE_MAX_ENTRIES);
		lead.place = where % NODE_MAX_ENTRIES;
		lead.entry.id = (uint32_t)read_step(in, lead.entry.id);
		lead.key = read_step(in, lead.key);
		if (!remainder->brief) {
			lead.entry.box = read_box(in, &previous_box);
			read_into(in, lead.entry.hash.bytes, HASH_BYTES);
		}
		if (!vector_push(&remainder->leads, lead))
			return false;
	}
	for (uint64_t left = read_varint(in, REMAINDER_MAX_MARKS); left; left--) {
		mark = read_step(in, mark);
		if (!vector_push(&remainder->marks, mark))
			return false;
	}
	return remainder->leads.count;
}

bool remainder_decode(struct remainder *remainder, struct reader *in)
{
	uint8_t flags;

	remainder->ask_id = (uint32_t)read_varint(in, UINT32_MAX);
	remainder->request = read_u64(in);
	remainder->origin = read_u32(in);
	remainder->layer = read_u32(in);
	flags = read_u8(in);
	remainder->forward = flags & ASK_FORWARD;
	remainder->lenient = flags & ASK_LENIENT;
	remainder->brief = flags & ASK_BRIEF;
	remainder->reach = read_u8(in);
	remainder->patience_us = read_varint(in, UINT32_MAX) * MILLISECOND_US;
	remainder->budget_bytes = (size_t)read_varint(in, BATCH_MAX_BYTES);
	remainder->horizon = flags & ASK_HORIZON ? (uint32_t)read_varint(in, UINT32_MAX) : 0;
	read_query(in, flags, &remainder->query);
	buffer_clear(&remainder->name);
	put_bytes(&remainder->name, read_blob(in, NAME_MAX_BYTES));
	return read_queue(in, remainder) && reader_done(in) && !remainder->name.failed &&
	       flags <= ASK_ALL_FLAGS && remainder->budget_bytes &&
	       remainder->reach <= (remainder->forward ? MAX_HOPS : MAX_LAMBDA);
}

void remainder_free(struct remainder *remainder)
{
	buffer_free(&remainder->name);
	vector_free(&remainder->leads);
	vector_free(&remainder->marks);
}
