/*
 * Imports an archive as a tile set, in two passes, so that memory holds a hash for each tile and
 * never the tiles. The first checks them and learns which are equal. The second writes each content
 * once.
 */
#include <errno.h>
#include <inttypes.h>
#include <limits.h>

#include "cli/tile_file.h"
#include "import/archive.h"
#include "import/import.h"
#include "store/layer_admin.h"

#define CHANGED_MEANWHILE "it changed while it was being read; import it again"

/* Where a content is used. */
struct use {
	struct tile_hash hash;
	struct tile_run run; /* emptied once it is written */
};

struct writer {
	struct import *import;
	const char *name;
	struct archive archive;
	VECTOR(struct use) uses;
	uint64_t contents, content_bytes; /* that have been written */
	struct buffer scratch;
};

static bool out_of_memory(struct writer *writer)
{
	return fail(&writer->import->fault, "out of memory");
}

/* For an archive that does not name its format. A vector tile starts with the tag of a layer. */
static bool learn_format(struct writer *writer, struct bytes tile)
{
	struct tile_set *set = &writer->archive.set;

	set->format = tile_format_of_image(tile, !tile.size || tile.data[0] == 0x1a ? TILE_MVT
	                                                                            : TILE_FORMATS);
	return set->format != TILE_FORMATS ||
	       fail(&writer->import->fault, "its tiles are not MVT, PNG, JPEG, WebP or AVIF");
}

static bool note_tile(void *context, struct tile_run run, struct tile_content content)
{
	struct writer *writer = context;

	buffer_clear(&writer->scratch);
	if (!tile_unpack(&writer->scratch, content, TILE_MAX_UNPACKED_BYTES))
		return archive_refuse_tile(&writer->archive, run.first,
		                           "is damaged, or over 16 MiB when it is decompressed");
	if (writer->archive.set.format == TILE_FORMATS &&
	    !learn_format(writer, buffer_bytes(&writer->scratch)))
		return false;
	writer->archive.set.tiles += run.count;
	return vector_push(&writer->uses, (struct use){ tile_hash_of(content.bytes), run }) ||
	       out_of_memory(writer);
}

static int by_number(const void *one, const void *other)
{
	return COMPARE(((const struct use *)one)->run.first,
	               ((const struct use *)other)->run.first);
}

static int by_hash(const void *one, const void *other)
{
	return memcmp(&((const struct use *)one)->hash, &((const struct use *)other)->hash,
	              sizeof(struct tile_hash));
}

/* The same tiles then make the same features, whichever archive they came in. */
static bool merge_runs(struct writer *writer)
{
	struct use *last = writer->uses.at;

	if (!writer->uses.count)
		return fail(&writer->import->fault, "it has no tiles");
	qsort(writer->uses.at, writer->uses.count, sizeof(*last), by_number);
	for (size_t i = 1; i < writer->uses.count; i++) {
		const struct use *use = &writer->uses.at[i];
		uint64_t end = last->run.first + last->run.count;

		if (use->run.first < end)
			return archive_refuse_tile(&writer->archive, use->run.first,
			                           "is there twice, so the archive is damaged");
		if (use->run.first == end && !by_hash(use, last))
			last->run.count += use->run.count;
		else
			*++last = *use;
	}
	writer->uses.count = (size_t)(last - writer->uses.at) + 1;
	return true;
}

static struct rect bounds_of(struct tile_range range)
{
	return rect_union(
		tile_bounds((struct tile_address){ range.z, range.first_x, range.first_y }),
		tile_bounds((struct tile_address){ range.z, range.last_x, range.last_y }));
}

/* The bounds of the tiles of the last zoom. The uses must be in the order of their numbers. */
static struct rect measure(const struct writer *writer, unsigned last_zoom)
{
	struct rect bounds = RECT_EMPTY;

	vector_for_each(use, &writer->uses) {
		for (struct tile_run run = use->run; run.count;) {
			struct tile_range square = tile_run_take_square(&run);

			if (square.z == last_zoom)
				bounds = rect_union(bounds, bounds_of(square));
		}
	}
	return bounds;
}

static unsigned zoom_of(uint64_t number)
{
	return tile_run_take_square(&(struct tile_run){ number, 1 }).z;
}

