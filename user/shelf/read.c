/* Answers a remainder from the shelf, with the same walk that a neighbor would use. */
#include "shelf/shelf_internal.h"

enum {
	/* A window reads one leaf at a time. A nearest query goes back and forth among a few. */
	OPEN_BLOCKS = 8
};

struct reading {
	struct tree_source source;
	struct shelf *shelf;
	struct disk_job *job;
	struct table by_id;           /* the items found so far */
	VECTOR(struct item *) leaves; /* those of them */
	struct block blocks[OPEN_BLOCKS];
	unsigned next_block;
};

static struct block *open_block(struct reading *reading, uint32_t id)
{
	struct node_key key = { reading->job->layer, id };
	struct block *block;

	for (size_t i = 0; i < OPEN_BLOCKS; i++)
		if (row_of(reading->blocks[i].key) == row_of(key))
			return &reading->blocks[i];
	block = &reading->blocks[reading->next_block++ % OPEN_BLOCKS];
	if (block_read(reading->shelf, key, block))
		return block;
	/* That is a plain miss, unless the node's summary is there. */
	shelf_note(reading->shelf, vector_push(&reading->shelf->damaged, key));
	return NULL;
}

/* A read costs a write only if the node is on its way to being evicted. */
static void note_use(struct shelf *shelf, struct node_key key)
{
	struct summary summary;

	if (shelf->status.evictions && node_get(shelf, key, &summary) && summary.used != NEVER &&
	    shelf->clock - summary.used > shelf->status.room_bytes / 4)
		node_set_used(shelf, key, &summary, shelf->clock);
}

static struct item *find_node(struct reading *reading, uint32_t id)
{
	const struct block *block = open_block(reading, id);
	struct hash hash;
	struct item *node = block && block_verify(reading->shelf, block, &hash)
	                            ? item_of_form(id, hash, &block->form)
	                            : NULL;

	if (node)
		note_use(reading->shelf, block->key);
	return node;
}

static struct item *feature_at(struct reading *reading, uint32_t leaf, unsigned place,
                               const struct entry *entry, bool has_box)
{
	struct block *block = open_block(reading, leaf);
	struct item *feature = NULL;

	if (block && form_entry(&block->form, place) &&
	    form_entry(&block->form, place)->id == entry->id)
		feature = block_feature(reading->shelf, block, place);
	if (!feature && has_box)
		shelf_find_shared(reading->shelf, (struct node_key){ reading->job->layer, leaf },
		                  entry, 1, &feature);
	return feature;
}

/* The walk gives only the id, so look for it among the entries that the walk has seen. */
static struct item *find_feature(struct reading *reading, uint32_t id)
{
	for (size_t i = reading->leaves.count; i--;) {
		const struct item *leaf = reading->leaves.at[i];

		for_each_bit(place, leaf->starts)
			if (item_entry(leaf, place) && item_entry(leaf, place)->id == id)
				return feature_at(reading, leaf->id, place, item_entry(leaf, place),
				                  true);
	}
	vector_for_each(lead, &reading->job->leads)
		if (lead->entry.id == id)
			return feature_at(reading, lead->parent, lead->place, &lead->entry,
			                  !lead->brief);
	return NULL;
}

static struct item *find(struct tree_source *source, uint32_t id, unsigned level,
                         const struct hash *hash, uint8_t *provenance)
{
	struct reading *reading = container_of(source, struct reading, source);
	struct item *item = table_get(&reading->by_id, id);

	*provenance = FROM_LOCAL;
	if (!item) {
		item = level ? find_node(reading, id) : find_feature(reading, id);
		if (item && !table_put(&reading->by_id, id, item)) {
			item_release(item);
			return NULL;
		}
		if (item && item->level == 1)
			(void)vector_push(&reading->leaves, item);
	}
	return item_is(item, level, hash) ? item : NULL;
}

void shelf_read(struct shelf *shelf, struct disk_job *job)
{
	struct walk_plan plan = { job->query,      job->leads.at,    job->leads.count,
		                  job->marks.at,   job->marks.count, job->budget_bytes,
		                  .serving = true, job->lenient };
	struct reading reading = { { find }, shelf, job };
	struct walk walk = { 0 };

	walk_run(&walk, &plan, &reading.source);
	vector_for_each(sighting, &walk.touched) {
		if (!vector_push(&job->items, *sighting))
			break;
		item_retain(sighting->item);
	}
	job->more = walk.more && walk.results.count;
	job->key = walk_position(walk.results.at, &job->query, walk.results.count).key;
	walk_free(&walk);
	for (size_t i = 0; i < reading.by_id.capacity; i++)
		item_release(reading.by_id.slots[i].value);
	table_free(&reading.by_id);
	vector_free(&reading.leaves);
	for (size_t i = 0; i < OPEN_BLOCKS; i++)
		block_free(&reading.blocks[i]);
}

/* What an area is reported to have comes from the summaries, so they are checked too. */
static bool matches_summary(struct shelf *shelf, const struct block *block)
{
	uint32_t held = block->packed | block->apart;
	struct summary summary;

	return node_get(shelf, block->key, &summary) && summary.mark == block->mark &&
	       summary.level == block->form.level && summary.count == block->form.count &&
	       (summary.level > 1 || (summary.held == held && summary.whole == held &&
	                              summary.features == (uint64_t)__builtin_popcount(held)));
}

/* Returns how many bytes it has read. */
static size_t verify(struct shelf *shelf, struct node_key key, struct block *block)
{
	struct hash hash;
	size_t bytes;

	if (!block_read(shelf, key, block) || !matches_summary(shelf, block)) {
		shelf_note(shelf, vector_push(&shelf->damaged, key));
		return KIB;
	}
	node_doubt(shelf, key, block->form.level);
	bytes = block->body.size;
	for_each_bit(place, block_verify(shelf, block, &hash) ? block->packed | block->apart : 0) {
		item_release(block_feature(shelf, block, place));
		bytes += block->apart & BIT(place) ? block->apart_bytes[place] : 0;
	}
	return bytes;
}

void shelf_scrub(struct shelf *shelf, struct disk_job *job)
{
	int64_t row = job->key ? (int64_t)job->key : INT64_MIN;
	struct block block = { 0 };

	for (size_t bytes = 0; bytes < job->budget_bytes && !shelf->error;) {
		sqlite3_stmt *next = sql_with(shelf, NODES_AFTER, NUMBERS(row));

		job->more = sql_next(shelf, next);
		if (!job->more)
			break;
		/* Rows come out of order only from a damaged file, and would be read for ever. */
		if (sqlite3_column_int64(next, 0) <= row)
			shelf->error = SQLITE_CORRUPT;
		row = sqlite3_column_int64(next, 0);
		sqlite3_reset(next);
		bytes += verify(shelf, key_of_row(row), &block);
	}
	job->key = (uint64_t)row;
	block_free(&block);
}
