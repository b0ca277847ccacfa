/*
 * The index from a feature's id to the leaves that have it. A row is one integer: the high bits of
 * the leaf's serial id, a hash of the feature's id, and the leaf's low bits. Leaves that are
 * fetched together have serial ids close together, so their rows share a few pages, where an index
 * by hash alone would rewrite a page for each feature. The price is one seek for each *segment*, a
 * run of rows with the same high bits.
 */
#include "shelf/shelf_internal.h"
#include "tree/feature.h"

enum {
	LOW_BITS = 10,
	HASH_BITS = 31,
	/* The index is not verified, so absence is proven by reading a layer, if it is this small.
	 */
	SCAN_MAX_FEATURES = 100000,
};

#define LOW_MASK ((INT64_C(1) << LOW_BITS) - 1)

/* The string "7" and the number 7 answer to the same name, so quotes are left out. */
static int64_t hash_of(uint32_t layer, struct bytes id)
{
	struct hash hash;

	if (id.size >= 2 && id.data[0] == '"')
		id = BYTES(id.data + 1, id.size - 2);
	hash = hash_object(DOMAIN_LAYER, layer, id);
	return (int64_t)(mark_of(&hash) >> (64 - HASH_BITS));
}

static int64_t row_for(int64_t segment, int64_t hash, int64_t low)
{
	return (segment << HASH_BITS | hash) << LOW_BITS | low;
}

static void change(struct shelf *shelf, enum statement which, struct node_key leaf,
                   struct bytes feature)
{
	int64_t hash = hash_of(leaf.layer, feature_id(feature));

	sql_change(shelf,
	           sql_with(shelf, which,
	                    NUMBERS(row_for(leaf.node >> LOW_BITS, hash, leaf.node & LOW_MASK))));
}

void names_put(struct shelf *shelf, struct node_key leaf, struct bytes feature)
{
	change(shelf, PUT_NAME, leaf, feature);
}

void names_drop(struct shelf *shelf, struct node_key leaf, struct bytes feature)
{
	change(shelf, DROP_NAME, leaf, feature);
}

struct lookup {
	struct shelf *shelf;
	struct disk_job *job;
	struct root root;
	struct block block;
};

/* Returns whether it has found the feature, or read all of the leaf's without finding it. */
static bool look_in_leaf(struct lookup *lookup, uint32_t id)
{
	struct disk_job *job = lookup->job;
	struct block *block = &lookup->block;
	bool saw_all = true;

	if (!block_read(lookup->shelf, (struct node_key){ job->layer, id }, block))
		return false;
	for (unsigned place = 0; place < block->form.count && job->finding != DISK_FOUND; place++) {
		struct item *feature = block_feature(lookup->shelf, block, place);

		saw_all &= feature != NULL;
		/* The leaf may be of another version, which may or may not share the feature. */
		if (feature &&
		    feature_id_matches(feature_id(item_text(feature)), buffer_bytes(&job->data))) {
			saw_all = shelf_path(lookup->shelf, lookup->root,
			                     form_entry(&block->form, place), 0, &job->key);
			job->finding = saw_all ? DISK_FOUND : DISK_UNSURE;
		}
		item_release(feature);
	}
	return saw_all;
}

static void look_in_index(struct lookup *lookup)
{
	int64_t hash = hash_of(lookup->job->layer, buffer_bytes(&lookup->job->data));
	int64_t from = row_for(0, hash, 0);

	while (lookup->job->finding != DISK_FOUND) {
		sqlite3_stmt *next = sql_with(lookup->shelf, NAMES_FROM, NUMBERS(from));
		int64_t row, segment, first;

		if (!sql_next(lookup->shelf, next))
			return;
		row = sqlite3_column_int64(next, 0);
		sqlite3_reset(next);
		segment = row >> (HASH_BITS + LOW_BITS);
		first = row_for(segment, hash, 0);
		if (row < from || segment > lookup->root.id >> LOW_BITS ||
		    segment >= INT32_MAX >> (LOW_BITS - 1))
			return;
		if (row >= first && row <= first + LOW_MASK)
			look_in_leaf(lookup, (uint32_t)(segment << LOW_BITS | (row & LOW_MASK)));
		from = row > first + LOW_MASK ? row_for(segment + 1, hash, 0) : MAX(first, row + 1);
	}
}

static bool scan(struct lookup *lookup, const struct entry *entry, unsigned level)
{
	struct form form;
	bool saw_all = entry &&
	               shelf_form(lookup->shelf, (struct node_key){ lookup->job->layer, entry->id },
	                          level, &entry->hash, &form);

	if (saw_all && level == 1)
		return look_in_leaf(lookup, entry->id);
	for (unsigned place = 0; saw_all && place < form.count; place++)
		saw_all = lookup->job->finding == DISK_FOUND ||
		          scan(lookup, form_entry(&form, place), level - 1);
	return saw_all;
}

void shelf_find(struct shelf *shelf, struct disk_job *job)
{
	const struct lead *root = job->leads.at;
	struct lookup lookup = { shelf, job, { job->layer, root->entry.id, .level = root->level } };
	struct summary summary;

	look_in_index(&lookup);
	if (job->finding == DISK_UNSURE && job->proves_absence &&
	    node_of_entry(shelf, job->layer, &root->entry, &summary) &&
	    summary_is_whole(&summary) && summary.features <= SCAN_MAX_FEATURES &&
	    scan(&lookup, &root->entry, root->level) && job->finding == DISK_UNSURE)
		job->finding = DISK_ABSENT;
	block_free(&lookup.block);
}
