#include "select/question.h"

#include "cairn_limits.h"

enum {
	HAS_WINDOW = 1 << 0,
	HAS_NEAR = 1 << 1,
};

void question_encode(struct buffer *out, const struct question *question)
{
	const struct query *query = &question->query;

	put_u8(out, CALL_SELECT);
	put_u32(out, question->layer);
	put_varint(out, question->version);
	put_bytes(out, BYTES(question->root.bytes, HASH_BYTES));
	put_u8(out, (query->has_window ? HAS_WINDOW : 0) | (query->has_near ? HAS_NEAR : 0));
	if (query->has_window)
		put_window(out, query->window);
	if (query->has_near) {
		put_double(out, query->near.lon);
		put_double(out, query->near.lat);
	}
	put_varint(out, query->from.key);
	put_varint(out, query->until + 1); /* NEVER becomes 0 */
	put_varint(out, query->limit);
	put_blob(out, question->filter);
	put_blob(out, question->name);
	put_blob(out, question->sortby);
	put_blob(out, question->after);
}

bool question_decode(struct question *question, struct bytes request)
{
	struct query *query = &question->query;
	struct reader in = { request };
	uint64_t flags;

	in.failed = read_u8(&in) != CALL_SELECT;
	*question = (struct question){ read_u32(&in) };
	question->version = read_varint(&in, UINT64_MAX);
	read_into(&in, question->root.bytes, HASH_BYTES);
	flags = read_varint(&in, HAS_WINDOW | HAS_NEAR);
	query->has_window = flags & HAS_WINDOW;
	query->has_near = flags & HAS_NEAR;
	if (query->has_window)
		query->window = read_window(&in);
	if (query->has_near)
		query->near = read_place(&in);
	query->from.key = read_varint(&in, UINT64_MAX);
	query->until = read_varint(&in, UINT64_MAX) - 1;
	query->limit = (uint32_t)read_varint(&in, SELECTION_MAX_FEATURES);
	question->filter = read_blob(&in, CALL_MAX_BYTES);
	question->name = read_blob(&in, CALL_MAX_BYTES);
	question->sortby = read_blob(&in, CALL_MAX_BYTES);
	question->after = read_blob(&in, CALL_MAX_BYTES);
	return reader_done(&in) && query->limit && query->from.key <= query->until &&
	       !(question->sortby.size && query->has_near);
}

void selection_put(struct buffer *out, uint64_t until, struct boughs *boughs)
{
	put_u8(out, SELECTION_DONE);
	put_varint(out, until + 1);
	pruning_put(out, boughs);
}
