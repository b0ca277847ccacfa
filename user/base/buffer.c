#include "base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "endian_le.h"

enum {
	FIRST_CAPACITY = 256
};

bool buffer_grow(struct buffer *buffer, size_t more)
{
	size_t capacity;
	uint8_t *data;

	if (buffer->failed || more > SIZE_MAX / 4 - buffer->size)
		goto fail;
	capacity = MAX(buffer->size + more + 1, buffer->capacity + buffer->capacity / 2);
	capacity = MAX(capacity, FIRST_CAPACITY);
	data = realloc(buffer->data, capacity);
	if (!data)
		goto fail;
	buffer->data = data;
	buffer->capacity = capacity;
	return true;
fail:
	buffer->failed = true;
	return false;
}

void buffer_free(struct buffer *buffer)
{
	free(buffer->data);
	*buffer = (struct buffer){ 0 };
}

void buffer_consume(struct buffer *buffer, size_t size)
{
	if (!size)
		return;
	buffer->size -= size;
	memmove(buffer->data, buffer->data + size, buffer->size);
}

void put_u32(struct buffer *buffer, uint32_t value)
{
	uint8_t field[4];

	le32_store(field, value);
	put_bytes(buffer, BYTES(field, sizeof(field)));
}

void put_u64(struct buffer *buffer, uint64_t value)
{
	put_u32(buffer, (uint32_t)value);
	put_u32(buffer, (uint32_t)(value >> 32));
}

void put_double(struct buffer *buffer, double value)
{
	uint64_t bits;

	memcpy(&bits, &value, sizeof(bits));
	put_u64(buffer, bits);
}

void put_varint(struct buffer *buffer, uint64_t value)
{
	for (; value >= 0x80; value >>= 7)
		put_u8(buffer, (uint8_t)(value | 0x80));
	put_u8(buffer, (uint8_t)value);
}

void put_signed(struct buffer *buffer, int64_t value)
{
	put_varint(buffer, (uint64_t)value << 1 ^ (value < 0 ? UINT64_MAX : 0));
}

void put_blob(struct buffer *buffer, struct bytes blob)
{
	put_varint(buffer, blob.size);
	put_bytes(buffer, blob);
}

void put_format(struct buffer *buffer, const char *format, ...)
{
	va_list arguments;
	uint8_t *room;
	int length;

	va_start(arguments, format);
	length = vsnprintf(NULL, 0, format, arguments);
	va_end(arguments);
	room = length < 0 ? NULL : buffer_room(buffer, (size_t)length + 1);
	if (!room) {
		buffer->failed = true;
		return;
	}
	va_start(arguments, format);
	buffer->size += (size_t)vsnprintf((char *)room, (size_t)length + 1, format, arguments);
	va_end(arguments);
}
