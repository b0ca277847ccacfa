/* A hash table from 64-bit keys to pointers that it does not own. All zeros is an empty one. */
#pragma once

#include "base/util.h"
#include "endian_le.h"

struct table_slot {
	uint64_t key;
	void *value; /* NULL in a free slot */
};

struct table {
	struct table_slot *slots;
	size_t count, capacity;
};

static inline uint64_t table_key(uint32_t high, uint32_t low)
{
	return (uint64_t)high << 32 | low;
}

/* Where the search for `key` starts. The table must have slots. */
static inline size_t table_home(const struct table *table, uint64_t key)
{
	return (size_t)mix64(key) & (table->capacity - 1);
}

/* The slot that holds `key`, or the free one where it would go. The table must have slots. */
static inline struct table_slot *table_probe(const struct table *table, uint64_t key)
{
	size_t mask = table->capacity - 1, at = table_home(table, key);

	while (table->slots[at].value && table->slots[at].key != key)
		at = (at + 1) & mask;
	return &table->slots[at];
}

static inline void *table_get(const struct table *table, uint64_t key)
{
	return table->count ? table_probe(table, key)->value : NULL;
}

/* Adds or replaces; false when memory has run out. `value` must not be NULL. */
bool table_put(struct table *table, uint64_t key, void *value);
void table_remove(struct table *table, uint64_t key);
void table_free(struct table *table);
/* Calls free() on every value too. */
void table_free_values(struct table *table);
