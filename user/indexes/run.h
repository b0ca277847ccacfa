/* Writes a run's entries in order, under a directory, and reads them back. Private to indexes/. */
#pragma once

#include "indexes/file.h"
#include "select/scan.h"

struct loose_entry;

/* Entries in no order, on their way to a run. All zeros is an empty one. */
struct entries {
	VECTOR(struct loose_entry) list;
	struct buffer keys;
};

/* False when memory has run out. */
bool entries_add(struct entries *entries, struct bytes key, struct candidate candidate);
size_t entries_bytes(const struct entries *entries);
void entries_sort(struct entries *entries);
void entries_free(struct entries *entries);

/* Stores sorted entries, within the caller's transaction, and fills in where they are. */
void run_write(struct index_file *file, struct run *run, const struct entries *entries);

/* All zeros to begin with. The caller frees `block`. It holds nothing of SQLite's. */
struct run_cursor {
	const struct run *run;
	struct buffer block;
	uint32_t number; /* of that block */
	struct reader unread;
	struct box previous;

	bool has_ended;
	struct bytes key; /* of the entry that it is at */
	struct candidate candidate;
};

/* Each returns false if a block cannot be read. This goes to the first key that is not lower. */
bool run_seek(struct run_cursor *cursor, struct index_file *file, const struct run *run,
              struct bytes key);
bool run_advance(struct run_cursor *cursor, struct index_file *file);
