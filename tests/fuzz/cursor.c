/* Any text is refused or read, and any cursor that is written reads back. */
#include "api/cursor.h"

#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, size);

	struct cursor cursor = { .is_of_join = size % 2 }, again = cursor;
	struct buffer text = { 0 };

	cursor_read(&cursor, in.rest, 1, true);
	cursor.version = read_u64(&in);
	cursor.position.key = read_u64(&in);
	cursor.position.skip = read_u32(&in) / 2;
	cursor.listed = read_u32(&in);
	cursor.gap = read_u8(&in) % 3;
	if (cursor.is_of_join) {
		cursor.right_version = read_u64(&in);
		cursor.pair.block_size = read_u64(&in);
		cursor.pair.block_key = read_u64(&in);
		cursor.pair.inner_key = read_u64(&in);
		cursor.pair.outer_key = read_u64(&in);
		cursor.pair.block_end = cursor.position.key;
	}
	cursor_write(&text, &cursor, 1, in.rest.size <= 1000 ? in.rest : LITERAL(""));
	require(cursor_read(&again, buffer_bytes(&text), 1, true) &&
	        again.version == cursor.version && again.position.key == cursor.position.key &&
	        again.position.skip == cursor.position.skip && again.listed == cursor.listed &&
	        again.gap == cursor.gap && again.right_version == cursor.right_version &&
	        !memcmp(&again.pair, &cursor.pair, sizeof(cursor.pair)));
	buffer_free(&text);
	return 0;
}
