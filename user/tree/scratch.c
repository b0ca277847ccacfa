#include "tree/scratch.h"

#include <stdlib.h>

struct scratch_chunk {
	struct scratch_chunk *older;
	_Alignas(8) uint8_t bytes[SCRATCH_CHUNK_BYTES];
};

bool scratch_grow(struct scratch *scratch)
{
	struct scratch_chunk *chunk =
		scratch->total_bytes < VIEW_MAX_BYTES ? malloc(sizeof(*chunk)) : NULL;

	if (!chunk) {
		scratch->failed = true;
		return false;
	}
	chunk->older = scratch->chunks;
	scratch->chunks = chunk;
	scratch->next = chunk->bytes;
	scratch->left = SCRATCH_CHUNK_BYTES;
	scratch->total_bytes += SCRATCH_CHUNK_BYTES;
	return true;
}

void scratch_clear(struct scratch *scratch)
{
	struct scratch_chunk *chunk = scratch->chunks;

	scratch->failed = false;
	if (!chunk)
		return;
	while (chunk->older) {
		struct scratch_chunk *older = chunk->older;

		free(chunk);
		chunk = older;
	}
	*scratch =
		(struct scratch){ chunk, chunk->bytes, SCRATCH_CHUNK_BYTES, SCRATCH_CHUNK_BYTES };
}

void scratch_free(struct scratch *scratch)
{
	scratch_clear(scratch);
	free(scratch->chunks);
	*scratch = (struct scratch){ 0 };
}
