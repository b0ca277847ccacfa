/*
 * Reads PMTiles version 3: a header, a root directory, JSON metadata, leaf directories and the
 * tiles. A directory's entry points to a run of equal tiles, or to another directory.
 */
#include <inttypes.h>

#include "import/archive.h"

enum {
	HEADER_BYTES = 127,
	VERSION = 3,
	MAX_DEPTH = 4,             /* of directories; the usual writers make two levels */
	PART_MAX_BYTES = 32 * MIB, /* of a directory or the metadata, packed or not */
};

enum compression {
	COMPRESSION_UNKNOWN,
	COMPRESSION_NONE,
	COMPRESSION_GZIP,
	COMPRESSION_BROTLI,
	COMPRESSION_ZSTD,
};

struct section {
	uint64_t offset, size;
};

struct pmtiles {
	struct archive *archive;
	FILE *file;
	struct section root, metadata, leaves, tiles;
	uint64_t tile_count; /* 0 if the header does not say */
	enum compression of_directories, of_tiles;
	struct buffer packed; /* the last part or tile that was read */

	/* The pass under way */
	tile_visitor *visit;
	void *context;
	uint64_t next_number, visited;
};

static bool refuse(struct pmtiles *reader, const char *why)
{
	return fail(reader->archive->fault, "it is damaged: %s", why);
}

static bool lies_within(struct section part, uint64_t size)
{
	return part.offset <= size && part.size <= size - part.offset;
}

/* Into `packed`. The caller has checked that the part is in the file, and not too large. */
static bool read_section(struct pmtiles *reader, struct section part)
{
	uint8_t *room;

	buffer_clear(&reader->packed);
	room = buffer_room(&reader->packed, (size_t)part.size);
	if (!room)
		return fail(reader->archive->fault, "out of memory");
	if (fseeko(reader->file, (off_t)part.offset, SEEK_SET) ||
	    fread(room, 1, (size_t)part.size, reader->file) != part.size)
		return fail(reader->archive->fault, "it cannot be read to its end");
	reader->packed.size = (size_t)part.size;
	return true;
}

static struct tile_content content_of(const struct pmtiles *reader, enum compression compression)
{
	struct bytes bytes = buffer_bytes(&reader->packed);

	return (struct tile_content){ bytes, compression == COMPRESSION_GZIP   ? TILE_GZIP
		                             : compression == COMPRESSION_ZSTD ? TILE_ZSTD
		                                                               : TILE_PLAIN };
}

static bool read_unpacked(struct pmtiles *reader, struct section part, struct buffer *out)
{
	if (part.size > PART_MAX_BYTES)
		return refuse(reader, "a directory or the metadata is far too long");
	return read_section(reader, part) &&
	       (tile_unpack(out, content_of(reader, reader->of_directories), PART_MAX_BYTES) ||
	        refuse(reader, "a directory or the metadata does not decompress"));
}

static bool visit_run(struct pmtiles *reader, struct tile_run run, struct section part)
{
	if (run.first >= TILE_NUMBERS || run.count > TILE_NUMBERS - run.first)
		return fail(reader->archive->fault, "it has tiles past zoom %d, or is damaged",
		            TILE_MAX_ZOOM);
	if (!lies_within(part, reader->tiles.size))
		return refuse(reader, "a tile lies outside the tiles' section");
	reader->next_number = run.first + run.count;
	reader->visited += run.count;
	part.offset += reader->tiles.offset;
	if (!part.size)
		return true;
	return archive_check_size(reader->archive, run.first, part.size) &&
	       read_section(reader, part) &&
	       reader->visit(reader->context, run,
	                     reader->of_tiles <= COMPRESSION_NONE
	                             ? archive_sniff(reader->archive, buffer_bytes(&reader->packed))
	                             : content_of(reader, reader->of_tiles));
}

/* A directory lists each member for all its entries, and then the next member. */
struct columns {
	struct reader number_steps, run_lengths, sizes, offsets;
};

/* Returns how many entries there are; 0 if it is malformed. */
static uint64_t find_columns(struct columns *columns, struct bytes directory)
{
	struct reader *each[] = { &columns->number_steps, &columns->run_lengths, &columns->sizes,
		                  &columns->offsets };
	struct reader in = { directory };
	uint64_t count = read_varint(&in, directory.size);

	for (size_t i = 0; i < ARRAY_SIZE(each); i++) {
		*each[i] = in;
		for (uint64_t left = count; left; left--)
			read_varint(&in, INT64_MAX);
	}
	return reader_done(&in) ? count : 0;
}

static bool visit_directory(struct pmtiles *reader, struct section place, unsigned depth);

/* Numbers must rise through the whole archive, so no directory can be visited twice. */
static bool visit_entries(struct pmtiles *reader, struct bytes directory, unsigned depth)
{
	struct columns columns;
	uint64_t count = find_columns(&columns, directory);
	struct tile_run run = { 0 };
	struct section part = { 0 };
	bool going = count || refuse(reader, "a directory is empty or malformed");

	for (uint64_t i = 0; going && i < count; i++) {
		uint64_t offset = read_varint(&columns.offsets, INT64_MAX);

		/* An offset of 0 means straight after the entry before. */
		part.offset = offset ? offset - 1 : part.offset + part.size;
		part.size = read_varint(&columns.sizes, INT64_MAX);
		run.first += read_varint(&columns.number_steps, INT64_MAX);
		run.count = read_varint(&columns.run_lengths, INT64_MAX);
		if (run.first < reader->next_number || (!offset && !i))
			return refuse(reader, "a directory is out of order");
		if (run.count) {
			going = visit_run(reader, run, part);
			continue;
		}
		if (depth == MAX_DEPTH || !lies_within(part, reader->leaves.size))
			return refuse(reader, "a leaf directory is misplaced");
		reader->next_number = run.first;
		going = visit_directory(
			reader, (struct section){ reader->leaves.offset + part.offset, part.size },
			depth + 1);
	}
	return going;
}

