#include "tree/node.h"

#include <sodium.h>

#include "base/vector.h"
#include "endian_le.h"

enum {
	FORM_FULL = 0,
	FORM_COMPACT = 1,
	PACKED_ENTRY_BYTES = 5 * 4 + HASH_BYTES,
};

struct hash hash_object(enum hash_domain domain, uint32_t id, struct bytes content)
{
	uint8_t prefix[5] = { (uint8_t)domain };
	crypto_generichash_state state;
	struct hash hash;

	le32_store(prefix + 1, id);
	crypto_generichash_init(&state, NULL, 0, HASH_BYTES);
	crypto_generichash_update(&state, prefix, sizeof(prefix));
	crypto_generichash_update(&state, content.data, content.size);
	crypto_generichash_final(&state, hash.bytes, HASH_BYTES);
	return hash;
}

static void pack_entry(uint8_t *out, const struct entry *entry)
{
	le32_store(out, (uint32_t)entry->box.west);
	le32_store(out + 4, (uint32_t)entry->box.south);
	le32_store(out + 8, (uint32_t)entry->box.east);
	le32_store(out + 12, (uint32_t)entry->box.north);
	le32_store(out + 16, entry->id);
	memcpy(out + 20, entry->hash.bytes, HASH_BYTES);
}

static bool is_one_part(uint32_t starts, unsigned first, unsigned count)
{
	return (starts & places_of(first, count)) == BIT(first);
}

/* One part stands for itself; more make a super entry, whose id is 0. */
static struct entry partition(const struct entry *parts, uint32_t starts, unsigned place,
                              unsigned count)
{
	unsigned half = (unsigned)partition_first_half(count);
	uint8_t packed[2 * PACKED_ENTRY_BYTES];
	struct entry first, second;

	if (count <= 1 || is_one_part(starts, place, count))
		return parts[part_index(starts, place)];
	first = partition(parts, starts, place, half);
	second = partition(parts, starts, place + half, count - half);
	pack_entry(packed, &first);
	pack_entry(packed + PACKED_ENTRY_BYTES, &second);
	return (struct entry){
		.box = box_union(first.box, second.box),
		.hash = hash_object(DOMAIN_SUPER_ENTRY, 0, BYTES(packed, sizeof(packed))),
	};
}

static struct entry entry_above(struct entry top, uint8_t level, uint8_t count, uint32_t id)
{
	uint8_t packed[2 + PACKED_ENTRY_BYTES] = { level, count };

	pack_entry(packed + 2, &top);
	return (struct entry){ top.box, id,
		               hash_object(DOMAIN_NODE, id, BYTES(packed, sizeof(packed))) };
}

struct entry node_entry(const struct node *node, uint32_t id)
{
	return entry_above(partition(node->entries, UINT32_MAX, 0, node->count), node->level,
	                   node->count, id);
}

struct hash form_hash(const struct form *form, uint32_t id)
{
	return entry_above(partition(form->parts, form->starts, 0, form->count), form->level,
	                   form->count, id)
	        .hash;
}

void form_coarsen(struct form *form, uint32_t starts)
{
	const struct form fine = *form;
	struct entry *part = form->parts;

	form->starts = starts;
	for_each_bit(place, starts)
		*part++ = partition(
			fine.parts, fine.starts, place,
			(unsigned)__builtin_popcount(part_places(starts, fine.count, place)));
}

void form_refine(struct form *form, const struct form *other)
{
	const struct form own = *form;
	struct entry *part = form->parts;

	form->starts |= other->starts;
	for_each_bit(place, form->starts) {
		uint32_t places = part_places(form->starts, own.count, place);
		bool is_own = own.starts & BIT(place) &&
		              part_places(own.starts, own.count, place) == places;
		const struct form *from = is_own ? &own : other;

		*part++ = from->parts[part_index(from->starts, place)];
	}
}

void put_box(struct buffer *out, struct box box, struct box *previous)
{
	if (box_is_empty(box)) {
		put_varint(out, 0);
		return;
	}
	put_varint(out, (uint64_t)((int64_t)box.east - box.west + 1));
	put_varint(out, (uint64_t)((int64_t)box.north - box.south));
	put_signed(out, (int64_t)box.west - previous->west);
	put_signed(out, (int64_t)box.south - previous->south);
	*previous = box;
}

