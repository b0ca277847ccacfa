#include "indexes/reader.h"

#include <unistd.h>

#include "indexes/definition.h"
#include "indexes/run.h"

/* An index, as it was when the question came. */
struct known_index {
	struct buffer definition;
	struct manifest manifest;
	bool is_usable;
};

struct key_range {
	const struct hint *hint;
	size_t index; /* in `indexes` */
};

/* Lists either some ranges of keys, a run at a time; or one order, from all its runs at once. */
struct index_listing {
	struct listing listing;
	struct index_reader *reader;
	uint32_t layer;
	VECTOR(struct known_index) indexes;
	VECTOR(struct run_cursor) cursors;

	VECTOR(struct key_range) ranges;
	size_t ranges_done, runs_done;
	bool is_in_run;

	struct buffer key; /* in an order: the last that was given */
};

struct outfit {
	struct index_reader *reader;
	struct stored_version *version;
	uint32_t layer;
	struct buffer *lacking;
};

/* NULL if there is no file. */
static struct index_file *file_of(struct index_reader *reader)
{
	struct index_file *file = &reader->file;

	if (reader->is_reading)
		return file;
	if (file->database.sql && index_file_has_moved(file))
		index_file_close(file);
	if (!file->database.sql &&
	    (access(reader->path, R_OK) || !index_file_open(file, reader->path, false))) {
		index_file_close(file);
		return NULL;
	}
	reader->is_reading = true;
	index_file_begin(file, false);
	return file;
}

void index_reader_pause(struct index_reader *reader)
{
	struct index_file *file = &reader->file;

	if (!reader->is_reading)
		return;
	reader->is_reading = false;
	index_file_end(file);
	if (file->is_damaged && !index_file_has_moved(file))
		index_requests_add(reader->requests, LITERAL(""), true);
	if (file->queries.failed || file->is_damaged)
		index_file_close(file);
}

void index_reader_close(struct index_reader *reader)
{
	index_file_close(&reader->file);
}

/* A run may have been merged into another since the question came. If not, it is damaged. */
static enum listed give_up(struct index_listing *own, const struct known_index *index,
                           const struct run *run)
{
	struct index_name name = { own->layer, buffer_bytes(&index->definition) };
	struct index_file *file = &own->reader->file;
	struct manifest now;

	if (index_file_get_manifest(file, name, &now) && manifest_has_run(&now, run))
		file->is_damaged = true;
	vector_free(&now.runs);
	return LISTED_IN_VAIN;
}

static enum listed next_in_ranges(struct listing *listing, struct candidate *candidate)
{
	struct index_listing *own = container_of(listing, struct index_listing, listing);
	struct run_cursor *cursor = own->cursors.at;
	const struct known_index *index;
	const struct key_range *range;
	struct index_file *file;
	const struct run *run;

	if (own->ranges_done == own->ranges.count)
		return LISTED_ALL;
	file = file_of(own->reader);
	if (!file)
		return LISTED_IN_VAIN;
	range = &own->ranges.at[own->ranges_done];
	index = &own->indexes.at[range->index];
	run = &index->manifest.runs.at[own->runs_done];
	if (!(own->is_in_run ? run_advance(cursor, file)
	                     : run_seek(cursor, file, run, hint_key_bytes(&range->hint->low))))
		return give_up(own, index, run);
	own->is_in_run = !cursor->has_ended &&
	                 bytes_compare(cursor->key, hint_key_bytes(&range->hint->high)) <= 0;
	if (own->is_in_run) {
		*candidate = cursor->candidate;
		return LISTED_ONE;
	}
	if (++own->runs_done == index->manifest.runs.count) {
		own->runs_done = 0;
		own->ranges_done++;
	}
	return LISTED_NOTHING_YET;
}

static enum listed next_in_order(struct listing *listing, struct candidate *candidate)
{
	struct index_listing *own = container_of(listing, struct index_listing, listing);
	struct index_file *file = file_of(own->reader);
	struct run_cursor *first = NULL;

	vector_for_each(cursor, &own->cursors)
		if (!cursor->has_ended && (!first || bytes_compare(cursor->key, first->key) < 0))
			first = cursor;
	if (!first)
		return LISTED_ALL;
	*candidate = first->candidate;
	buffer_clear(&own->key);
	put_bytes(&own->key, first->key);
	listing->key = buffer_bytes(&own->key);
	if (!file || own->key.failed)
		return LISTED_IN_VAIN;
	return run_advance(first, file) ? LISTED_ONE : give_up(own, own->indexes.at, first->run);
}

static void listing_free(struct listing *listing)
{
	struct index_listing *own = container_of(listing, struct index_listing, listing);

	vector_for_each(index, &own->indexes) {
		buffer_free(&index->definition);
		vector_free(&index->manifest.runs);
	}
	vector_for_each(cursor, &own->cursors)
		buffer_free(&cursor->block);
	vector_free(&own->indexes);
	vector_free(&own->cursors);
	vector_free(&own->ranges);
	buffer_free(&own->key);
	free(own);
}

