/* The thread that keeps an origin's indexes, in the file STORE.indexes. */
#pragma once

#include "indexes/builder.h"
#include "io/worker.h"

struct indexer {
	struct index_requests requests;
	char *path;
	struct loop *loop;
	struct store *store;
	struct index_builder *builder;
	struct worker *worker; /* NULL until there is work */

	struct list job;
	bool is_running;
	enum building building;
	struct buffer news;
	uint64_t retry_us;
};

/* Owes indexer_close() even if it fails. `store_path` must outlast it. */
bool indexer_open(struct indexer *indexer, struct loop *loop, const char *store_path,
                  struct fault *fault);
/* Takes one that is all zeros. */
void indexer_close(struct indexer *indexer);

void indexer_note_change(struct indexer *indexer);
/* Starts whatever has been asked for. Call it often. */
void indexer_poll(struct indexer *indexer, uint64_t now_us);
