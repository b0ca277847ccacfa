/*
 * The summary of each node, and the links from children to parents by which a change is carried up.
 * Versions share subtrees, so a node may have a parent in each.
 */
#include "shelf/shelf_internal.h"

bool node_get(struct shelf *shelf, struct node_key key, struct summary *summary)
{
	sqlite3_stmt *get = sql_with(shelf, GET_NODE, NUMBERS(row_of(key)));
	uint64_t at[10];

	if (!sql_next(shelf, get))
		return false;
	for (size_t i = 1; i < ARRAY_SIZE(at); i++)
		at[i] = (uint64_t)sqlite3_column_int64(get, (int)i);
	sqlite3_reset(get);
	*summary = (struct summary){ (uint8_t)CLAMP(at[1], 1, TREE_MAX_LEVEL),
		                     (uint8_t)CLAMP(at[2], 1, NODE_MAX_ENTRIES),
		                     at[3],
		                     (uint32_t)at[4],
		                     (uint32_t)at[5],
		                     at[6],
		                     at[7],
		                     at[8],
		                     at[9] };
	return true;
}

bool node_of_entry(struct shelf *shelf, uint32_t layer, const struct entry *entry,
                   struct summary *summary)
{
	return entry && node_get(shelf, (struct node_key){ layer, entry->id }, summary) &&
	       summary->mark == mark_of(&entry->hash);
}

static uint64_t kept_bytes_of(const struct summary *summary)
{
	return summary && summary->used == NEVER ? summary->own_bytes : 0;
}

void node_put(struct shelf *shelf, struct node_key key, const struct summary *before,
              const struct summary *summary)
{
	shelf->status.kept_bytes += kept_bytes_of(summary) - kept_bytes_of(before);
	sql_change(shelf, sql_with(shelf, PUT_NODE,
	                           NUMBERS(row_of(key), summary->level, summary->count,
	                                   (int64_t)summary->mark, summary->held, summary->whole,
	                                   (int64_t)summary->own_bytes, (int64_t)summary->features,
	                                   (int64_t)summary->bytes, (int64_t)summary->used)));
}

void node_set_used(struct shelf *shelf, struct node_key key, struct summary *summary, uint64_t used)
{
	struct summary before = *summary;

	summary->used = used;
	if (before.used != used)
		node_put(shelf, key, &before, summary);
}

static void mark_stale(struct shelf *shelf, struct node_key key, unsigned level)
{
	struct keys *stale = &shelf->stale[level];

	if (!stale->count || row_of(stale->at[stale->count - 1]) != row_of(key))
		shelf_note(shelf, vector_push(stale, key));
}

static void mark_moved(struct shelf *shelf, struct node_key key)
{
	shelf_note(shelf, vector_push(&shelf->moved, key));
}

static void mark_parents_stale(struct shelf *shelf, struct node_key key, unsigned level)
{
	sqlite3_stmt *parents = sql_with(shelf, GET_PARENTS, NUMBERS(row_of(key)));

	mark_moved(shelf, key);
	while (level < TREE_MAX_LEVEL && sql_next(shelf, parents))
		mark_stale(
			shelf,
			(struct node_key){ key.layer, (uint32_t)sqlite3_column_int64(parents, 0) },
			level + 1);
}

void node_doubt(struct shelf *shelf, struct node_key key, unsigned level)
{
	if (level > 1)
		mark_stale(shelf, key, level);
}

void node_changed(struct shelf *shelf, struct node_key key, unsigned level)
{
	node_doubt(shelf, key, level);
	mark_parents_stale(shelf, key, level);
}

bool node_has_parent(struct shelf *shelf, struct node_key child, uint32_t except)
{
	sqlite3_stmt *parents = sql_with(shelf, GET_PARENTS, NUMBERS(row_of(child)));

	/* A damaged node cannot say which links to drop with it, so each parent is looked up. */
	while (sql_next(shelf, parents)) {
		struct node_key parent = { child.layer,
			                   (uint32_t)sqlite3_column_int64(parents, 0) };
		struct summary summary;

		if (parent.node != except && node_get(shelf, parent, &summary)) {
			sqlite3_reset(parents);
			return true;
		}
	}
	return false;
}

