/* A node or a feature in memory: immutable, and shared by a cache and the searches that use it. */
#pragma once

#include "base/list.h"
#include "tree/node.h"

/* Kept by the cache, for an item that is in it. */
struct residence {
	struct list recency;
	struct item *parent; /* NULL for a root */
	uint32_t layer;
	uint32_t held;       /* bit n: child n is cached too */
	uint32_t born, used; /* on the cache's clock */
	uint16_t hits;
	uint8_t place;
	bool cached;
	bool saved; /* in the state directory */
};

struct item {
	struct residence residence;
	struct hash hash;
	uint32_t id;
	uint32_t size; /* of `content`, in bytes */
	uint32_t references;
	uint8_t level;
	struct entry content[]; /* a node's entries, or a feature's text */
};

/* Decodes and hashes a body, with one reference. NULL if it is malformed or memory has run out. */
struct item *item_new(uint32_t id, unsigned level, struct bytes body);
void item_release(struct item *item);

/* Appends the body that item_new() takes. */
void item_encode(struct buffer *out, const struct item *item);

static inline struct item *item_retain(struct item *item)
{
	item->references++;
	return item;
}

/* Whether it is the item that an entry names. With no `hash`, the level must do. */
static inline bool item_is(const struct item *item, unsigned level, const struct hash *hash)
{
	return item && item->level == level && (!hash || hash_equal(&item->hash, hash));
}

static inline unsigned item_children(const struct item *item)
{
	return item->level ? item->size / (unsigned)sizeof(struct entry) : 0;
}

static inline struct bytes item_text(const struct item *item)
{
	return BYTES(item->content, item->size);
}
