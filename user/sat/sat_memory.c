#include "sat/sat_memory.h"

#include <stdlib.h>
#include <string.h>

#include "base/table.h"
#include "base/vector.h"
#include "beacon_parser.h"

enum {
	NEWS_KEPT = 16
};

struct sat_memory {
	struct sat sat;
	struct sat_state state;
	struct sat_stats stats;
	struct sat_work work;
	struct table records, children;
	signature_t tracked; /* a bit for each index in use in the two arrays below */
	struct peer_key peer_keys[MAX_NEIGHBORS];
	struct peer peers[MAX_NEIGHBORS];
	struct sat_news news[NEWS_KEPT];
	unsigned news_written, news_read;
};

static struct sat_memory *memory_of(struct sat *sat)
{
	return container_of(sat, struct sat_memory, sat);
}

static uint64_t key_of(const struct node_key *key)
{
	return table_key(key->layer, key->node);
}

static struct table *table_of(struct sat_memory *memory, enum sat_map map)
{
	return map == MAP_RECORDS ? &memory->records : &memory->children;
}

static struct peer *find_peer(struct sat_memory *memory, const struct peer_key *key)
{
	for_each_bit(at, memory->tracked)
		if (!memcmp(&memory->peer_keys[at], key, sizeof(*key)))
			return &memory->peers[at];
	return NULL;
}

SHARED_INLINE void *host_find(struct sat_run *run, enum sat_map map, const void *key)
{
	if (map == MAP_PEERS)
		return find_peer(run->host, key);
	return table_get(table_of(run->host, map), key_of(key));
}

static struct peer *add_peer(struct sat_memory *memory, const struct peer_key *key,
                             const struct peer *peer)
{
	for_each_bit(at, ~memory->tracked) {
		memory->tracked |= BIT(at);
		memory->peer_keys[at] = *key;
		memory->peers[at] = *peer;
		return &memory->peers[at];
	}
	return NULL;
}

SHARED_INLINE void *host_add(struct sat_run *run, enum sat_map map, const void *key,
                             const void *value)
{
	size_t size = map == MAP_RECORDS ? sizeof(struct sat_record) : sizeof(struct sat_children);
	uint32_t capacity = ((struct sat_memory *)run->host)->sat.capacity;
	struct table *table = table_of(run->host, map);
	void *copy;

	if (map == MAP_PEERS)
		return add_peer(run->host, key, value);
	/* Child pointers are only hints, so drop them when full; the BPF map evicts them too. */
	if (map == MAP_CHILDREN && table->count == SAT_PARENTS(capacity))
		table_free_values(table);
	copy = table->count < capacity ? malloc(size) : NULL;
	if (copy && table_put(table, key_of(key), copy))
		return memcpy(copy, value, size);
	free(copy);
	return NULL;
}

SHARED_INLINE void host_remove(struct sat_run *run, enum sat_map map, const void *key)
{
	struct sat_memory *memory = run->host;
	void *value = host_find(run, map, key);

	if (map != MAP_PEERS) {
		table_remove(table_of(run->host, map), key_of(key));
		free(value);
	} else if (value) {
		memory->tracked &= ~BIT((struct peer *)value - memory->peers);
	}
}

/* Starts at an empty slot, so that a removal never shifts a record into a slot already visited. */
SHARED_INLINE void host_each_record(struct sat_run *run, sat_record_fn *function)
{
	struct table *table = table_of(run->host, MAP_RECORDS);
	size_t start = 0;

	while (start < table->capacity && table->slots[start].value)
		start++;
	for (size_t step = 0; step < table->capacity;) {
		struct table_slot slot = table->slots[(start + step) % table->capacity];
		struct node_key key = { (uint32_t)(slot.key >> 32), (uint32_t)slot.key };
		size_t count = table->count;

		if (slot.value)
			function(NULL, &key, slot.value, run);
		step += table->count == count;
	}
}

SHARED_INLINE void host_each_peer(struct sat_run *run, sat_peer_fn *function)
{
	struct sat_memory *memory = run->host;

	for_each_bit(at, memory->tracked)
		function(NULL, &memory->peer_keys[at], &memory->peers[at], run);
}

SHARED_INLINE void host_loop(struct sat_run *run, __u32 count, sat_loop_fn *function)
{
	for (__u32 index = 0; index < count && !function(index, run); index++)
		continue;
}

SHARED_INLINE void host_tell(struct sat_run *run, struct sat_news *news)
{
	struct sat_memory *memory = run->host;

	if (memory->news_written - memory->news_read < NEWS_KEPT)
		memory->news[memory->news_written++ % NEWS_KEPT] = *news;
}

SHARED_INLINE void host_count(__u64 *counter)
{
	++*counter;
}

SHARED_INLINE int host_lock(struct sat_run *run)
{
	return 1;
}

SHARED_INLINE void host_unlock(struct sat_run *run)
{
}

static enum sat_outcome execute(struct sat *sat, const struct sat_command *command, uint64_t now_us)
{
	struct sat_memory *memory = memory_of(sat);
	struct sat_run run = { .host = memory,
		               .work = &memory->work,
		               .state = &memory->state,
		               .stats = &memory->stats,
		               .now_ns = now_us * 1000 };

	memcpy(&memory->work.command, command,
	       offsetof(struct sat_command, body) + MIN(command->size, BEACON_MAX_BYTES));
	return sat_execute(&run, command->operation);
}

static bool copy_out(void *out, const void *value, size_t size)
{
	if (value)
		memcpy(out, value, size);
	return value;
}

static bool read_record(struct sat *sat, struct node_key key, struct sat_record *record)
{
	return copy_out(record, table_get(&memory_of(sat)->records, key_of(&key)), sizeof(*record));
}

static bool read_children(struct sat *sat, struct node_key key, struct sat_children *children)
{
	return copy_out(children, table_get(&memory_of(sat)->children, key_of(&key)),
	                sizeof(*children));
}

static bool read_peer(struct sat *sat, const struct peer_key *key, struct peer *peer)
{
	return copy_out(peer, find_peer(memory_of(sat), key), sizeof(*peer));
}

/* An in-memory SAT has no maps for an operator to inspect. */
static void show_nothing(struct sat *sat, struct node_key key, const struct holding *holding)
{
}

struct sat *sat_memory_new(const struct sat_identity *identity, uint32_t capacity)
{
	struct sat_memory *memory = calloc(1, sizeof(*memory));

	if (!memory)
		return NULL;
	memory->state.identity = *identity;
	memory->sat = (struct sat){ execute,      read_record,    read_children, read_peer,
		                    show_nothing, &memory->stats, capacity };
	return &memory->sat;
}

void sat_memory_free(struct sat *sat)
{
	if (!sat)
		return;
	table_free_values(&memory_of(sat)->records);
	table_free_values(&memory_of(sat)->children);
	free(memory_of(sat));
}

bool sat_memory_news(struct sat *sat, struct sat_news *news)
{
	struct sat_memory *memory = memory_of(sat);

	if (memory->news_read == memory->news_written)
		return false;
	*news = memory->news[memory->news_read++ % NEWS_KEPT];
	return true;
}
