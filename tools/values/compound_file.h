/* The container of an XLS file, as [MS-CFB] describes it. */
#pragma once

#include "base/buffer.h"

/* `size` bytes at `at` as a little-endian number; 0 if they are not all there. */
uint64_t little_endian(struct bytes bytes, size_t at, size_t size);

/* Appends the stream with this ASCII name. False if there is none, or the file is malformed. */
bool compound_file_stream(struct buffer *out, struct bytes file, const char *name);
