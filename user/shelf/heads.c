/* The saved heads, whose roots lead to all that the shelf holds. */
#include "shelf/shelf_internal.h"

void heads_load(struct shelf *shelf)
{
	sqlite3_stmt *each = NULL;

	shelf->roots.count = 0;
	sqlite3_prepare_v2(shelf->database.sql,
	                   "SELECT layer, root, version, level FROM heads ORDER BY layer, version",
	                   -1, &each, NULL);
	while (sql_next(shelf, each))
		shelf_note(shelf,
		           vector_push(&shelf->roots,
		                       (struct root){ (uint32_t)sqlite3_column_int64(each, 0),
		                                      (uint32_t)sqlite3_column_int64(each, 1),
		                                      (uint64_t)sqlite3_column_int64(each, 2),
		                                      (unsigned)CLAMP(sqlite3_column_int(each, 3),
		                                                      0, TREE_MAX_LEVEL) }));
	sqlite3_finalize(each);
}

void shelf_each_head(struct shelf *shelf, shelf_head_fn *take, void *context)
{
	sqlite3_stmt *each = NULL;

	sqlite3_prepare_v2(shelf->database.sql,
	                   "SELECT head, description FROM heads ORDER BY max(position) OVER "
	                   "(PARTITION BY layer), version",
	                   -1, &each, NULL);
	while (sql_next(shelf, each))
		take(context, statement_column(each, 0), statement_column(each, 1));
	sqlite3_finalize(each);
}

static bool is_same(struct root one, struct root other)
{
	return one.layer == other.layer && one.version == other.version;
}

static bool is_saved(const struct shelf *shelf, struct root root)
{
	vector_for_each(saved, &shelf->roots)
		if (is_same(*saved, root))
			return true;
	return false;
}

void heads_put(struct shelf *shelf, struct root root, size_t position, struct bytes head,
               struct bytes description)
{
	sqlite3_stmt *put = sql_with(
		shelf, PUT_HEAD,
		NUMBERS(root.layer, (int64_t)root.version, root.level, root.id, (int64_t)position));

	statement_bind(put, 6, head);
	statement_bind(put, 7, description);
	sql_change(shelf, put);
	shelf_note(shelf, is_saved(shelf, root) || vector_push(&shelf->roots, root));
	shelf_note(shelf, vector_push(&shelf->moved, (struct node_key){ root.layer, root.id }));
}

static void drop(struct shelf *shelf, size_t index)
{
	struct root root = shelf->roots.at[index];

	sql_change(shelf, sql_with(shelf, DROP_HEAD, NUMBERS(root.layer, (int64_t)root.version)));
	memmove(&shelf->roots.at[index], &shelf->roots.at[index + 1],
	        (--shelf->roots.count - index) * sizeof(root));
	shelf_drop_unreachable(shelf, (struct node_key){ root.layer, root.id }, root.level);
}

/*
 * A layer that is not listed at all stays: its origin may have been left out of --trust by
 * mistake, and its data is evicted in time like any other.
 */
void heads_replace(struct shelf *shelf, const struct disk_job *job)
{
	VECTOR(struct root) listed = { 0 };
	size_t position = 0;

	for (struct reader in = { buffer_bytes(&job->data) }; in.rest.size && !in.failed;) {
		struct root root = { read_u32(&in) };
		struct bytes head, description;

		root.version = read_varint(&in, UINT64_MAX);
		root.level = read_u8(&in);
		root.id = read_u32(&in);
		head = read_blob(&in, HEAD_MAX_BYTES);
		description = read_blob(&in, DESCRIPTION_MAX_BYTES);
		position += listed.count && listed.at[listed.count - 1].layer != root.layer;
		if (head.size || !is_saved(shelf, root))
			heads_put(shelf, root, position, head, description);
		shelf_note(shelf, vector_push(&listed, root));
	}
	for (size_t i = shelf->roots.count; i--;) {
		bool has_layer = false, has_version = false;

		vector_for_each(root, &listed) {
			has_layer |= root->layer == shelf->roots.at[i].layer;
			has_version |= is_same(*root, shelf->roots.at[i]);
		}
		if (has_layer && !has_version)
			drop(shelf, i);
	}
	vector_free(&listed);
}