bool shelf_is_root(const struct shelf *shelf, struct node_key key)
{
	vector_for_each(root, &shelf->roots)
		if (root->layer == key.layer && root->id == key.node)
			return true;
	return false;
}

static void drop_features(struct shelf *shelf, struct block *block)
{
	for_each_bit(place, block_unpack(shelf, block) ? block->packed : 0)
		names_drop(shelf, block->key, block->texts[place]);
	for_each_bit(place, block->apart) {
		struct node_key key = { block->key.layer, form_entry(&block->form, place)->id };
		struct item *feature = block_feature(shelf, block, place);

		if (feature)
			names_drop(shelf, block->key, item_text(feature));
		sql_change(shelf,
		           sql_with(shelf, DROP_PARENT, NUMBERS(row_of(key), block->key.node)));
		if (!node_has_parent(shelf, key, 0))
			sql_change(shelf, sql_with(shelf, DROP_LARGE, NUMBERS(row_of(key))));
		item_release(feature);
	}
}

static void drop_links(struct shelf *shelf, const struct block *block, bool was_whole)
{
	for (int i = 0; i < __builtin_popcount(block->form.starts); i++) {
		struct node_key child = { block->key.layer, block->form.parts[i].id };

		sql_change(shelf,
		           sql_with(shelf, DROP_PARENT, NUMBERS(row_of(child), block->key.node)));
		if (was_whole)
			mark_moved(shelf, child);
	}
}

void node_drop(struct shelf *shelf, struct node_key key)
{
	struct block block = { 0 };
	struct summary summary;

	if (!node_get(shelf, key, &summary))
		return;
	if (block_read(shelf, key, &block) && block.form.level == 1)
		drop_features(shelf, &block);
	else if (block.key.node)
		drop_links(shelf, &block, summary_is_whole(&summary));
	block_free(&block);
	sql_change(shelf, sql_with(shelf, DROP_BLOCK, NUMBERS(row_of(key))));
	sql_change(shelf, sql_with(shelf, DROP_NODE, NUMBERS(row_of(key))));
	shelf->status.kept_bytes -= kept_bytes_of(&summary);
	shelf_forget_form(shelf, key);
	mark_parents_stale(shelf, key, summary.level);
}

static void recount(struct shelf *shelf, struct node_key key, unsigned level)
{
	struct summary before, after, child;
	struct form form;

	if (!node_get(shelf, key, &before) || !shelf_form(shelf, key, level, NULL, &form))
		return;
	after = before;
	after.held = after.whole = 0;
	after.features = 0;
	after.bytes = after.own_bytes;
	for_each_bit(place, form.starts) {
		if (!node_of_entry(shelf, key.layer, form_entry(&form, place), &child))
			continue;
		after.held |= BIT(place);
		after.whole |= summary_is_whole(&child) ? BIT(place) : 0;
		after.features += child.features;
		after.bytes += child.bytes;
	}
	if (after.held == before.held && after.whole == before.whole &&
	    after.bytes == before.bytes && after.features == before.features)
		return;
	node_put(shelf, key, &before, &after);
	mark_parents_stale(shelf, key, level);
	if (summary_is_whole(&after) != summary_is_whole(&before))
		for_each_bit(place, after.held)
			mark_moved(shelf,
			           (struct node_key){ key.layer, form_entry(&form, place)->id });
}

static int compare_keys(const void *one, const void *other)
{
	return COMPARE(row_of(*(const struct node_key *)one),
	               row_of(*(const struct node_key *)other));
}

void keys_sort_unique(struct keys *keys)
{
	size_t count = 0;

	if (keys->count)
		qsort(keys->at, keys->count, sizeof(*keys->at), compare_keys);
	vector_for_each(key, keys)
		if (!count || row_of(*key) != row_of(keys->at[count - 1]))
			keys->at[count++] = *key;
	keys->count = count;
}

void nodes_recount(struct shelf *shelf)
{
	for (unsigned level = 2; level <= TREE_MAX_LEVEL; level++) {
		keys_sort_unique(&shelf->stale[level]);
		vector_for_each(key, &shelf->stale[level])
			recount(shelf, *key, level);
		vector_free(&shelf->stale[level]);
	}
}
