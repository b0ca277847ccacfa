/*
 * One connection to the file of indexes; see docs/store-format.md. SQLite only keeps numbered
 * blocks there, and gives transactions. It would not notice a changed byte in an index of its own,
 * and a lost entry would be signed for, so everything read here is checked. Private to indexes/.
 */
#pragma once

#include "store/queries.h"

/* The entries of a range of serial ids, in the order of their keys. It never changes. */
struct run {
	uint64_t nonce; /* in each block's checksum, so that no other block passes for it */
	uint64_t first_block;
	uint32_t entry_blocks; /* they come first, and then each level of their directory */
	uint32_t blocks;
	uint32_t last_id; /* it starts after the last id of the run before */
	uint32_t features;
	bool is_full; /* it took all the memory allowed, so it is never merged */
};

/* All that is known of an index. All zeros is an empty one. */
struct manifest {
	/* A head of the history that the serial ids belong to */
	uint64_t version;
	struct hash signed_head_hash;
	VECTOR(struct run) runs;
};

static inline uint32_t manifest_covered(const struct manifest *manifest)
{
	return manifest->runs.count ? manifest->runs.at[manifest->runs.count - 1].last_id : 0;
}

bool manifest_has_run(const struct manifest *manifest, const struct run *wanted);

struct index_name {
	uint32_t layer; /* its tag */
	struct bytes definition;
};

/* All zeros is a closed one. As in store/queries.h, the first failure stops all that follow. */
struct index_file {
	struct database database;
	struct queries queries;
	bool is_damaged;
};

/* A failure is in `queries`. Owes index_file_close() either way. */
bool index_file_open(struct index_file *file, const char *path, bool for_writing);
void index_file_close(struct index_file *file);
/* Whether the file has been removed or replaced since it was opened. */
bool index_file_has_moved(struct index_file *file);
void index_file_remove(const char *path);

void index_file_begin(struct index_file *file, bool for_writing);
/* Commits, unless something has failed. */
void index_file_end(struct index_file *file);

/* False if there is no such index. The caller frees the runs either way. */
bool index_file_get_manifest(struct index_file *file, struct index_name name,
                             struct manifest *manifest);
/* With NULL it removes the index. The blocks of runs that are no longer listed go too. */
void index_file_set_manifest(struct index_file *file, struct index_name name,
                             const struct manifest *manifest);
/* Appends each index's layer (32 bits) and definition (a blob). */
void index_file_list(struct index_file *file, struct buffer *names);

/* Sets the nonce and the first block. */
void index_file_begin_run(struct index_file *file, struct run *run);
/* Adds a checksum to `block`, stores it as the run's next, and clears it. */
void index_file_add_block(struct index_file *file, struct run *run, struct buffer *block);
/* Replaces `block`'s bytes. False if it is missing or altered. */
bool index_file_get_block(struct index_file *file, const struct run *run, uint32_t number,
                          struct buffer *block);
