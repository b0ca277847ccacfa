/* The nodes of the hashed R-tree: their encoding and their hashes. See docs/store-format.md. */
#pragma once

#include "base/buffer.h"
#include "cairn_limits.h"
#include "geo/box.h"

enum {
	HASH_BYTES = 16,
	NODE_MAX_BYTES = 3 + NODE_MAX_ENTRIES * (5 * 5 + HASH_BYTES),
};

struct hash {
	uint8_t bytes[HASH_BYTES];
};

/* What a node says of a child. Serial ids start at 1 and are never reused within a layer. */
struct entry {
	struct box box;
	uint32_t id;
	struct hash hash;
};

/* A feature is at level 0, so a node of features is at level 1. */
struct node {
	uint8_t level, count;
	struct entry entries[NODE_MAX_ENTRIES];
};

/*
 * A node as far as it is known. Each part is an entry, or a super entry (id 0) that stands for a
 * run of places: an inner node of the binary partition tree. Any form proves the node's hash.
 */
struct form {
	uint8_t level, count;
	uint32_t starts; /* bit n: a part starts at place n */
	struct entry parts[NODE_MAX_ENTRIES];
};

static inline uint32_t places_of(unsigned first, unsigned count)
{
	return (uint32_t)(((UINT64_C(1) << count) - 1) << first);
}

/* Which part starts at this place. */
static inline unsigned part_index(uint32_t starts, unsigned place)
{
	return (unsigned)__builtin_popcount(starts & (BIT(place) - 1));
}

/* The places that the part starting at `place` stands for. */
static inline uint32_t part_places(uint32_t starts, unsigned count, unsigned place)
{
	uint32_t later = starts >> place >> 1;

	return places_of(place, later ? (unsigned)__builtin_ctz(later) + 1 : count - place);
}

static inline bool hash_equal(const struct hash *a, const struct hash *b)
{
	return !memcmp(a, b, sizeof(*a));
}

/* How many of `count` entries go to the first half, at each split of the partition tree. */
static inline size_t partition_first_half(size_t count)
{
	return (count + 1) / 2;
}

enum hash_domain {
	DOMAIN_FEATURE = 'F',
	DOMAIN_SUPER_ENTRY = 'S',
	DOMAIN_NODE = 'N',
	DOMAIN_DESCRIPTION = 'D',
	DOMAIN_LAYER = 'L',
};

struct hash hash_object(enum hash_domain domain, uint32_t id, struct bytes content);

/* The entry that a parent holds for this node, with the hash of its binary partition tree. */
struct entry node_entry(const struct node *node, uint32_t id);

void node_encode(struct buffer *out, unsigned level, const struct entry *entries, size_t count);
/* Takes only a full node. */
bool node_decode(struct node *node, struct bytes body);

struct hash form_hash(const struct form *form, uint32_t id);
void form_encode(struct buffer *out, const struct form *form);
bool form_decode(struct form *form, struct bytes body);

/* Replaces parts by the super entries above them. `starts` is a cut of the partition tree. */
void form_coarsen(struct form *form, uint32_t starts);
/* Takes from another form of the same node the parts that are finer there. */
void form_refine(struct form *form, const struct form *other);

/* An entry's box is coded as a step from `previous`, the last box that was not empty. */
void put_box(struct buffer *out, struct box box, struct box *previous);
struct box read_box(struct reader *in, struct box *previous);

/* Boxes up to an empty one. False if there are over JOIN_MAX_PROBES, or memory has run out. */
struct boxes {
	struct box *at;
	size_t count, capacity;
};

void put_boxes(struct buffer *out, const struct boxes *boxes);
bool read_boxes(struct reader *in, struct boxes *boxes);
