#include "store/draft.h"

#include <sodium.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "geo/shape.h"
#include "store/database.h"
#include "store/keyfile.h"
#include "tree/build.h"
#include "tree/feature.h"

struct draft {
	struct database database;
	struct signing_key key;
	bool made_store, made_key, committed;
	sqlite3_stmt *insert_object, *insert_name;

	/* The layer being written */
	int64_t layer;
	struct head head;
	struct tree_builder builder;
	struct rect extent;
	VECTOR(struct entry) features;
};

/* A key file that is already there is kept, so that gateways can go on trusting it. */
static bool initialise(struct draft *draft, struct fault *fault)
{
	char *path = database_key_path(&draft->database);
	struct public_key public_key;
	bool keyed;

	if (!path)
		return fail(fault, "out of memory");
	if (access(path, F_OK)) {
		randombytes_buf(draft->key.bytes, sizeof(draft->key.bytes));
		keyed = draft->made_key = keyfile_create(draft->key.bytes, path, fault);
	} else {
		keyed = keyfile_read(draft->key.bytes, path, fault);
	}
	free(path);
	public_key = public_key_of(&draft->key);
	return keyed && database_create_schema(&draft->database, &public_key, fault);
}

static bool begin(struct draft *draft, const char *path, struct fault *fault)
{
	struct database *database = &draft->database;
	bool absent = access(path, F_OK), blank;

	if (!database_open(database, path, true, fault))
		return false;
	draft->made_store = absent;
	if (!database_run(database,
	                  "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
	                  "PRAGMA cache_size = -262144; BEGIN IMMEDIATE",
	                  fault)) {
		draft->made_store &= sqlite3_errcode(database->sql) != SQLITE_BUSY;
		return false;
	}
	/* Another import may have made the store while this one waited for the lock. */
	blank = database_is_blank(database);
	draft->made_store &= blank;
	return (blank ? initialise(draft, fault)
	              : database_signing_key(database, &draft->key, fault)) &&
	       database_prepare(database, &draft->insert_object,
	                        "INSERT INTO objects VALUES (?, ?)", fault) &&
	       database_prepare(database, &draft->insert_name,
	                        "INSERT INTO features VALUES (?, ?, ?)", fault);
}

struct draft *draft_open(const char *path, struct fault *fault)
{
	struct draft *draft = calloc(1, sizeof(*draft));

	if (!draft) {
		fault_set(fault, "out of memory");
		return NULL;
	}
	if (begin(draft, path, fault))
		return draft;
	draft_close(draft);
	return NULL;
}

static bool insert_object(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	struct draft *draft = container_of(builder, struct draft, builder);

	sqlite3_bind_int64(draft->insert_object, 1, object_row(draft->layer, id));
	statement_bind(draft->insert_object, 2, body);
	return !statement_run(draft->insert_object);
}

static bool find_layer(struct draft *draft, const char *name, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool found;

	if (!database_prepare(&draft->database, &statement,
	                      "INSERT INTO layers (name, next_id) VALUES (?, 1)"
	                      " ON CONFLICT (name) DO UPDATE SET next_id = next_id"
	                      " RETURNING layer, next_id,"
	                      " (SELECT max(version) FROM heads WHERE heads.layer = layers.layer)",
	                      fault))
		return false;
	sqlite3_bind_text(statement, 1, name, -1, SQLITE_STATIC);
	found = sqlite3_step(statement) == SQLITE_ROW || database_fail(&draft->database, fault);
	draft->layer = sqlite3_column_int64(statement, 0);
	draft->builder.next_id = (uint32_t)sqlite3_column_int64(statement, 1);
	draft->head.version = (uint64_t)sqlite3_column_int64(statement, 2) + 1;
	sqlite3_finalize(statement);
	return found;
}

bool draft_begin_layer(struct draft *draft, const char *name, struct fault *fault)
{
	char sql[64];

	if (!layer_name_valid(bytes_of(name)))
		return fail(fault,
		            "layer name '%s': it must be 1 to %d bytes of UTF-8, with no slash or "
		            "control character (--layer)",
		            name, LAYER_NAME_MAX_BYTES);
	draft->head = (struct head){ 0 };
	snprintf(draft->head.name, sizeof(draft->head.name), "%s", name);
	draft->builder = (struct tree_builder){ .emit = insert_object, .fanout = NODE_MAX_ENTRIES };
	draft->extent = RECT_EMPTY;
	draft->features.count = 0;
	if (!find_layer(draft, name, fault))
		return false;
	if (draft->layer > MAX_LAYERS)
		return fail(fault, "%s: a store holds at most %d layers", draft->database.path,
		            MAX_LAYERS);
	snprintf(sql, sizeof(sql), "DELETE FROM features WHERE layer = %lld",
	         (long long)draft->layer);
	return database_run(&draft->database, sql, fault);
}

static bool check_feature(struct draft *draft, struct bytes feature, struct entry *entry,
                          struct fault *fault)
{
	struct bytes id = feature_id(feature);
	int shown = (int)MIN(id.size, 80);

