/* What the libFuzzer targets share. */
#pragma once

#include <sodium.h>
#include <stdlib.h>

#include "base/buffer.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require(bool holds)
{
	if (!holds)
		abort();
}

static inline struct reader fuzz_input(const uint8_t *data, size_t size)
{
	require(sodium_init() >= 0);
	return (struct reader){ size ? BYTES(data, size) : LITERAL("") };
}

/* A byte that gives a length, of up to 636, and that many bytes. */
static inline struct bytes fuzz_piece(struct reader *in)
{
	size_t size = read_u8(in);

	size = size < 128 ? size : (size - 96) * 4;
	return read_bytes(in, MIN(size, in->rest.size));
}
