#include "store/versions.h"

#include "geo/shape.h"
#include "store/store_internal.h"
#include "tree/feature.h"

enum {
	/* Reading more replaced objects than this would take many slices of time. */
	MAX_RETIRED_READ = 8192
};

static void run_plain(struct store *store, const char *sql)
{
	queries_run(&store->queries, sql, NULL, 0);
}

static void close_object(struct store *store)
{
	sqlite3_blob_close(store->object);
	store->object = NULL;
}

/* A failure is forgotten here, since the next reading may well succeed. */
static void reset_statements(struct store *store)
{
	close_object(store);
	vector_for_each(prepared, &store->queries.prepared)
		sqlite3_reset(prepared->statement);
	store->queries.failed = false;
}

void store_enlarge_cache(struct store *store)
{
	sqlite3_exec(store->database->sql, "PRAGMA cache_size = -16384", NULL, NULL, NULL);
}

void store_begin_reading(struct store *store)
{
	store->queries.database = store->database;
	run_plain(store, "BEGIN");
}

void store_end_reading(struct store *store)
{
	reset_statements(store);
	if (!sqlite3_get_autocommit(store->database->sql))
		run_plain(store, "ROLLBACK");
	store->queries.failed = false;
}

/* Moving a handle from row to row takes far less than running a statement for each. */
static struct bytes load(struct object_source *objects, uint32_t id)
{
	struct stored_version *version = container_of(objects, struct stored_version, objects);
	int64_t row = object_row(version->layer_row, id);
	struct store *store = version->store;
	uint8_t *room;
	int size;

	if (store->object ? sqlite3_blob_reopen(store->object, row)
	                  : sqlite3_blob_open(store->database->sql, "main", "objects", "body", row,
	                                      0, &store->object)) {
		close_object(store);
		return LITERAL("");
	}
	size = sqlite3_blob_bytes(store->object);
	buffer_clear(&store->body);
	room = buffer_room(&store->body, (size_t)size);
	if (!room || sqlite3_blob_read(store->object, room, size, 0))
		return LITERAL("");
	return BYTES(room, (size_t)size);
}

static int64_t find_layer(struct store *store, uint32_t tag)
{
	struct queries *queries = &store->queries;

	if (tag && store_layer_row(store, tag))
		return store_layer_row(store, tag);
	for (sqlite3_stmt *row =
	             query(queries, "SELECT layer, name FROM layers WHERE layer BETWEEN 1 AND ?",
	                   INTEGER(MAX_LAYERS));
	     row; row = query_next(queries, row)) {
		const char *name = (const char *)sqlite3_column_text(row, 1);

		store->tags[sqlite3_column_int(row, 0)] = layer_tag(&store->key, name ? name : "");
	}
	return tag ? store_layer_row(store, tag) : 0;
}

/* Checking a signature takes longer than most questions, so the last head is remembered. */
static bool open_head(struct store *store, struct bytes signed_head, struct stored_version *version)
{
	version->signed_head_hash = hash_object(DOMAIN_LAYER, 0, signed_head);
	if (hash_equal(&version->signed_head_hash, &store->last_head_hash))
		version->head = store->last_head;
	else if (!head_open(&version->head, signed_head))
		return false;
	store->last_head = version->head;
	store->last_head_hash = version->signed_head_hash;
	return true;
}

bool store_read_version(struct store *store, uint32_t layer_tag, uint64_t number,
                        struct stored_version *version)
{
	sqlite3_stmt *row;

	*version = (struct stored_version){ { load }, store, find_layer(store, layer_tag) };
	row = query(
		&store->queries,
		"SELECT head, description FROM heads WHERE layer = ? AND version BETWEEN ? AND ?"
		" ORDER BY version DESC LIMIT 1",
		INTEGER(version->layer_row), INTEGER(number), INTEGER(number ? number : INT64_MAX));
	if (!row || !open_head(store, statement_column(row, 0), version))
		return false;
	put_bytes(&version->encoded_description, statement_column(row, 1));
	if (!version->encoded_description.failed &&
	    description_decode(&version->description, buffer_bytes(&version->encoded_description)))
		return true;
	version->description = (struct description){ 0 };
	return false;
}