	if (id.size > FEATURE_ID_MAX_BYTES)
		return fail(fault, "feature %.*s...: its id is longer than %d bytes (--id)", shown,
		            id.data, FEATURE_ID_MAX_BYTES);
	if (feature.size > FEATURE_MAX_BYTES)
		return fail(
			fault,
			"feature %.*s: %zu bytes of GeoJSON, above the limit of %d; simplify or "
			"split it",
			shown, id.data, feature.size, FEATURE_MAX_BYTES);
	if (draft->builder.next_id == UINT32_MAX)
		return fail(fault,
		            "layer '%s' has used all its serial ids; use a new name (--layer)",
		            draft->head.name);
	return feature_entry(entry, draft->builder.next_id, feature) ||
	       fail(fault, "feature %.*s: its geometry is malformed or out of range", shown,
	            id.data);
}

enum draft_added draft_add(struct draft *draft, struct bytes feature, uint32_t *id,
                           struct fault *fault)
{
	struct rect bounds;
	struct entry entry;
	int code;

	if (!check_feature(draft, feature, &entry, fault))
		return DRAFT_FAILED;
	sqlite3_bind_int64(draft->insert_name, 1, draft->layer);
	statement_bind(draft->insert_name, 2, feature_id(feature));
	sqlite3_bind_int64(draft->insert_name, 3, entry.id);
	code = statement_run(draft->insert_name);
	if (code == SQLITE_CONSTRAINT)
		return DRAFT_REPEATED_ID;
	if (code || !insert_object(&draft->builder, entry.id, feature)) {
		database_explain(&draft->database, fault);
		return DRAFT_FAILED;
	}
	if (!vector_push(&draft->features, entry)) {
		fault_set(fault, "out of memory");
		return DRAFT_FAILED;
	}
	shape_bounds(feature_geometry(feature), &bounds);
	draft->extent = rect_union(draft->extent, bounds);
	*id = draft->builder.next_id++;
	return DRAFT_ADDED;
}

static bool insert_head(struct draft *draft, struct bytes description, struct fault *fault)
{
	struct buffer head = { 0 };
	sqlite3_stmt *statement;
	bool inserted;
	char sql[96];

	if (!database_prepare(&draft->database, &statement, "INSERT INTO heads VALUES (?, ?, ?, ?)",
	                      fault))
		return false;
	draft->head.description = hash_object(DOMAIN_DESCRIPTION, 0, description);
	head_sign(&head, &draft->head, &draft->key);
	sqlite3_bind_int64(statement, 1, draft->layer);
	sqlite3_bind_int64(statement, 2, (int64_t)draft->head.version);
	statement_bind(statement, 3, buffer_bytes(&head));
	statement_bind(statement, 4, description);
	inserted = head.failed
	                   ? fail(fault, "out of memory")
	                   : !statement_run(statement) || database_fail(&draft->database, fault);
	sqlite3_finalize(statement);
	buffer_free(&head);
	snprintf(sql, sizeof(sql), "UPDATE layers SET next_id = %u WHERE layer = %lld",
	         draft->builder.next_id, (long long)draft->layer);
	return inserted && database_run(&draft->database, sql, fault);
}

bool draft_end_layer(struct draft *draft, struct description *description, uint32_t ttl_s,
                     uint64_t *version, struct fault *fault)
{
	struct buffer encoded = { 0 };
	struct description checked;
	bool ended;

	if (!tree_build(&draft->builder, draft->features.at, draft->features.count))
		return sqlite3_errcode(draft->database.sql)
		               ? database_fail(&draft->database, fault)
		               : fail(fault, "out of memory or of serial ids");
	draft->head.root = draft->builder.root;
	draft->head.root_level = draft->builder.root_level;
	draft->head.issued_s = (uint64_t)time(NULL);
	draft->head.ttl_s = ttl_s;
	*version = draft->head.version;
	description->count = draft->features.count;
	description->extent = draft->extent;
	description_encode(&encoded, description);
	if (!encoded.failed && description_decode(&checked, buffer_bytes(&encoded))) {
		description_free(&checked);
		ended = insert_head(draft, buffer_bytes(&encoded), fault);
	} else {
		ended = fail(fault,
		             "layer '%s': more than %d fields, or over %d bytes of their names",
		             draft->head.name, DESCRIPTION_MAX_FIELDS, DESCRIPTION_MAX_BYTES);
	}
	buffer_free(&encoded);
	return ended;
}

bool draft_commit(struct draft *draft, struct fault *fault)
{
	draft->committed = database_run(&draft->database, "COMMIT", fault);
	return draft->committed;
}

void draft_close(struct draft *draft)
{
	char *key_path;

	if (!draft)
		return;
	sqlite3_finalize(draft->insert_object);
	sqlite3_finalize(draft->insert_name);
	key_path =
		draft->made_key && !draft->committed ? database_key_path(&draft->database) : NULL;
	if (key_path)
		unlink(key_path);
	free(key_path);
	sqlite3_close(draft->database.sql);
	draft->database.sql = NULL;
	if (draft->made_store && !draft->committed)
		unlink(draft->database.path);
	database_close(&draft->database);
	sodium_memzero(&draft->key, sizeof(draft->key));
	vector_free(&draft->features);
	free(draft);
}
