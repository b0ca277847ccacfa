/* A borrowed run of bytes, and a cursor that decodes one without ever leaving it. */
#pragma once

#include <string.h>

#include "base/util.h"

struct bytes {
	const uint8_t *data;
	size_t size;
};

#define BYTES(pointer, length) ((struct bytes){ (const uint8_t *)(pointer), (length) })
#define LITERAL(text) BYTES("" text, sizeof(text) - 1)

static inline struct bytes bytes_of(const char *text)
{
	return BYTES(text, strlen(text));
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
	return a.size == b.size && (!a.size || !memcmp(a.data, b.data, a.size));
}

/* Removes `prefix` from the front of `bytes` if it is there. */
static inline bool bytes_skip(struct bytes *bytes, struct bytes prefix)
{
	if (bytes->size < prefix.size || memcmp(bytes->data, prefix.data, prefix.size) != 0)
		return false;
	bytes->data += prefix.size;
	bytes->size -= prefix.size;
	return true;
}

/* Without the ASCII white space around it. */
struct bytes bytes_trim(struct bytes text);

/* Orders bytewise, a prefix first. */
int bytes_compare(struct bytes a, struct bytes b);

/* Takes what precedes the first `separator` (or everything) off `rest`, with the separator. */
struct bytes bytes_split(struct bytes *rest, char separator);

/* A read past the end or out of range sets `failed` for good and yields zeros: check it once. */
struct reader {
	struct bytes rest;
	bool failed;
};

struct bytes read_bytes(struct reader *reader, size_t size);
void read_into(struct reader *reader, void *out, size_t size);
uint8_t read_u8(struct reader *reader);
uint32_t read_u32(struct reader *reader);
uint64_t read_u64(struct reader *reader);
double read_double(struct reader *reader);
/* LEB128. */
uint64_t read_varint(struct reader *reader, uint64_t max);
/* Zigzag LEB128. */
int64_t read_signed(struct reader *reader);
/* A varint length and that many bytes. */
struct bytes read_blob(struct reader *reader, size_t max);

/* Whether all was read, and nothing more. */
static inline bool reader_done(const struct reader *reader)
{
	return !reader->failed && !reader->rest.size;
}
