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
bool node_decode(struct node *node, struct bytes body);

/* An entry's box is coded as a step from `previous`, the last box that was not empty. */
void put_box(struct buffer *out, struct box box, struct box *previous);
struct box read_box(struct reader *in, struct box *previous);
