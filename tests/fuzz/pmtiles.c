/*
 * Any file is refused or read as PMTiles. What is read comes in order, and each tile's place reads
 * back from its number. A header that fits is made for half the inputs, so that directories are
 * reached.
 */
#include "fuzz.h"
#include "import/archive.h"

enum {
	HEADER_BYTES = 127
};

static bool check_run(void *context, struct tile_run run, struct tile_content content)
{
	uint64_t *next_number = context;
	struct buffer unpacked = { 0 };

	require(run.first >= *next_number && run.count && content.bytes.size);
	*next_number = run.first + run.count;
	require(*next_number <= TILE_NUMBERS);
	tile_unpack(&unpacked, content, MIB);
	buffer_free(&unpacked);
	while (run.count) {
		uint64_t first = run.first;
		struct tile_range square = tile_run_take_square(&run);
		struct tile_address corner = { square.z, square.last_x, square.first_y };

		require(tile_address_is_valid(corner));
		require(tile_number(corner) >= first && tile_number(corner) < run.first);
	}
	return true;
}

static void put_archive(struct buffer *file, struct reader *in)
{
	uint8_t kinds = read_u8(in);
	struct bytes sections[4];
	uint64_t offset = HEADER_BYTES;

	put_text(file, "PMTiles\3");
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++) {
		sections[i] = fuzz_piece(in);
		put_u64(file, offset);
		put_u64(file, sections[i].size);
		offset += sections[i].size;
	}
	while (file->size < HEADER_BYTES && !file->failed)
		put_u8(file, file->size == 97 ? kinds % 5 : file->size == 98 ? kinds / 5 % 5 : 0);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		put_bytes(file, sections[i]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, size);
	struct fault fault = { "" };
	struct archive archive = { &fault };
	struct buffer bytes = { 0 };
	uint64_t next_number = 0;
	FILE *file;

	if (read_u8(&in) % 2)
		put_bytes(&bytes, in.rest);
	else
		put_archive(&bytes, &in);
	file = bytes.size ? fmemopen(bytes.data, bytes.size, "r") : NULL;
	if (file) {
		require((pmtiles_open(&archive, file) &&
		         archive.each_tile(&archive, check_run, &next_number)) ||
		        fault.text[0]);
		archive_close(&archive);
		fclose(file);
	}
	buffer_free(&bytes);
	return 0;
}