static int32_t coordinate(struct reader *in, int32_t base, int64_t step, double max_degrees)
{
	double units = (double)base + (double)step;

	if (fabs(units) <= max_degrees * BOX_UNITS_PER_DEGREE)
		return (int32_t)units;
	in->failed = true;
	return 0;
}

struct box read_box(struct reader *in, struct box *previous)
{
	int64_t width = (int64_t)read_varint(in, UINT32_MAX) - 1, height;
	struct box box;

	if (width < 0)
		return BOX_EMPTY;
	height = (int64_t)read_varint(in, UINT32_MAX);
	box.west = coordinate(in, previous->west, read_signed(in), LONGITUDE_MAX);
	box.south = coordinate(in, previous->south, read_signed(in), 91);
	box.east = coordinate(in, box.west, width, LONGITUDE_MAX);
	box.north = coordinate(in, box.south, height, 91);
	*previous = box;
	return box;
}

void put_boxes(struct buffer *out, const struct boxes *boxes)
{
	struct box previous = { 0 };

	vector_for_each(box, boxes)
		put_box(out, *box, &previous);
	put_box(out, BOX_EMPTY, &previous);
}

bool read_boxes(struct reader *in, struct boxes *boxes)
{
	struct box previous = { 0 }, box;

	boxes->count = 0;
	while (!box_is_empty(box = read_box(in, &previous)) && !in->failed)
		if (boxes->count == JOIN_MAX_PROBES || !vector_push(boxes, box))
			return false;
	return !in->failed;
}

static void encode(struct buffer *out, unsigned level, unsigned count, uint32_t starts,
                   const struct entry *parts)
{
	const struct entry *end = parts + __builtin_popcount(starts);
	bool is_full = starts == places_of(0, count);
	struct box previous = { 0 };

	put_u8(out, is_full ? FORM_FULL : FORM_COMPACT);
	put_u8(out, (uint8_t)level);
	put_u8(out, (uint8_t)count);
	if (!is_full)
		put_u32(out, starts);
	for (const struct entry *part = parts; part < end; part++) {
		if (part->id)
			put_varint(out, part->id);
		put_box(out, part->box, &previous);
	}
	/* The hashes stand apart, since they would spoil the compression of the rest. */
	for (const struct entry *part = parts; part < end; part++)
		put_bytes(out, BYTES(part->hash.bytes, HASH_BYTES));
}

void node_encode(struct buffer *out, unsigned level, const struct entry *entries, size_t count)
{
	encode(out, level, (unsigned)count, places_of(0, (unsigned)count), entries);
}

void form_encode(struct buffer *out, const struct form *form)
{
	encode(out, form->level, form->count, form->starts, form->parts);
}

static bool is_cut(uint32_t starts, unsigned first, unsigned count)
{
	unsigned half = (unsigned)partition_first_half(count);

	return is_one_part(starts, first, count) || (count > 1 && is_cut(starts, first, half) &&
	                                             is_cut(starts, first + half, count - half));
}

bool form_decode(struct form *form, struct bytes body)
{
	struct reader in = { .rest = body };
	uint8_t kind = read_u8(&in);
	struct box previous = { 0 };
	size_t parts = 0;

	form->level = read_u8(&in);
	form->count = read_u8(&in);
	if (kind > FORM_COMPACT || !form->level || form->level > TREE_MAX_LEVEL || !form->count ||
	    form->count > NODE_MAX_ENTRIES)
		return false;
	form->starts = kind == FORM_FULL ? places_of(0, form->count) : read_u32(&in);
	if (form->starts & ~places_of(0, form->count) || !is_cut(form->starts, 0, form->count))
		return false;
	for_each_bit(place, form->starts) {
		bool is_entry = part_places(form->starts, form->count, place) == BIT(place);
		struct entry *part = &form->parts[parts++];

		part->id = is_entry ? (uint32_t)read_varint(&in, UINT32_MAX) : 0;
		part->box = read_box(&in, &previous);
		if (is_entry && !part->id)
			return false;
	}
	for (size_t i = 0; i < parts; i++)
		read_into(&in, form->parts[i].hash.bytes, HASH_BYTES);
	return reader_done(&in);
}

bool node_decode(struct node *node, struct bytes body)
{
	struct form form;

	if (!form_decode(&form, body) || form.starts != places_of(0, form.count))
		return false;
	node->level = form.level;
	node->count = form.count;
	memcpy(node->entries, form.parts, form.count * sizeof(struct entry));
	return true;
}