/* Archives often leave out their zooms, bounds or center, or give zeros. The tiles tell them. */
static void complete_metadata(struct writer *writer)
{
	struct archive *archive = &writer->archive;
	struct tile_set *set = &archive->set;
	const struct tile_run *last = &writer->uses.at[writer->uses.count - 1].run;
	unsigned first_zoom = zoom_of(writer->uses.at->run.first);
	unsigned last_zoom = zoom_of(last->first + last->count - 1);
	struct rect *bounds = &set->bounds;

	set->min_zoom = archive->has_zooms ? MIN(set->min_zoom, first_zoom) : first_zoom;
	set->max_zoom = CLAMP(set->max_zoom, last_zoom, (unsigned)TILE_MAX_ZOOM);
	*bounds = (struct rect){ MAX(bounds->west, -180), MAX(bounds->south, -90),
		                 MIN(bounds->east, 180), MIN(bounds->north, 90) };
	if (bounds->west >= bounds->east || bounds->south >= bounds->north)
		*bounds = measure(writer, last_zoom);
	if (!archive->has_center || !rect_meets(*bounds, rect_between(set->center, set->center))) {
		set->center = (struct point){ (bounds->west + bounds->east) / 2,
			                      (bounds->south + bounds->north) / 2 };
		set->center_zoom =
			(unsigned)fmin(log2(360 / (bounds->east - bounds->west)), TILE_MAX_ZOOM);
	}
	set->center_zoom = CLAMP(set->center_zoom, set->min_zoom, set->max_zoom);
	set->name = buffer_bytes(&archive->name);
	set->about = buffer_bytes(&archive->about);
	set->attribution = buffer_bytes(&archive->attribution);
	set->vector_layers = buffer_bytes(&archive->vector_layers);
}

/* Adds the feature that is in `scratch`, and clears that. */
static bool add_feature(struct writer *writer)
{
	struct import *import = writer->import;
	uint32_t serial;
	bool added = writer->scratch.failed
	                     ? out_of_memory(writer)
	                     : draft_add(import->draft, buffer_bytes(&writer->scratch), &serial,
	                                 &import->fault) == DRAFT_ADDED;

	buffer_clear(&writer->scratch);
	return added;
}

/* Writes a reference for each use from `first` on that has its hash, and then the content. */
static bool write_shared(struct writer *writer, struct use *first, struct tile_content content)
{
	const struct use *end = writer->uses.at + writer->uses.count;
	uint64_t west = UINT64_MAX, east = 0;

	for (struct use *use = first; use < end && !by_hash(use, first); use++) {
		while (use->run.count) {
			struct tile_range square = tile_run_take_square(&use->run);

			west = MIN(west, (uint64_t)square.first_x << SHARED_SPAN_ZOOM >> square.z);
			east = MAX(east, ((((uint64_t)square.last_x + 1) << SHARED_SPAN_ZOOM) -
			                  1) >> square.z);
			stored_put_reference(&writer->scratch, square, first->hash);
			if (!add_feature(writer))
				return false;
		}
	}
	stored_put_shared(&writer->scratch, first->hash, content, (uint32_t)west, (uint32_t)east);
	return add_feature(writer);
}

static bool write_tile(void *context, struct tile_run run, struct tile_content content)
{
	struct writer *writer = context;
	const struct use wanted = { tile_hash_of(content.bytes) };
	const struct use *end = writer->uses.at + writer->uses.count;
	struct use *use =
		bsearch(&wanted, writer->uses.at, writer->uses.count, sizeof(*use), by_hash);
	struct tile_range square;

	if (!use)
		return fail(&writer->import->fault, CHANGED_MEANWHILE);
	if (!use->run.count)
		return true;
	while (use > writer->uses.at && !by_hash(use - 1, use))
		use--;
	import_progress(writer->import, writer->name, ++writer->contents, "distinct tiles");
	writer->content_bytes += content.bytes.size;
	run = use->run;
	square = tile_run_take_square(&run);
	if (run.count || (use + 1 < end && !by_hash(use + 1, use)))
		return write_shared(writer, use, content);
	use->run = run;
	stored_put_tile(&writer->scratch, square, content);
	return add_feature(writer);
}