static bool visit_directory(struct pmtiles *reader, struct section place, unsigned depth)
{
	struct buffer directory = { 0 };
	bool visited = read_unpacked(reader, place, &directory) &&
	               visit_entries(reader, buffer_bytes(&directory), depth);

	buffer_free(&directory);
	return visited;
}

static bool each_tile(struct archive *archive, tile_visitor *visit, void *context)
{
	struct pmtiles *reader = archive->reader;

	reader->visit = visit;
	reader->context = context;
	reader->next_number = reader->visited = 0;
	if (!visit_directory(reader, reader->root, 1))
		return false;
	return !reader->tile_count || reader->tile_count == reader->visited ||
	       fail(archive->fault,
	            "it is damaged: its header counts %" PRIu64 " tiles, and it has %" PRIu64,
	            reader->tile_count, reader->visited);
}

static double read_degrees(struct reader *in)
{
	return (int32_t)read_u32(in) / 1e7;
}

/* The end of the header. */
static void read_view(struct archive *archive, struct reader *in)
{
	struct tile_set *set = &archive->set;

	set->min_zoom = read_u8(in);
	set->max_zoom = read_u8(in);
	set->bounds.west = read_degrees(in);
	set->bounds.south = read_degrees(in);
	set->bounds.east = read_degrees(in);
	set->bounds.north = read_degrees(in);
	set->center_zoom = read_u8(in);
	set->center.lon = read_degrees(in);
	set->center.lat = read_degrees(in);
	archive->has_zooms = archive->has_center = true;
}

static bool read_kinds(struct pmtiles *reader, struct reader *in)
{
	static const enum tile_format formats[] = { TILE_FORMATS, TILE_MVT,  TILE_PNG,
		                                    TILE_JPEG,    TILE_WEBP, TILE_AVIF };
	struct archive *archive = reader->archive;
	uint8_t of_directories = read_u8(in), of_tiles = read_u8(in), format = read_u8(in);

	if (of_directories == COMPRESSION_BROTLI || of_tiles == COMPRESSION_BROTLI)
		return fail(archive->fault,
		            "it is compressed with Brotli, which Cairn does not read; "
		            "make it with gzip");
	if (of_directories > COMPRESSION_ZSTD || of_tiles > COMPRESSION_ZSTD)
		return refuse(reader, "its compression is unknown");
	if (format >= ARRAY_SIZE(formats))
		return fail(archive->fault, "its tiles are not MVT, PNG, JPEG, WebP or AVIF");
	reader->of_directories = of_directories;
	reader->of_tiles = of_tiles;
	archive->set.format = formats[format];
	return true;
}

static bool read_header(struct pmtiles *reader)
{
	struct section *sections[] = { &reader->root, &reader->metadata, &reader->leaves,
		                       &reader->tiles };
	off_t size = fseeko(reader->file, 0, SEEK_END) ? -1 : ftello(reader->file);
	struct reader in;

	if (size < HEADER_BYTES)
		return refuse(reader, "it is cut short");
	if (!read_section(reader, (struct section){ 0, HEADER_BYTES }))
		return false;
	in = (struct reader){ buffer_bytes(&reader->packed) };
	if (!bytes_skip(&in.rest, LITERAL("PMTiles")) || read_u8(&in) != VERSION)
		return fail(
			reader->archive->fault,
			"it is not version 3 of PMTiles; 'pmtiles convert' upgrades older ones");
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++) {
		sections[i]->offset = read_u64(&in);
		sections[i]->size = read_u64(&in);
		if (sections[i]->size && !lies_within(*sections[i], (uint64_t)size))
			return refuse(reader,
			              "it is shorter than its header says; was it copied whole?");
	}
	reader->tile_count = read_u64(&in);
	/* The counts of entries and of contents, and whether the tiles are in order */
	read_bytes(&in, 2 * sizeof(uint64_t) + 1);
	if (!read_kinds(reader, &in))
		return false;
	read_view(reader->archive, &in);
	return true;
}

static void close_reader(void *state)
{
	struct pmtiles *reader = state;

	buffer_free(&reader->packed);
	free(reader);
}

bool pmtiles_open(struct archive *archive, FILE *file)
{
	struct pmtiles *reader = malloc(sizeof(*reader));
	struct buffer json = { 0 };
	bool is_open;

	if (!reader)
		return fail(archive->fault, "out of memory");
	*reader = (struct pmtiles){ archive, file };
	archive->reader = reader;
	archive->each_tile = each_tile;
	archive->close = close_reader;
	is_open = read_header(reader) &&
	          (!reader->metadata.size || (read_unpacked(reader, reader->metadata, &json) &&
	                                      archive_read_json(archive, buffer_bytes(&json))));
	buffer_free(&json);
	return is_open;
}
