#include "store/draft.h"

#include <sodium.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "store/keyfile.h"
#include "store/revision.h"
#include "tree/feature.h"

struct draft {
	struct database database;
	struct signing_key key;
	bool made_store, made_key, committed;
	struct revision revision;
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
	return blank ? initialise(draft, fault)
	             : database_signing_key(database, &draft->key, fault);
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

bool draft_begin_layer(struct draft *draft, const char *name, struct fault *fault)
{
	if (!layer_name_valid(bytes_of(name)))
		return fail(fault,
		            "layer name '%s': it must be 1 to %d bytes of UTF-8, with no slash or "
		            "control character (--layer)",
		            name, LAYER_NAME_MAX_BYTES);
	revision_free(&draft->revision);
	return revision_begin(&draft->revision, &draft->database, name, fault);
}

enum draft_added draft_add(struct draft *draft, struct bytes feature, uint32_t *id,
                           struct fault *fault)
{
	struct bytes name = feature_id(feature);
	int shown = (int)MIN(name.size, 80);

	if (name.size > FEATURE_ID_MAX_BYTES)
		fault_set(fault, "feature %.*s...: its id is longer than %d bytes (--id)", shown,
		          name.data, FEATURE_ID_MAX_BYTES);
	else if (feature.size > FEATURE_MAX_BYTES)
		fault_set(fault,
		          "feature %.*s: %zu bytes of GeoJSON, above the limit of %d; simplify or "
		          "split it",
		          shown, name.data, feature.size, FEATURE_MAX_BYTES);
	else
		return revision_add(&draft->revision, feature, id, fault);
	return DRAFT_FAILED;
}

static bool insert_head(struct draft *draft, struct bytes description, struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct buffer head = { 0 };
	sqlite3_stmt *statement;
	bool inserted;
	char sql[128];

	if (!database_prepare(&draft->database, &statement,
	                      "INSERT INTO heads VALUES (?, ?, ?, ?, ?)", fault))
		return false;
	revision->head.issued_s = (uint64_t)time(NULL);
	revision->head.description = hash_object(DOMAIN_DESCRIPTION, 0, description);
	head_sign(&head, &revision->head, &draft->key);
	sqlite3_bind_int64(statement, 1, revision->layer);
	sqlite3_bind_int64(statement, 2, (int64_t)revision->head.version);
	statement_bind(statement, 3, buffer_bytes(&head));
	statement_bind(statement, 4, description);
	sqlite3_bind_int64(statement, 5, (int64_t)revision->head.issued_s);
	inserted = head.failed
	                   ? fail(fault, "out of memory")
	                   : !statement_run(statement) || database_fail(&draft->database, fault);
	sqlite3_finalize(statement);
	buffer_free(&head);
	snprintf(sql, sizeof(sql),
	         "UPDATE layers SET next_id = %u, churn = %llu WHERE layer = %lld",
	         revision->updater.builder.next_id, (unsigned long long)revision->churn,
	         (long long)revision->layer);
	return inserted && database_run(&draft->database, sql, fault);
}

static bool publish(struct draft *draft, struct description *description, struct fault *fault)
{
	const struct draft_changes *changes = &draft->revision.changes;
	struct buffer encoded = { 0 };
	struct description checked;
	bool published;

	description->count = changes->added + changes->changed + changes->unchanged;
	description->extent = draft->revision.extent;
	description_encode(&encoded, description);
	if (!encoded.failed && description_decode(&checked, buffer_bytes(&encoded))) {
		description_free(&checked);
		published = insert_head(draft, buffer_bytes(&encoded), fault);
	} else {
		published = fail(
			fault, "layer '%s': more than %d fields, or over %d bytes of their names",
			draft->revision.head.name, DESCRIPTION_MAX_FIELDS, DESCRIPTION_MAX_BYTES);
	}
	buffer_free(&encoded);
	return published;
}

/*
 * Drops the versions before the newest one that is past the grace time, and what only they had.
 * The last VERSIONS_KEPT stay in any case; gateways count on that to tell a 410 from an outage.
 */
static bool collect(struct draft *draft, uint64_t version, uint32_t grace_s, struct fault *fault)
{
	long long layer = draft->revision.layer;
	char oldest[192], sql[1024];

	snprintf(oldest, sizeof(oldest),
	         "(SELECT max(version) FROM heads WHERE layer = %lld AND version <= %lld AND "
	         "issued <= %lld)",
	         layer, (long long)version - VERSIONS_KEPT + 1, (long long)time(NULL) - grace_s);
	snprintf(sql, sizeof(sql),
	         "DELETE FROM objects WHERE object IN (SELECT (layer << 32) + id FROM retired"
	         " WHERE layer = %lld AND version <= %s);"
	         "DELETE FROM retired WHERE layer = %lld AND version <= %s;"
	         "DELETE FROM heads WHERE layer = %lld AND version < %s",
	         layer, oldest, layer, oldest, layer, oldest);
	return database_run(&draft->database, sql, fault);
}

bool draft_end_layer(struct draft *draft, struct description *description,
                     const struct draft_terms *terms, struct draft_changes *changes,
                     struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct head *head = &revision->head;

	if (!revision_grow_tree(revision, fault))
		return false;
	*changes = revision->changes;
	changes->published = head->version == 1 || changes->added || changes->changed ||
	                     changes->removed || (!terms->keeps_ttl && terms->ttl_s != head->ttl_s);
	changes->version = head->version - !changes->published;
	if (!terms->keeps_ttl)
		head->ttl_s = terms->ttl_s;
	return (!changes->published || publish(draft, description, fault)) &&
	       collect(draft, changes->version, terms->grace_s, fault);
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
	revision_free(&draft->revision);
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
	free(draft);
}
