#include "store/revision.h"

#include <stdio.h>

#include "geo/shape.h"
#include "tree/feature.h"

static const char *const statement_texts[REVISION_STATEMENTS] = {
	[INSERT_OBJECT] = "INSERT INTO objects VALUES (?, ?)",
	[LOAD_OBJECT] = "SELECT body FROM objects WHERE object = ?",
	[RETIRE_OBJECT] = "INSERT INTO retired VALUES (?, ?, ?)",
	[FIND_NAME] = "SELECT id FROM features WHERE layer = ? AND name = ?",
	[SET_NAME] = "INSERT OR REPLACE INTO features VALUES (?, ?, ?)",
	[DROP_NAME] = "DELETE FROM features WHERE layer = ? AND name = ?",
};

static struct revision *revision_of(struct tree_updater *updater)
{
	return container_of(updater, struct revision, updater);
}

static bool insert_object(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	struct revision *revision =
		revision_of(container_of(builder, struct tree_updater, builder));
	sqlite3_stmt *statement = revision->statements[INSERT_OBJECT];

	sqlite3_bind_int64(statement, 1, object_row(revision->layer, id));
	statement_bind(statement, 2, body);
	return !statement_run(statement);
}

struct bytes revision_load(struct revision *revision, uint32_t id)
{
	sqlite3_stmt *statement = revision->statements[LOAD_OBJECT];

	sqlite3_reset(statement);
	sqlite3_bind_int64(statement, 1, object_row(revision->layer, id));
	return sqlite3_step(statement) == SQLITE_ROW ? statement_column(statement, 0) : LITERAL("");
}

static bool load_node(struct tree_updater *updater, uint32_t id, struct node *node)
{
	return node_decode(node, revision_load(revision_of(updater), id));
}

static bool retire(struct tree_updater *updater, uint32_t id)
{
	struct revision *revision = revision_of(updater);
	sqlite3_stmt *statement = revision->statements[RETIRE_OBJECT];

	sqlite3_bind_int64(statement, 1, revision->layer);
	sqlite3_bind_int64(statement, 2, (int64_t)revision->head.version);
	sqlite3_bind_int64(statement, 3, id);
	return !statement_run(statement);
}

static bool explain(struct revision *revision, struct fault *fault)
{
	int code = sqlite3_errcode(revision->database->sql);

	if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE)
		return database_fail(revision->database, fault);
	return fail(fault, "%s: layer '%s' is damaged, or memory or serial ids have run out",
	            revision->database->path, revision->head.name);
}

static bool find_layer(struct revision *revision, const char *name, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool found;

	if (!database_prepare(revision->database, &statement,
	                      "INSERT INTO layers (name, next_id, churn) VALUES (?, 1, 0)"
	                      " ON CONFLICT (name) DO UPDATE SET next_id = next_id"
	                      " RETURNING layer, next_id, churn",
	                      fault))
		return false;
	sqlite3_bind_text(statement, 1, name, -1, SQLITE_STATIC);
	found = sqlite3_step(statement) == SQLITE_ROW || explain(revision, fault);
	revision->layer = sqlite3_column_int64(statement, 0);
	revision->first_new_id = (uint32_t)sqlite3_column_int64(statement, 1);
	revision->churn = (uint64_t)sqlite3_column_int64(statement, 2);
	sqlite3_finalize(statement);
	return found;
}

static bool find_head(struct revision *revision, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool found;
	int code;

	if (!database_prepare(
		    revision->database, &statement,
		    "SELECT head, description FROM heads WHERE layer = ? ORDER BY version DESC",
		    fault))
		return false;
	sqlite3_bind_int64(statement, 1, revision->layer);
	code = sqlite3_step(statement);
	put_bytes(&revision->signed_head, statement_column(statement, 0));
	put_bytes(&revision->description, statement_column(statement, 1));
	found = code == SQLITE_DONE ||
	        head_open(&revision->head, buffer_bytes(&revision->signed_head)) ||
	        explain(revision, fault);
	sqlite3_finalize(statement);
	return found;
}

