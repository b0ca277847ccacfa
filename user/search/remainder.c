#include "search/remainder.h"

#include "tree/pruning.h"
#include "tree/sieve.h"

enum {
	ASK_FORWARD = 1 << 0,
	ASK_LENIENT = 1 << 1,
	ASK_BRIEF = 1 << 2,
	ASK_WINDOW = 1 << 3,
	ASK_NEAR = 1 << 4,
	ASK_HORIZON = 1 << 5,
	ASK_COMPACT = 1 << 6,
	ASK_PROBES = 1 << 7,
	ASK_BACKGROUND = 1 << 8,
	ASK_RIDERS = 1 << 9,
	ASK_OPTIONS = 1 << 10, /* only over a link with CAPABILITY_ASK_OPTIONS */
	ASK_KNOWN_FLAGS = (1 << 11) - 1,

	OPTION_NEWER_THAN = 1,
	OPTION_LINEUPS = 2,
	OPTION_PRUNING = 3,

	/* Above a lead's level and place */
	LEAD_HAS_PLACES = 16 * NODE_MAX_ENTRIES,

	/* An id with every byte escaped, and its quotes */
	NAME_MAX_BYTES = 6 * FEATURE_ID_MAX_BYTES + 2,
};

static void put_query(struct buffer *out, const struct query *query)
{
	if (query->has_window)
		put_window(out, query->window);
	if (query->has_near) {
		put_double(out, query->near.lon);
		put_double(out, query->near.lat);
	}
	put_varint(out, query->from.key);
	put_varint(out, query->until + 1); /* NEVER becomes 0 */
	put_varint(out, query->limit);
}

static bool is_paired(const struct remainder *remainder, struct box probe)
{
	vector_for_each(lead, &remainder->leads)
		if (box_meets(lead->entry.box, probe) || lead->brief)
			return true;
	return false;
}

/* Only the probes that meet some lead are sent, since no other can match what is missing. */
static void put_probes(struct buffer *out, const struct remainder *remainder)
{
	const struct query *query = &remainder->query;
	struct box previous = { 0 };

	for (uint32_t i = 0; i < query->probe_count; i++)
		if (is_paired(remainder, query->probes[i]))
			put_box(out, query->probes[i], &previous);
	put_box(out, BOX_EMPTY, &previous);
}

static bool read_probes(struct reader *in, struct remainder *remainder)
{
	if (!read_boxes(in, &remainder->probes))
		return false;
	remainder->query.probes = remainder->probes.at;
	remainder->query.probe_count = (uint32_t)remainder->probes.count;
	return remainder->probes.count && !remainder->query.has_near;
}

void history_put(struct buffer *out, struct distance_history history)
{
	put_varint(out, history.mean_mm);
	put_varint(out, history.count);
}

struct distance_history history_read(struct reader *in)
{
	uint64_t mean_mm = read_varint(in, UINT32_MAX);

	return (struct distance_history){ mean_mm, read_varint(in, HISTORY_MAX_SAMPLES) };
}

static void put_riders(struct buffer *out, const struct riders_wanted *riders)
{
	put_varint(out, riders->bytes);
	put_varint(out, riders->chance);
	history_put(out, riders->history);
}

static struct riders_wanted read_riders(struct reader *in)
{
	struct riders_wanted riders = { (size_t)read_varint(in, RIDERS_MAX_BYTES) };

	riders.chance = (uint8_t)read_varint(in, UINT8_MAX);
	riders.history = history_read(in);
	return riders;
}

