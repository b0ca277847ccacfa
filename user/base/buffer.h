/* A growing byte string; the writing half of the codecs in bytes.h. */
#pragma once

#include "base/bytes.h"

/* All zeros is an empty buffer. A failed allocation sets `failed` and stops all later writes. */
struct buffer {
	uint8_t *data;
	size_t size, capacity;
	bool failed;
};

bool buffer_grow(struct buffer *buffer, size_t more);
void buffer_free(struct buffer *buffer);
/* Removes `size` bytes from the front. */
void buffer_consume(struct buffer *buffer, size_t size);

/* Returns room for `more` bytes at the end, or NULL. The caller adds what it used to `size`. */
static inline uint8_t *buffer_room(struct buffer *buffer, size_t more)
{
	bool fits = !buffer->failed && more < buffer->capacity - buffer->size;

	return fits || buffer_grow(buffer, more) ? buffer->data + buffer->size : NULL;
}

static inline void buffer_clear(struct buffer *buffer)
{
	buffer->size = 0;
	buffer->failed = false;
}

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
	return buffer->data ? BYTES(buffer->data, buffer->size) : LITERAL("");
}

static inline void put_bytes(struct buffer *buffer, struct bytes bytes)
{
	uint8_t *room = buffer_room(buffer, bytes.size);

	if (room && bytes.size) {
		memcpy(room, bytes.data, bytes.size);
		buffer->size += bytes.size;
	}
}

static inline void put_text(struct buffer *buffer, const char *text)
{
	put_bytes(buffer, bytes_of(text));
}

static inline void put_u8(struct buffer *buffer, uint8_t value)
{
	put_bytes(buffer, BYTES(&value, 1));
}

void put_u32(struct buffer *buffer, uint32_t value);
void put_u64(struct buffer *buffer, uint64_t value);
void put_double(struct buffer *buffer, double value);
void put_varint(struct buffer *buffer, uint64_t value);
void put_signed(struct buffer *buffer, int64_t value);
void put_blob(struct buffer *buffer, struct bytes blob);
void put_format(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
