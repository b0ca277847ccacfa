#include "api/cursor.h"

#include <sodium.h>

#include "base/text.h"
#include "endian_le.h"
#include "filter/sorting.h"
#include "tree/feature.h"

enum {
	PLAIN_FIELDS = 5,
	JOIN_FIELDS = 10,
};

uint64_t cursor_scope(uint32_t layer, const struct query *query, uint64_t filter)
{
	const double numbers[] = { query->window.west,  query->window.south, query->window.east,
		                   query->window.north, query->near.lon,     query->near.lat };
	uint64_t check =
		mix64(filter + layer + (uint64_t)query->has_window + 2 * (uint64_t)query->has_near);

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		uint64_t bits;

		memcpy(&bits, &numbers[i], sizeof(bits));
		check = mix64(check + bits);
	}
	return check;
}

/* It catches mistakes. A forged cursor can do no more than start a page somewhere else. */
static uint64_t check_of(const uint64_t *fields, size_t count, uint64_t scope)
{
	uint64_t check = scope;

	for (size_t i = 0; i < count; i++)
		check = mix64(check + fields[i]);
	return (uint32_t)check;
}

/* A sort key follows the rest, after this mark, in hexadecimal. */
#define SORT_KEY_MARK '~'

/* Returns the key's size. */
static size_t read_sort_key(uint8_t key[SORT_KEY_MAX_BYTES], struct bytes digits)
{
	size_t size;

	return digits.size && !sodium_hex2bin(key, SORT_KEY_MAX_BYTES, (const char *)digits.data,
	                                      digits.size, NULL, &size, NULL)
	               ? size
	               : 0;
}

static uint64_t scope_with(uint64_t scope, struct bytes sort_key)
{
	return sort_key.size ? scope + feature_fingerprint(sort_key) : scope;
}

void cursor_put_sort_key(struct buffer *out, struct bytes text)
{
	uint8_t key[SORT_KEY_MAX_BYTES];

	if (!text.size)
		return;
	bytes_split(&text, SORT_KEY_MARK);
	put_bytes(out, BYTES(key, read_sort_key(key, text)));
}

void cursor_write(struct buffer *out, const struct cursor *cursor, uint64_t scope,
                  struct bytes sort_key)
{
	const uint64_t fields[] = { cursor->version,
		                    cursor->is_of_join ? cursor->pair.block_end
		                                       : cursor->position.key,
		                    cursor->position.skip,
		                    cursor->listed,
		                    cursor->gap,
		                    cursor->right_version,
		                    cursor->pair.block_size,
		                    cursor->pair.block_key,
		                    cursor->pair.inner_key,
		                    cursor->pair.outer_key };
	size_t count = cursor->is_of_join ? JOIN_FIELDS : PLAIN_FIELDS;

	for (size_t i = 0; i < count; i++) {
		put_unsigned(out, fields[i]);
		put_u8(out, '-');
	}
	put_unsigned(out, check_of(fields, count, scope_with(scope, sort_key)));
	if (sort_key.size)
		put_u8(out, SORT_KEY_MARK);
	for (size_t i = 0; i < sort_key.size; i++)
		put_format(out, "%02x", sort_key.data[i]);
}

bool cursor_read(struct cursor *cursor, struct bytes text, uint64_t scope, bool is_sifted)
{
	size_t count = cursor->is_of_join ? JOIN_FIELDS : PLAIN_FIELDS;
	uint64_t fields[JOIN_FIELDS] = { 0 }, check;
	uint64_t most_skipped = is_sifted ? UINT32_MAX - BATCH_MAX_FEATURES : UINT32_MAX / 2;
	struct bytes digits = text;
	uint8_t key[SORT_KEY_MAX_BYTES];

	text = bytes_split(&digits, SORT_KEY_MARK);
	scope = scope_with(scope, BYTES(key, read_sort_key(key, digits)));

	for (size_t i = 0; i < count; i++)
		if (!parse_unsigned(bytes_split(&text, '-'), &fields[i]))
			return false;
	if (!parse_unsigned(text, &check) || check != check_of(fields, count, scope) ||
	    fields[2] > most_skipped || fields[3] > UINT32_MAX || fields[4] > GAP_END)
		return false;
	*cursor = (struct cursor){ fields[0],
		                   { fields[1], (uint32_t)fields[2] },
		                   fields[3],
		                   (enum gap)fields[4],
		                   cursor->is_of_join,
		                   fields[5],
		                   { fields[6], fields[7], fields[8], fields[9],
		                     cursor->is_of_join ? fields[1] : 0 } };
	return true;
}
