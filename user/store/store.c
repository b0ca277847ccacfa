#include <stdlib.h>

#include "store/revision.h"
#include "store/store_internal.h"
#include "tree/feature.h"

/* With no `path`, it reads through `shared`. */
static struct store *open_on(const char *path, struct database *shared, struct fault *fault)
{
	struct store *store = calloc(1, sizeof(*store));
	struct database *database;

	if (!store) {
		fault_set(fault, "out of memory");
		return NULL;
	}
	database = store->database = path ? &store->own : shared;
	store->seen_data_version = -1;
	if ((!path || database_open(database, path, false, fault)) &&
	    database_public_key(database, &store->key, fault) &&
	    database_prepare(database, &store->load, "SELECT body FROM objects WHERE object = ?",
	                     fault) &&
	    database_prepare(database, &store->find,
	                     "SELECT id FROM features WHERE layer = ? AND name = ?", fault) &&
	    database_prepare(database, &store->retired,
	                     "SELECT id, body FROM (SELECT id FROM retired WHERE layer = ?1"
	                     " ORDER BY version DESC LIMIT 4096) JOIN objects"
	                     " ON object = (?1 << 32) + id WHERE id <= ?2",
	                     fault) &&
	    database_prepare(database, &store->data_version, "PRAGMA data_version", fault))
		return store;
	store_close(store);
	return NULL;
}

struct store *store_open(const char *path, struct fault *fault)
{
	return open_on(path, NULL, fault);
}

struct store *store_of_draft(struct draft *draft, struct fault *fault)
{
	return open_on(NULL, &draft->database, fault);
}

void store_close(struct store *store)
{
	struct fault ignored;

	if (!store)
		return;
	queries_end(&store->queries, &ignored);
	buffer_free(&store->body);
	sqlite3_finalize(store->load);
	sqlite3_finalize(store->find);
	sqlite3_finalize(store->retired);
	sqlite3_finalize(store->data_version);
	database_close(&store->own);
	free(store);
}

const struct public_key *store_public_key(const struct store *store)
{
	return &store->key;
}

bool store_signing_key(struct store *store, struct signing_key *key, struct fault *fault)
{
	return database_signing_key(store->database, key, fault);
}

bool store_roster(struct store *store, struct buffer *record, struct fault *fault)
{
	return database_roster(store->database, record, fault);
}

bool store_changed(struct store *store)
{
	int64_t before = store->seen_data_version;

	if (sqlite3_step(store->data_version) == SQLITE_ROW)
		store->seen_data_version = sqlite3_column_int64(store->data_version, 0);
	sqlite3_reset(store->data_version);
	return store->seen_data_version != before;
}

bool store_each_head(struct store *store, store_head_fn *take, void *context, struct fault *fault)
{
	sqlite3_stmt *heads;
	bool read;
	int code;

	if (!database_prepare(store->database, &heads,
	                      "SELECT layer, name, head, description FROM layers JOIN heads AS h"
	                      " USING (layer) WHERE layer BETWEEN 1 AND ? AND version IN"
	                      " (SELECT version FROM heads WHERE layer = h.layer"
	                      " ORDER BY version DESC LIMIT ?) ORDER BY layer, version",
	                      fault))
		return false;
	sqlite3_bind_int(heads, 1, MAX_LAYERS);
	sqlite3_bind_int(heads, 2, VERSIONS_KEPT);
	while ((code = sqlite3_step(heads)) == SQLITE_ROW) {
		const char *name = (const char *)sqlite3_column_text(heads, 1);

		store->tags[sqlite3_column_int(heads, 0)] =
			layer_tag(&store->key, name ? name : "");
		take(context, statement_column(heads, 2), statement_column(heads, 3));
	}
	read = code == SQLITE_DONE || database_fail(store->database, fault);
	sqlite3_finalize(heads);
	return read;
}

int64_t store_layer_row(const struct store *store, uint32_t tag)
{
	for (int64_t row = 1; row <= MAX_LAYERS; row++)
		if (store->tags[row] == tag)
			return row;
	return 0;
}

bool store_load(struct store *store, uint32_t layer_tag, uint32_t id, struct buffer *body)
{
	sqlite3_bind_int64(store->load, 1, object_row(store_layer_row(store, layer_tag), id));
	return statement_fetch(store->load, body);
}

/* The last feature of that id that was made before this root; 0 if none is found. */
static uint32_t find_retired(struct store *store, int64_t layer, uint32_t root, struct bytes name)
{
	uint32_t id = 0;

	sqlite3_bind_int64(store->retired, 1, layer);
	sqlite3_bind_int64(store->retired, 2, root);
	while (sqlite3_step(store->retired) == SQLITE_ROW)
		if (bytes_equal(feature_id(statement_column(store->retired, 1)), name))
			id = MAX(id, (uint32_t)sqlite3_column_int64(store->retired, 0));
	sqlite3_reset(store->retired);
	return id;
}

uint32_t store_find(struct store *store, uint32_t layer_tag, uint32_t root, struct bytes feature_id)
{
	uint32_t earlier;
	uint32_t id = 0;

	sqlite3_bind_int64(store->find, 1, store_layer_row(store, layer_tag));
	statement_bind(store->find, 2, feature_id);
	if (sqlite3_step(store->find) == SQLITE_ROW)
		id = (uint32_t)sqlite3_column_int64(store->find, 0);
	sqlite3_reset(store->find);
	earlier = id > root
	                  ? find_retired(store, store_layer_row(store, layer_tag), root, feature_id)
	                  : 0;
	return earlier ? earlier : id;
}