static bool write_tiles(struct writer *writer)
{
	struct archive *archive = &writer->archive;

	if (!archive->each_tile(archive, note_tile, writer) || !merge_runs(writer))
		return false;
	complete_metadata(writer);
	qsort(writer->uses.at, writer->uses.count, sizeof(struct use), by_hash);
	buffer_clear(&writer->scratch);
	if (!archive->each_tile(archive, write_tile, writer))
		return false;
	vector_for_each(use, &writer->uses)
		if (use->run.count)
			return fail(&writer->import->fault, CHANGED_MEANWHILE);
	/* Growing the tree is what takes the most memory. */
	vector_free(&writer->uses);
	return true;
}

static bool summarize(const struct writer *writer, const struct draft_changes *changes)
{
	const struct tile_set *set = &writer->archive.set;
	struct buffer *out = &writer->import->summary;
	bool is_allowed;

	put_format(out,
	           "%s: version %" PRIu64 ", %" PRIu64 " %s tiles at zooms %u to %u; %" PRIu64
	           " distinct, in %" PRIu64 " bytes\n",
	           writer->name, changes->version, set->tiles,
	           set->format == TILE_MVT ? "vector" : "raster", set->min_zoom, set->max_zoom,
	           writer->contents, writer->content_bytes);
	is_allowed = import_account(writer->import, writer->name, changes);
	if (!set->attribution.size)
		put_text(out, "  it has no attribution; if its data asks for credit, give "
		              "--attribution\n");
	return is_allowed;
}

static bool publish(struct writer *writer, uint64_t dropped_at)
{
	struct import *import = writer->import;
	struct draft_terms terms = { import->ttl_s, import->ttl_s == UINT_MAX, import->grace_s };
	struct description description = { .rules.dropped_at = dropped_at };
	const struct tile_set *set = &writer->archive.set;
	struct draft_changes changes;

	tile_set_encode(&writer->scratch, set);
	description.tile_set = buffer_bytes(&writer->scratch);
	if (writer->scratch.failed)
		return out_of_memory(writer);
	if (!draft_end_layer(import->draft, &description, &terms, &changes, &import->fault) ||
	    !summarize(writer, &changes))
		return false;
	import->layers++;
	import->published |= changes.published;
	return true;
}

/* Gives the version at which an earlier layer of this name was dropped, or 0. */
static bool begin(struct writer *writer, uint64_t *dropped_at)
{
	struct import *import = writer->import;
	struct description last;
	bool has_features;

	if (!draft_begin_layer(import->draft, writer->name, &import->fault) ||
	    !draft_last_description(import->draft, &last, &import->fault))
		return false;
	has_features = !last.tile_set.size && (last.count || last.rules.geometry_kinds);
	*dropped_at = last.rules.dropped_at;
	description_free(&last);
	return !has_features || fail(&import->fault,
	                             "'%s' is a layer of features; choose another name (--layer), "
	                             "or use 'cairn layer "
	                             "drop' first",
	                             writer->name);
}

static bool open_archive(struct writer *writer, FILE *file)
{
	struct import *import = writer->import;
	enum tile_file kind = tile_file_kind(import->source);

	if (kind == TILE_FILE_NONE)
		return fail(&import->fault, "it is neither PMTiles nor MBTiles (--tiles)");
	if (!(kind == TILE_FILE_PMTILES ? pmtiles_open(&writer->archive, file)
	                                : mbtiles_open(&writer->archive, import->source)))
		return false;
	if (import->attribution)
		archive_set_text(&writer->archive, "attribution", bytes_of(import->attribution));
	return true;
}

bool import_tile_set(struct import *import)
{
	struct writer writer = { import, import->layer ? import->layer : import->stem,
		                 .archive.fault = &import->fault };
	FILE *file = fopen(import->source, "rbe");
	uint64_t dropped_at;
	bool imported = (file || fail(&import->fault, "%s", strerror(errno))) &&
	                open_archive(&writer, file) && begin(&writer, &dropped_at) &&
	                write_tiles(&writer) && publish(&writer, dropped_at);

	if (!imported)
		fault_set(&import->fault, "%s: %s", import->shown, import->fault.text);
	archive_close(&writer.archive);
	vector_free(&writer.uses);
	buffer_free(&writer.scratch);
	if (file)
		fclose(file);
	return imported;
}