void stored_version_free(struct stored_version *version)
{
	description_free(&version->description);
	buffer_free(&version->encoded_description);
	*version = (struct stored_version){ 0 };
}

bool candidate_of(struct candidate *candidate, uint32_t id, struct bytes feature)
{
	struct rect bounds;

	if (!shape_bounds(feature_geometry(feature), &bounds))
		return false;
	*candidate = (struct candidate){ box_around(bounds), id };
	return true;
}

static bool add_if_named(struct stored_version *version, uint32_t id, struct bytes name,
                         struct candidates *candidates)
{
	struct bytes body = load(&version->objects, id);
	struct candidate candidate;

	if (!feature_id_matches(feature_id(body), name))
		return body.size;
	return candidate_of(&candidate, id, body) && vector_push(candidates, candidate);
}

/* A feature of the version is either in the latest too, or has been retired since. */
bool stored_version_find(struct stored_version *version, struct bytes name,
                         struct candidates *candidates)
{
	struct bytes unquoted = name.size > 2 ? BYTES(name.data + 1, name.size - 2) : name;
	struct queries *queries = &version->store->queries;
	sqlite3_stmt *row =
		query(queries,
	              "SELECT id FROM features WHERE layer = ?1 AND name = ?2 UNION ALL"
	              " SELECT id FROM features WHERE layer = ?1 AND name = ?3 UNION ALL"
	              " SELECT id FROM retired WHERE layer = ?1 AND version > ?4",
	              INTEGER(version->layer_row), BLOB(name), BLOB(unquoted),
	              INTEGER(version->head.version));

	for (unsigned count = 0; row; row = query_next(queries, row))
		if (++count > MAX_RETIRED_READ ||
		    !add_if_named(version, (uint32_t)sqlite3_column_int64(row, 0), name,
		                  candidates))
			return false;
	return !queries->failed;
}

bool stored_history_has(struct stored_version *any, uint64_t number,
                        const struct hash *signed_head_hash)
{
	struct hash hash = any->signed_head_hash;

	if (number != any->head.version) {
		sqlite3_stmt *row = query(&any->store->queries,
		                          "SELECT head FROM heads WHERE layer = ? AND version = ?",
		                          INTEGER(any->layer_row), INTEGER(number));

		if (!row)
			return false;
		hash = hash_object(DOMAIN_LAYER, 0, statement_column(row, 0));
	}
	return hash_equal(&hash, signed_head_hash);
}

uint32_t stored_history_last_id(struct stored_version *any)
{
	sqlite3_stmt *row =
		query(&any->store->queries, "SELECT next_id - 1 FROM layers WHERE layer = ?",
	              INTEGER(any->layer_row));

	return row ? (uint32_t)sqlite3_column_int64(row, 0) : 0;
}

uint64_t stored_history_count(struct stored_version *any, uint32_t last_id)
{
	sqlite3_stmt *row = query(&any->store->queries,
	                          "SELECT count(*) FROM objects WHERE object BETWEEN ? AND ?",
	                          INTEGER(object_row(any->layer_row, 0)),
	                          INTEGER(object_row(any->layer_row, last_id)));

	return row ? (uint64_t)sqlite3_column_int64(row, 0) : 0;
}

bool stored_history_visit(struct stored_version *any, uint32_t *done, uint32_t last_id,
                          bool (*visit)(void *context, uint32_t id, struct bytes body),
                          void *context)
{
	struct queries *queries = &any->store->queries;

	for (sqlite3_stmt *row = query(
		     queries, "SELECT object, body FROM objects WHERE object > ? AND object <= ?",
		     INTEGER(object_row(any->layer_row, *done)),
		     INTEGER(object_row(any->layer_row, last_id)));
	     row; row = query_next(queries, row)) {
		*done = (uint32_t)sqlite3_column_int64(row, 0);
		if (!visit(context, *done, statement_column(row, 1)))
			return true;
	}
	*done = last_id;
	return !queries->failed;
}
