#include "indexes/run.h"

enum {
	BLOCK_BYTES = 1280 /* so that three fit a page of SQLite's */
};

struct loose_entry {
	uint64_t prefix; /* of the key, which settles most comparisons */
	uint32_t key_at, key_size;
	struct candidate candidate;
};

static struct bytes key_of(const struct entries *entries, const struct loose_entry *entry)
{
	return BYTES(buffer_bytes(&entries->keys).data + entry->key_at, entry->key_size);
}

bool entries_add(struct entries *entries, struct bytes key, struct candidate candidate)
{
	struct loose_entry entry = { 0, (uint32_t)entries->keys.size, (uint32_t)key.size,
		                     candidate };

	for (size_t i = 0; i < sizeof(entry.prefix); i++)
		entry.prefix = entry.prefix << 8 | (i < key.size ? key.data[i] : 0);
	put_bytes(&entries->keys, key);
	return !entries->keys.failed && vector_push(&entries->list, entry);
}

size_t entries_bytes(const struct entries *entries)
{
	return entries->keys.size + entries->list.count * sizeof(struct loose_entry);
}

static int compare_entries(const void *one, const void *other, void *entries)
{
	const struct loose_entry *a = one, *b = other;

	if (a->prefix != b->prefix)
		return COMPARE(a->prefix, b->prefix);
	return bytes_compare(key_of(entries, a), key_of(entries, b));
}

void entries_sort(struct entries *entries)
{
	if (entries->list.count)
		qsort_r(entries->list.at, entries->list.count, sizeof(struct loose_entry),
		        compare_entries, entries);
}

void entries_free(struct entries *entries)
{
	vector_free(&entries->list);
	buffer_free(&entries->keys);
	*entries = (struct entries){ 0 };
}

/* Writes entries as blocks. `directory` gets each block's first key, with its number for an id. */
static void write_level(struct index_file *file, struct run *run, const struct entries *entries,
                        struct entries *directory)
{
	struct buffer block = { 0 };
	struct box previous = { 0 };
	size_t count = 0;

	vector_for_each(entry, &entries->list) {
		/* With two entries at least, each level is smaller than the one below. */
		if (count >= 2 && block.size + entry->key_size > BLOCK_BYTES) {
			index_file_add_block(file, run, &block);
			previous = (struct box){ 0 };
			count = 0;
		}
		if (!count++)
			queries_need(&file->queries,
			             entries_add(directory, key_of(entries, entry),
			                         (struct candidate){ BOX_EMPTY, run->blocks }));
		put_blob(&block, key_of(entries, entry));
		put_varint(&block, entry->candidate.id);
		put_box(&block, entry->candidate.box, &previous);
	}
	if (count)
		index_file_add_block(file, run, &block);
	buffer_free(&block);
}

void run_write(struct index_file *file, struct run *run, const struct entries *entries)
{
	struct entries level = { 0 };

	index_file_begin_run(file, run);
	write_level(file, run, entries, &level);
	run->entry_blocks = run->blocks;
	while (level.list.count > 1) {
		struct entries above = { 0 };

		write_level(file, run, &level, &above);
		entries_free(&level);
		level = above;
	}
	entries_free(&level);
}

static bool enter_block(struct run_cursor *cursor, struct index_file *file, uint32_t number)
{
	if (!index_file_get_block(file, cursor->run, number, &cursor->block))
		return false;
	cursor->number = number;
	cursor->unread = (struct reader){ buffer_bytes(&cursor->block) };
	cursor->previous = (struct box){ 0 };
	return true;
}

static bool read_entry(struct run_cursor *cursor)
{
	cursor->key = read_blob(&cursor->unread, SORT_KEY_MAX_BYTES);
	cursor->candidate.id = (uint32_t)read_varint(&cursor->unread, UINT32_MAX);
	cursor->candidate.box = read_box(&cursor->unread, &cursor->previous);
	return !cursor->unread.failed;
}

bool run_advance(struct run_cursor *cursor, struct index_file *file)
{
	if (cursor->unread.rest.size)
		return read_entry(cursor);
	cursor->has_ended = cursor->number + 1 >= cursor->run->entry_blocks;
	return cursor->has_ended ||
	       (enter_block(cursor, file, cursor->number + 1) && read_entry(cursor));
}

/* Entries with the very key may end the last block that starts with a lower one. */
static bool descend(struct run_cursor *cursor, struct index_file *file, struct bytes key)
{
	uint32_t below;

	if (!read_entry(cursor))
		return false;
	do
		below = cursor->candidate.id;
	while (cursor->unread.rest.size && read_entry(cursor) &&
	       bytes_compare(cursor->key, key) < 0);
	return !cursor->unread.failed && below < cursor->number && enter_block(cursor, file, below);
}

bool run_seek(struct run_cursor *cursor, struct index_file *file, const struct run *run,
              struct bytes key)
{
	bool going;

	cursor->run = run;
	cursor->has_ended = !run->blocks;
	if (cursor->has_ended)
		return true;
	going = enter_block(cursor, file, run->blocks - 1);
	while (going && cursor->number >= run->entry_blocks)
		going = descend(cursor, file, key);
	do
		going = going && run_advance(cursor, file);
	while (going && !cursor->has_ended && bytes_compare(cursor->key, key) < 0);
	return going;
}
