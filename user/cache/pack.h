/*
 * A leaf's cached features, in one block. The leaf's entries have their serial ids and hashes, so a
 * record needs only the text and what replacement knows. Nothing outside the cache points into a
 * block, which may therefore move at any change: readers get copies.
 */
#pragma once

#include "cache/slabs.h"
#include "tree/scratch.h"

enum {
	/* A larger feature is dear to copy, so it stays an item, which its record refers to. */
	RECORD_MAX_BYTES = 2000,
};

enum record_kind {
	RECORD_SHORTENED, /* the text, without the words that are the same in every feature */
	RECORD_VERBATIM,
	RECORD_REFERENCE, /* a pointer to an item */
};

struct record {
	struct usage usage;
	uint16_t size; /* of `bytes` */
	uint8_t kind;
	uint8_t id_size; /* a shortened text starts with the feature's id */
	uint8_t bytes[];
};

struct pack {
	struct slab_block block;
	uint16_t offsets[NODE_MAX_ENTRIES]; /* of each place's record; 0 if it has none */
};

/* The place must have a record. */
static inline struct record *pack_record(struct slab_block *pack, unsigned place)
{
	return (void *)((uint8_t *)pack + ((struct pack *)pack)->offsets[place]);
}

/*
 * These add a record at a free place, and return it; or NULL when memory has run out. `*pack` is
 * NULL while it has no records.
 */
struct record *pack_add(struct slabs *slabs, struct slab_block **pack, unsigned place,
                        struct item *feature);
struct record *pack_add_copy(struct slabs *slabs, struct slab_block **pack, unsigned place,
                             const struct record *record);

void pack_remove(struct slabs *slabs, struct slab_block **pack, unsigned place);
/* Releases the items that it refers to. Its own memory goes with the slabs. */
void pack_release(struct slab_block *pack);

/* The memory that a feature takes in a pack, or would take. */
size_t record_bytes(const struct record *record);
size_t record_bytes_for(const struct item *feature);

/* The JSON text of the feature's id, as feature_id() gives it. */
struct bytes record_id(const struct record *record);

/*
 * The feature of this record and entry. It lives until `scratch` is cleared or the cache changes.
 * NULL if `scratch` is full.
 */
struct item *record_unpack(const struct record *record, const struct entry *entry,
                           struct scratch *scratch);
