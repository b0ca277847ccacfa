#include "tree/node.h"

#include <sodium.h>

#include "endian_le.h"

enum {
	FORM_FULL = 0,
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

/* One entry stands for itself; more make a super entry, whose id is 0. */
static struct entry partition(const struct entry *entries, size_t count)
{
	size_t half = partition_first_half(count);
	uint8_t packed[2 * PACKED_ENTRY_BYTES];
	struct entry first, second;

	if (count <= 1)
		return entries[0];
	first = partition(entries, half);
	second = partition(entries + half, count - half);
	pack_entry(packed, &first);
	pack_entry(packed + PACKED_ENTRY_BYTES, &second);
	return (struct entry){
		.box = box_union(first.box, second.box),
		.hash = hash_object(DOMAIN_SUPER_ENTRY, 0, BYTES(packed, sizeof(packed))),
	};
}

struct entry node_entry(const struct node *node, uint32_t id)
{
	uint8_t packed[2 + PACKED_ENTRY_BYTES] = { node->level, node->count };
	struct entry top = partition(node->entries, node->count);

	pack_entry(packed + 2, &top);
	return (struct entry){ top.box, id,
		               hash_object(DOMAIN_NODE, id, BYTES(packed, sizeof(packed))) };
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

void node_encode(struct buffer *out, unsigned level, const struct entry *entries, size_t count)
{
	struct box previous = { 0 };

	put_u8(out, FORM_FULL);
	put_u8(out, (uint8_t)level);
	put_u8(out, (uint8_t)count);
	for (size_t i = 0; i < count; i++) {
		put_varint(out, entries[i].id);
		put_box(out, entries[i].box, &previous);
	}
	/* The hashes stand apart, since they would spoil the compression of the rest. */
	for (size_t i = 0; i < count; i++)
		put_bytes(out, BYTES(entries[i].hash.bytes, HASH_BYTES));
}

bool node_decode(struct node *node, struct bytes body)
{
	struct reader in = { .rest = body };
	struct box previous = { 0 };

	if (read_u8(&in) != FORM_FULL)
		return false;
	node->level = read_u8(&in);
	node->count = read_u8(&in);
	if (!node->level || node->level > TREE_MAX_LEVEL || !node->count ||
	    node->count > NODE_MAX_ENTRIES)
		return false;
	for (size_t i = 0; i < node->count; i++) {
		node->entries[i].id = (uint32_t)read_varint(&in, UINT32_MAX);
		node->entries[i].box = read_box(&in, &previous);
		if (!node->entries[i].id)
			return false;
	}
	for (size_t i = 0; i < node->count; i++)
		read_into(&in, node->entries[i].hash.bytes, HASH_BYTES);
	return reader_done(&in);
}