static struct index_listing *listing_new(const struct outfit *outfit,
                                         enum listed (*next)(struct listing *, struct candidate *))
{
	struct index_listing *own = malloc(sizeof(*own));

	if (own)
		*own = (struct index_listing){ { next, listing_free, UINT32_MAX },
			                       outfit->reader,
			                       outfit->layer };
	return own;
}

static struct listing *listing_if(struct index_listing *own, bool is_ready)
{
	if (own && !is_ready)
		listing_free(&own->listing);
	return own && is_ready ? &own->listing : NULL;
}

/* Takes over the definition. NULL if there is no such index for this history of the layer. */
static const struct known_index *find_index(const struct outfit *outfit, struct index_listing *own,
                                            struct buffer definition)
{
	struct index_name name = { outfit->layer, buffer_bytes(&definition) };
	struct index_file *file = file_of(outfit->reader);
	struct known_index *index;

	vector_for_each(known, &own->indexes) {
		if (!definition.failed &&
		    bytes_equal(buffer_bytes(&known->definition), name.definition)) {
			buffer_free(&definition);
			return known->is_usable ? known : NULL;
		}
	}
	if (definition.failed || !vector_push(&own->indexes, (struct known_index){ definition })) {
		buffer_free(&definition);
		return NULL;
	}
	index = &own->indexes.at[own->indexes.count - 1];
	index->is_usable = file && index_file_get_manifest(file, name, &index->manifest) &&
	                   index->manifest.runs.count &&
	                   stored_history_has(outfit->version, index->manifest.version,
	                                      &index->manifest.signed_head_hash);
	/* One that lags is asked for too, since its building may have failed. */
	if (!index->is_usable ||
	    manifest_covered(&index->manifest) < outfit->version->head.root.id) {
		put_u32(outfit->lacking, name.layer);
		put_blob(outfit->lacking, name.definition);
	}
	return index->is_usable ? index : NULL;
}

static bool add_range(const struct outfit *outfit, struct index_listing *own,
                      const struct hint *hint)
{
	struct buffer definition = { 0 };
	const struct known_index *index;

	definition_put_hint(&definition, hint);
	index = find_index(outfit, own, definition);
	if (!index)
		return false;
	own->listing.covered = MIN(own->listing.covered, manifest_covered(&index->manifest));
	return vector_push(&own->ranges,
	                   (struct key_range){ hint, (size_t)(index - own->indexes.at) });
}

/* Adds ranges that between them have all that meets the hint; false if it cannot. */
static bool add_ranges(const struct outfit *outfit, struct index_listing *own,
                       const struct hint *hint)
{
	size_t before = own->ranges.count;
	bool has_all = hint->kind == HINT_ANY;

	if (hint->kind == HINT_RANGE || hint->kind == HINT_WORD)
		return add_range(outfit, own, hint);
	for (const struct hint *part = hint->parts; part; part = part->next) {
		bool has_part = add_ranges(outfit, own, part);

		if (hint->kind == HINT_ALL && has_part)
			return true;
		has_all &= has_part;
	}
	if (!has_all)
		own->ranges.count = before;
	return has_all;
}

static struct listing *list_hint(const struct outfit *outfit, const struct hint *hint)
{
	struct index_listing *own = listing_new(outfit, next_in_ranges);

	return listing_if(own, own && add_ranges(outfit, own, hint) &&
	                               vector_push(&own->cursors, (struct run_cursor){ 0 }));
}

static bool seek_order(const struct outfit *outfit, struct index_listing *own,
                       const struct question *question)
{
	struct buffer definition = { 0 };
	const struct known_index *index;

	definition_put_order(&definition, question->sortby, &outfit->version->description);
	index = find_index(outfit, own, definition);
	if (!index)
		return false;
	own->listing.covered = manifest_covered(&index->manifest);
	vector_for_each(run, &index->manifest.runs) {
		if (!vector_push(&own->cursors, (struct run_cursor){ 0 }))
			return false;
		if (!run_seek(&own->cursors.at[own->cursors.count - 1], &outfit->reader->file, run,
		              question->after)) {
			give_up(own, index, run);
			return false;
		}
	}
	return true;
}

void index_reader_equip(struct index_reader *reader, struct evaluation *evaluation,
                        struct stored_version *version, struct buffer *lacking)
{
	const struct question *question = &evaluation->terms.question;
	const struct outfit outfit = { reader, version, question->layer, lacking };
	struct index_listing *own;
	size_t count = 0;

	for (const struct hint *hint = evaluation_conditions(evaluation);
	     hint && count < EVALUATION_MAX_LISTINGS; hint = hint->next) {
		struct listing *listing = list_hint(&outfit, hint);

		count += listing != NULL;
		evaluation_add_listing(evaluation, listing);
	}
	if (!question->sortby.size)
		return;
	own = listing_new(&outfit, next_in_order);
	evaluation_set_order(evaluation,
	                     listing_if(own, own && seek_order(&outfit, own, question)));
}