bool revision_begin(struct revision *revision, struct database *database, const char *name,
                    struct fault *fault)
{
	*revision = (struct revision){ .database = database,
		                       .extent = RECT_EMPTY,
		                       .head.root.box = BOX_EMPTY };
	snprintf(revision->head.name, sizeof(revision->head.name), "%s", name);
	for (size_t i = 0; i < REVISION_STATEMENTS; i++)
		if (!database_prepare(database, &revision->statements[i], statement_texts[i],
		                      fault))
			return false;
	if (!find_layer(revision, name, fault) || !find_head(revision, fault))
		return false;
	if (revision->layer > MAX_LAYERS)
		return fail(fault, "%s: a store holds at most %d layers", database->path,
		            MAX_LAYERS);
	revision->head.version++;
	revision->updater =
		(struct tree_updater){ { insert_object, revision->first_new_id, NODE_MAX_ENTRIES,
		                         revision->head.root, revision->head.root_level },
		                       load_node,
		                       retire };
	revision->kept = calloc((size_t)revision->first_new_id / 8 + 1, 1);
	return revision->kept || fail(fault, "out of memory");
}

static bool is_current(const struct revision *revision, uint32_t id)
{
	return id >= revision->first_new_id || revision->kept[id / 8] & BIT(id % 8);
}

uint32_t revision_find(struct revision *revision, struct bytes name)
{
	sqlite3_stmt *statement = revision->statements[FIND_NAME];
	uint32_t id = 0;

	sqlite3_bind_int64(statement, 1, revision->layer);
	statement_bind(statement, 2, name);
	if (sqlite3_step(statement) == SQLITE_ROW)
		id = (uint32_t)sqlite3_column_int64(statement, 0);
	sqlite3_reset(statement);
	return id;
}

static bool remove_feature(struct revision *revision, uint32_t id)
{
	struct rect bounds;

	return shape_bounds(feature_geometry(revision_load(revision, id)), &bounds) &&
	       vector_push(&revision->removed, (struct entry){ box_around(bounds), id }) &&
	       retire(&revision->updater, id);
}

static bool insert_feature(struct revision *revision, struct bytes feature, uint32_t *id)
{
	struct tree_builder *builder = &revision->updater.builder;
	sqlite3_stmt *statement = revision->statements[SET_NAME];
	struct entry entry;

	*id = builder->next_id;
	sqlite3_bind_int64(statement, 1, revision->layer);
	statement_bind(statement, 2, feature_id(feature));
	sqlite3_bind_int64(statement, 3, *id);
	return builder->next_id++ < UINT32_MAX && feature_entry(&entry, *id, feature) &&
	       vector_push(&revision->added, entry) && !statement_run(statement) &&
	       insert_object(builder, *id, feature);
}

enum {
	FIRST_IDS_MAX = 10
};

static void note_id(struct first_ids *ids, struct bytes id)
{
	if (ids->count == FIRST_IDS_MAX || ids->size + id.size + 2 > sizeof(ids->text))
		return;
	if (ids->count++) {
		ids->text[ids->size++] = ',';
		ids->text[ids->size++] = ' ';
	}
	memcpy(ids->text + ids->size, id.data, id.size);
	ids->size += id.size;
}

enum draft_added revision_add(struct revision *revision, struct bytes feature, uint32_t *id,
                              struct fault *fault)
{
	uint32_t old_id = revision_find(revision, feature_id(feature));
	struct rect bounds;

	if (old_id && is_current(revision, old_id))
		return DRAFT_REPEATED_ID;
	if (!shape_bounds(feature_geometry(feature), &bounds)) {
		fault_set(fault, "its geometry is malformed or out of range");
		return DRAFT_FAILED;
	}
	revision->extent = rect_union(revision->extent, bounds);
	if (old_id && bytes_equal(revision_load(revision, old_id), feature)) {
		revision->kept[old_id / 8] |= (uint8_t)BIT(old_id % 8);
		revision->changes.unchanged++;
		*id = old_id;
		return DRAFT_ADDED;
	}
	++*(old_id ? &revision->changes.changed : &revision->changes.added);
	note_id(old_id ? &revision->changes.changed_ids : &revision->changes.added_ids,
	        feature_id(feature));
	if ((!old_id || remove_feature(revision, old_id)) && insert_feature(revision, feature, id))
		return DRAFT_ADDED;
	explain(revision, fault);
	return DRAFT_FAILED;
}