static unsigned flags_of(const struct remainder *remainder)
{
	const struct query *query = &remainder->query;

	return (remainder->forward ? ASK_FORWARD : 0U) | (remainder->lenient ? ASK_LENIENT : 0U) |
	       (remainder->brief ? ASK_BRIEF : 0U) | (query->has_window ? ASK_WINDOW : 0U) |
	       (query->has_near ? ASK_NEAR : 0U) | (remainder->horizon ? ASK_HORIZON : 0U) |
	       (remainder->depth < FORM_DEPTH_FULL ? ASK_COMPACT : 0U) |
	       (query->probe_count ? ASK_PROBES : 0U) |
	       (remainder->background ? ASK_BACKGROUND : 0U) |
	       (remainder->riders.bytes ? ASK_RIDERS : 0U) |
	       (query->newer_than || query->pruning ? ASK_OPTIONS : 0U);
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

static void put_pruning(struct buffer *out, const struct pruning *pruning)
{
	struct buffer value = { 0 };

	pruning_encode(&value, pruning);
	put_varint(out, OPTION_PRUNING);
	put_blob(out, buffer_bytes(&value));
	out->failed |= value.failed;
	buffer_free(&value);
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
	put_varint(out, flags_of(remainder));
	put_u8(out, remainder->reach);
	put_varint(out, remainder->patience_us / MILLISECOND_US);
	put_varint(out, remainder->budget_bytes);
	if (remainder->horizon)
		put_varint(out, remainder->horizon);
	if (remainder->depth < FORM_DEPTH_FULL)
		put_u8(out, remainder->depth);
	if (remainder->riders.bytes)
		put_riders(out, &remainder->riders);
	put_query(out, &remainder->query);
	if (remainder->query.probe_count)
		put_probes(out, remainder);
	put_blob(out, buffer_bytes(&remainder->name));
	put_varint(out, remainder->leads.count);
	vector_for_each(lead, &remainder->leads) {
		put_step(out, lead->parent, previous.parent);
		put_varint(out, (uint64_t)lead->level * NODE_MAX_ENTRIES + lead->place +
		                        (lead->places ? LEAD_HAS_PLACES : 0));
		if (lead->places)
			put_u32(out, lead->places);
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
	if (remainder->query.newer_than) {
		put_varint(out, OPTION_NEWER_THAN);
		put_varint(out, sizeof(uint32_t));
		put_u32(out, remainder->query.newer_than);
	}
	if (remainder->query.newer_than && remainder->takes_lineups) {
		put_varint(out, OPTION_LINEUPS);
		put_varint(out, 0);
	}
	if (remainder->query.pruning)
		put_pruning(out, remainder->query.pruning);
}

static void read_query(struct reader *in, uint64_t flags, struct query *query)
{
	*query = (struct query){ .has_window = flags & ASK_WINDOW, .has_near = flags & ASK_NEAR };
	if (query->has_window)
		query->window = read_window(in);
	if (query->has_near)
		query->near = read_place(in);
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
		where = read_varint(in, 2 * LEAD_HAS_PLACES - 1);
		lead.places = where & LEAD_HAS_PLACES ? read_u32(in) : 0;
		lead.level = (uint8_t)(where % LEAD_HAS_PLACES / NODE_MAX_ENTRIES);
		lead.place = where % NODE_MAX_ENTRIES;
		lead.entry.id = (uint32_t)read_step(in, lead.entry.id);
		lead.key = read_step(in, lead.key);
		if (!remainder->brief) {
			lead.entry.box = read_box(in, &previous_box);
			read_into(in, lead.entry.hash.bytes, HASH_BYTES);
		}
		if (lead.level > TREE_MAX_LEVEL || !vector_push(&remainder->leads, lead))
			return false;
	}
	for (uint64_t left = read_varint(in, REMAINDER_MAX_MARKS); left; left--) {
		mark = read_step(in, mark);
		if (!vector_push(&remainder->marks, mark))
			return false;
	}
	return remainder->leads.count;
}

/* Each option is a tag and a blob. An unknown one is skipped. */
static void read_options(struct reader *in, struct remainder *remainder)
{
	struct query *query = &remainder->query;

	while (in->rest.size && !in->failed) {
		uint64_t tag = read_varint(in, UINT32_MAX);
		struct reader value = { read_blob(in, FRAME_MAX_BYTES) };

		if (tag == OPTION_NEWER_THAN && !query->has_near)
			query->newer_than = read_u32(&value);
		if (tag == OPTION_PRUNING && !query->pruning)
			query->pruning = remainder->pruning = pruning_read(&value);
		remainder->takes_lineups |= tag == OPTION_LINEUPS && query->newer_than;
		in->failed |= value.failed;
	}
}

enum remainder_decoded remainder_decode(struct remainder *remainder, struct reader *in)
{
	uint64_t flags;

	remainder->ask_id = (uint32_t)read_varint(in, UINT32_MAX);
	remainder->request = read_u64(in);
	remainder->origin = read_u32(in);
	remainder->layer = read_u32(in);
	flags = read_varint(in, UINT64_MAX);
	/* An unknown flag may change the layout or the meaning of all that follows. */
	if (!in->failed && flags > ASK_KNOWN_FLAGS)
		return REMAINDER_TOO_NEW;
	remainder->forward = flags & ASK_FORWARD;
	remainder->lenient = flags & ASK_LENIENT;
	remainder->brief = flags & ASK_BRIEF;
	remainder->reach = read_u8(in);
	remainder->patience_us = read_varint(in, UINT32_MAX) * MILLISECOND_US;
	remainder->budget_bytes = (size_t)read_varint(in, BATCH_MAX_BYTES);
	remainder->horizon = flags & ASK_HORIZON ? (uint32_t)read_varint(in, UINT32_MAX) : 0;
	remainder->depth =
		flags & ASK_COMPACT ? (uint8_t)read_varint(in, FORM_DEPTH_FULL) : FORM_DEPTH_FULL;
	remainder->background = flags & ASK_BACKGROUND;
	remainder->riders = flags & ASK_RIDERS ? read_riders(in) : (struct riders_wanted){ 0 };
	read_query(in, flags, &remainder->query);
	pruning_release(remainder->pruning);
	remainder->pruning = NULL;
	if (flags & ASK_PROBES && !read_probes(in, remainder))
		return REMAINDER_MALFORMED;
	buffer_clear(&remainder->name);
	put_bytes(&remainder->name, read_blob(in, NAME_MAX_BYTES));
	if (!read_queue(in, remainder))
		return REMAINDER_MALFORMED;
	remainder->takes_lineups = false;
	if (flags & ASK_OPTIONS)
		read_options(in, remainder);
	if (!reader_done(in) || remainder->name.failed || !remainder->budget_bytes ||
	    remainder->reach > (remainder->forward ? MAX_HOPS : MAX_LAMBDA))
		return REMAINDER_MALFORMED;
	return REMAINDER_DECODED;
}

void remainder_free(struct remainder *remainder)
{
	pruning_release(remainder->pruning);
	remainder->pruning = NULL;
	buffer_free(&remainder->name);
	vector_free(&remainder->leads);
	vector_free(&remainder->probes);
	vector_free(&remainder->marks);
}
