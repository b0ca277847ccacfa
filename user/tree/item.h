/* A node or a feature in memory: immutable, and shared by a cache and the searches that use it. */
#pragma once

#include "base/list.h"
#include "tree/node.h"

/* Why an item came. */
enum arrival {
	ARRIVAL_ASKED,
	ARRIVAL_ADOPTED,
	ARRIVAL_PREFETCHED,
};

/* What replacement knows of a cached node or feature. */
struct usage {
	uint32_t born, used; /* on the cache's clock */
	uint16_t hits;
	uint8_t arrival;     /* an enum arrival, until its first use */
	bool surrounded : 1; /* what lies around it has been prefetched */
	bool seeded : 1;     /* a seed asked for it, here or at a neighbor */
	bool borrowed : 1;   /* it came from another gateway's cache */
};

/* Kept by the cache, for a node that is in it. A feature's is all zeros: see cache_find(). */
struct residence {
	struct list recency;
	struct item *parent;     /* NULL for a root */
	struct slab_block *pack; /* a leaf's features that are in `held` */
	uint32_t layer;
	uint32_t held;  /* bit n: child n is cached too */
	uint32_t moved; /* when it or one of its features was last used */
	struct usage usage;
	uint8_t place;
	bool cached;
	bool placed : 1;     /* the group's master has put this node's features here */
	bool superseded : 1; /* a newer node has taken over one of its children */
	bool whole : 1;      /* everything below this node is cached; see adverts.h */
	bool covers : 1;     /* it or an ancestor is whole, in memory or on disk */
};

struct item {
	struct residence residence;
	struct hash hash;
	uint32_t id;
	uint32_t size;       /* of `content`, in bytes */
	uint32_t references; /* 0 in a feature that a walk has unpacked */
	uint32_t starts;     /* of a node's parts, as in struct form */
	uint8_t level, count;
	struct entry content[]; /* a node's parts, or a feature's text */
};

/* Decodes and hashes a body, with one reference. NULL if it is malformed or memory has run out. */
struct item *item_new(uint32_t id, unsigned level, struct bytes body);
/* A node whose hash the caller has computed. */
struct item *item_of_form(uint32_t id, struct hash hash, const struct form *form);
void item_release(struct item *item);

/* Appends the body that item_new() takes. */
void item_encode(struct buffer *out, const struct item *item);

void item_form(const struct item *node, struct form *form);

/* With one more reference, a form of the node with all that either has. NULL with no memory. */
struct item *item_merge(struct item *node, struct item *other);

/* Not for a feature that a walk has met, which may be a passing copy: that takes item_hold(). */
static inline struct item *item_retain(struct item *item)
{
	item->references++;
	return item;
}

/* A reference that outlives the walk that met the item, perhaps to a copy. NULL with no memory. */
struct item *item_hold(const struct item *item);

/* Whether it is the item that an entry names. With no `hash`, the level must do. */
static inline bool item_is(const struct item *item, unsigned level, const struct hash *hash)
{
	return item && item->level == level && (!hash || hash_equal(&item->hash, hash));
}

static inline bool item_is_compact(const struct item *item)
{
	return item->starts != places_of(0, item->count);
}

/* Whether `other`, a form of the same item, has a finer part. */
static inline bool item_is_refined_by(const struct item *item, const struct item *other)
{
	return other->starts & ~item->starts;
}

/* NULL if there is no such place, or if a super entry stands for it. */
static inline const struct entry *item_entry(const struct item *item, unsigned place)
{
	const struct entry *part;

	if (place >= item->count || !(item->starts & BIT(place)))
		return NULL;
	part = &item->content[part_index(item->starts, place)];
	return part->id ? part : NULL;
}

static inline struct bytes item_text(const struct item *item)
{
	return BYTES(item->content, item->size);
}