bool revision_remove(struct revision *revision, struct bytes name, struct fault *fault)
{
	sqlite3_stmt *statement = revision->statements[DROP_NAME];

	sqlite3_bind_int64(statement, 1, revision->layer);
	statement_bind(statement, 2, name);
	revision->changes.removed++;
	return (remove_feature(revision, revision_find(revision, name)) &&
	        !statement_run(statement)) ||
	       explain(revision, fault);
}

bool revision_renumber(struct revision *revision, uint32_t last_kept, struct fault *fault)
{
	VECTOR(uint32_t) ids = { 0 };
	struct buffer text = { 0 };
	sqlite3_stmt *statement;
	bool going = true;
	int code;

	if (!database_prepare(revision->database, &statement,
	                      "SELECT id FROM features WHERE layer = ? AND id > ?", fault))
		return false;
	sqlite3_bind_int64(statement, 1, revision->layer);
	sqlite3_bind_int64(statement, 2, last_kept);
	while ((code = sqlite3_step(statement)) == SQLITE_ROW)
		going &= vector_push(&ids, (uint32_t)sqlite3_column_int64(statement, 0));
	sqlite3_finalize(statement);
	vector_for_each(id, &ids) {
		buffer_clear(&text);
		put_bytes(&text, revision_load(revision, *id));
		going = going && remove_feature(revision, *id) &&
		        insert_feature(revision, buffer_bytes(&text), id);
	}
	vector_free(&ids);
	buffer_free(&text);
	return (going && code == SQLITE_DONE) || explain(revision, fault);
}

static void sql_is_current(sqlite3_context *context, int count, sqlite3_value **values)
{
	sqlite3_result_int(context, is_current(sqlite3_user_data(context),
	                                       (uint32_t)sqlite3_value_int64(values[0])));
}

bool revision_remove_the_rest(struct revision *revision, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool removed = true;
	int code;

	if (!revision->head.root.id)
		return true;
	sqlite3_create_function(revision->database->sql, "is_current", 1,
	                        SQLITE_UTF8 | SQLITE_DIRECTONLY, revision, sql_is_current, NULL,
	                        NULL);
	if (!database_prepare(revision->database, &statement,
	                      "DELETE FROM features WHERE layer = ? AND NOT is_current(id) "
	                      "RETURNING id, name",
	                      fault))
		return false;
	sqlite3_bind_int64(statement, 1, revision->layer);
	while ((code = sqlite3_step(statement)) == SQLITE_ROW && removed) {
		removed = remove_feature(revision, (uint32_t)sqlite3_column_int64(statement, 0));
		revision->changes.removed++;
		note_id(&revision->changes.removed_ids, statement_column(statement, 1));
	}
	removed = (removed && code == SQLITE_DONE) || explain(revision, fault);
	sqlite3_finalize(statement);
	return removed;
}

bool revision_grow_tree(struct revision *revision, uint64_t features, bool repack,
                        struct fault *fault)
{
	const struct draft_changes *changes = &revision->changes;
	bool worn;

	sqlite3_reset(revision->statements[LOAD_OBJECT]);
	if (!repack && !revision->added.count && !revision->removed.count)
		return true;
	revision->churn += changes->added + changes->changed + changes->removed;
	worn = repack || tree_is_worn(revision->churn, features);
	if (!(worn ? tree_repack : tree_update)(&revision->updater, revision->removed.at,
	                                        revision->removed.count, revision->added.at,
	                                        revision->added.count))
		return explain(revision, fault);
	sqlite3_reset(revision->statements[LOAD_OBJECT]);
	revision->churn = worn ? 0 : revision->churn;
	revision->head.root = revision->updater.builder.root;
	revision->head.root_level = revision->updater.builder.root_level;
	return true;
}

void revision_free(struct revision *revision)
{
	for (size_t i = 0; i < REVISION_STATEMENTS; i++)
		sqlite3_finalize(revision->statements[i]);
	vector_free(&revision->added);
	vector_free(&revision->removed);
	buffer_free(&revision->signed_head);
	buffer_free(&revision->description);
	free(revision->kept);
	vector_for_each(held, &revision->held) {
		buffer_free(&(*held)->id);
		buffer_free(&(*held)->row);
		free(*held);
	}
	vector_free(&revision->held);
	table_free(&revision->held_by_id);
	*revision = (struct revision){ 0 };
}
