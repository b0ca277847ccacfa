#include "base/bytes.h"

#include "endian_le.h"

static bool is_space(uint8_t c)
{
	return c == ' ' || (c >= '\t' && c <= '\r');
}

struct bytes bytes_trim(struct bytes text)
{
	while (text.size && is_space(text.data[0]))
		text = BYTES(text.data + 1, text.size - 1);
	while (text.size && is_space(text.data[text.size - 1]))
		text.size--;
	return text;
}

int bytes_compare(struct bytes a, struct bytes b)
{
	size_t shared = MIN(a.size, b.size);
	int order = shared ? memcmp(a.data, b.data, shared) : 0;

	return order ? order : COMPARE(a.size, b.size);
}

struct bytes bytes_split(struct bytes *rest, char separator)
{
	const uint8_t *at = rest->size ? memchr(rest->data, separator, rest->size) : NULL;
	struct bytes first = *rest;

	if (!at) {
		rest->size = 0;
		return first;
	}
	first.size = (size_t)(at - first.data);
	*rest = BYTES(at + 1, rest->size - first.size - 1);
	return first;
}

struct bytes read_bytes(struct reader *reader, size_t size)
{
	struct bytes taken = { reader->rest.data, size };

	if (reader->failed || size > reader->rest.size) {
		reader->failed = true;
		return LITERAL("");
	}
	if (size) {
		reader->rest.data += size;
		reader->rest.size -= size;
	}
	return taken;
}

void read_into(struct reader *reader, void *out, size_t size)
{
	struct bytes taken = read_bytes(reader, size);

	if (taken.size)
		memcpy(out, taken.data, taken.size);
	else
		memset(out, 0, size);
}

uint8_t read_u8(struct reader *reader)
{
	struct bytes taken = read_bytes(reader, 1);

	return taken.size ? taken.data[0] : 0;
}

uint32_t read_u32(struct reader *reader)
{
	uint8_t field[4];

	read_into(reader, field, sizeof(field));
	return le32_load(field);
}

uint64_t read_u64(struct reader *reader)
{
	uint8_t field[8];

	read_into(reader, field, sizeof(field));
	return le64_load(field);
}

double read_double(struct reader *reader)
{
	uint64_t bits = read_u64(reader);
	double value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

uint64_t read_varint(struct reader *reader, uint64_t max)
{
	uint64_t value = 0;

	for (unsigned shift = 0; shift < 64; shift += 7) {
		uint8_t byte = read_u8(reader);

		if (reader->failed || (shift == 63 && byte > 1))
			break;
		value |= (uint64_t)(byte & 0x7f) << shift;
		if (value > max)
			break;
		if (byte < 0x80)
			return value;
	}
	reader->failed = true;
	return 0;
}

int64_t read_signed(struct reader *reader)
{
	uint64_t zigzag = read_varint(reader, UINT64_MAX);

	return (int64_t)(zigzag >> 1) ^ -(int64_t)(zigzag & 1);
}

struct bytes read_blob(struct reader *reader, size_t max)
{
	return read_bytes(reader, (size_t)read_varint(reader, max));
}
