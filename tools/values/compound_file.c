#include "values/compound_file.h"

enum {
	/* Offsets in the header */
	SECTOR_SHIFT = 30,
	FIRST_DIRECTORY_SECTOR = 48,
	FIRST_MINI_TABLE_SECTOR = 60,
	FIRST_INDEX_SECTOR = 68,
	HEADER_INDEX = 76,
	HEADER_BYTES = 512,

	/* Offsets in an entry of the directory */
	ENTRY_FIRST_SECTOR = 116,
	ENTRY_STREAM_SIZE = 120,
	ENTRY_BYTES = 128,

	MINI_SECTOR_BYTES = 64,
	MINI_STREAM_LIMIT = 4096,
};

/* Sectors, and the table that gives the next of each. */
struct sectors {
	struct bytes data;
	size_t size;
	struct buffer table;
};

uint64_t little_endian(struct bytes bytes, size_t at, size_t size)
{
	uint64_t value = 0;

	for (size_t i = 0; at + size <= bytes.size && i < size; i++)
		value |= (uint64_t)bytes.data[at + i] << 8 * i;
	return value;
}

/* Empty past the end, where the numbers that end a chain also fall. */
static struct bytes sector(const struct sectors *sectors, uint64_t number)
{
	uint64_t at = number * sectors->size;

	return at < sectors->data.size
	               ? BYTES(sectors->data.data + at, MIN(sectors->size, sectors->data.size - at))
	               : LITERAL("");
}

/* A chain that loops ends once it is as long as the file. */
static void put_chain(struct buffer *out, const struct sectors *sectors, uint64_t number)
{
	for (size_t left = sectors->data.size / sectors->size + 1;
	     left && sector(sectors, number).size && number * 4 < sectors->table.size; left--) {
		put_bytes(out, sector(sectors, number));
		number = little_endian(buffer_bytes(&sectors->table), number * 4, 4);
	}
}

/* The header lists the table's first sectors, and a chain of index sectors lists the rest. */
static void read_table(struct sectors *sectors, struct bytes file)
{
	struct bytes index = BYTES(file.data + HEADER_INDEX, HEADER_BYTES - HEADER_INDEX);
	uint64_t next = little_endian(file, FIRST_INDEX_SECTOR, 4);

	for (size_t left = file.size / sectors->size / 128 + 1; left; left--) {
		for (size_t at = 0; at < index.size && sectors->table.size < file.size; at += 4)
			put_bytes(&sectors->table, sector(sectors, little_endian(index, at, 4)));
		index = sector(sectors, next);
		if (index.size != sectors->size)
			return;
		index.size -= 4;
		next = little_endian(BYTES(index.data + index.size, 4), 0, 4);
	}
}

static bool is_named(struct bytes entry, const char *name)
{
	for (size_t i = 0; i <= strlen(name); i++)
		if (little_endian(entry, 2 * i, 2) != (uint8_t)name[i])
			return false;
	return true;
}

/* Small streams are packed together in that of the directory's first entry. */
static void put_small_stream(struct buffer *out, const struct sectors *sectors, struct bytes file,
                             struct bytes directory, uint64_t first)
{
	struct sectors small = { .size = MINI_SECTOR_BYTES };
	struct buffer packed = { 0 };

	put_chain(&packed, sectors, little_endian(directory, ENTRY_FIRST_SECTOR, 4));
	put_chain(&small.table, sectors, little_endian(file, FIRST_MINI_TABLE_SECTOR, 4));
	small.data = buffer_bytes(&packed);
	put_chain(out, &small, first);
	buffer_free(&packed);
	buffer_free(&small.table);
}

bool compound_file_stream(struct buffer *out, struct bytes file, const char *name)
{
	struct sectors sectors = { .size = little_endian(file, SECTOR_SHIFT, 2) == 12 ? 4096
		                                                                      : 512 };
	struct buffer directory = { 0 };
	bool found = false;

	if (file.size < sectors.size || little_endian(file, 0, 8) != 0xe11ab1a1e011cfd0)
		return false;
	sectors.data = BYTES(file.data + sectors.size, file.size - sectors.size);
	read_table(&sectors, file);
	put_chain(&directory, &sectors, little_endian(file, FIRST_DIRECTORY_SECTOR, 4));
	for (size_t at = 0; !found && at + ENTRY_BYTES <= directory.size; at += ENTRY_BYTES) {
		struct bytes entry = BYTES(directory.data + at, ENTRY_BYTES);
		uint64_t first = little_endian(entry, ENTRY_FIRST_SECTOR, 4);

		found = is_named(entry, name);
		if (found && little_endian(entry, ENTRY_STREAM_SIZE, 4) < MINI_STREAM_LIMIT)
			put_small_stream(out, &sectors, file, buffer_bytes(&directory), first);
		else if (found)
			put_chain(out, &sectors, first);
	}
	buffer_free(&directory);
	buffer_free(&sectors.table);
	return found && !out->failed;
}
