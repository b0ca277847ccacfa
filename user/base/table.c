#include "base/table.h"

#include <stdlib.h>

static bool grow(struct table *table)
{
	struct table larger = { .count = table->count, .capacity = MAX(16, table->capacity * 2) };

	larger.slots = calloc(larger.capacity, sizeof(*larger.slots));
	if (!larger.slots)
		return false;
	for (size_t i = 0; i < table->capacity; i++)
		if (table->slots[i].value)
			*table_probe(&larger, table->slots[i].key) = table->slots[i];
	free(table->slots);
	*table = larger;
	return true;
}

bool table_put(struct table *table, uint64_t key, void *value)
{
	struct table_slot *slot;

	if (table->count >= table->capacity / 4 * 3 && !grow(table))
		return false;
	slot = table_probe(table, key);
	table->count += !slot->value;
	*slot = (struct table_slot){ key, value };
	return true;
}

void table_remove(struct table *table, uint64_t key)
{
	size_t mask = table->capacity - 1, hole;

	if (!table_get(table, key))
		return;
	hole = (size_t)(table_probe(table, key) - table->slots);
	/* Pull back each later member of the run that a probe could no longer reach. */
	for (size_t at = (hole + 1) & mask; table->slots[at].value; at = (at + 1) & mask) {
		size_t home = table_home(table, table->slots[at].key);

		if (((at - home) & mask) >= ((at - hole) & mask)) {
			table->slots[hole] = table->slots[at];
			hole = at;
		}
	}
	table->slots[hole].value = NULL;
	table->count--;
}

void table_free(struct table *table)
{
	free(table->slots);
	*table = (struct table){ 0 };
}

void table_free_values(struct table *table)
{
	for (size_t i = 0; i < table->capacity; i++)
		free(table->slots[i].value);
	table_free(table);
}
