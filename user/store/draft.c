#include "store/draft.h"

#include <sodium.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/keyfile.h"
#include "store/layer_admin.h"
#include "store/revision.h"
#include "tree/feature.h"

#define BEGIN_WRITING                                                                              \
	"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"                                    \
	"PRAGMA cache_size = -262144; BEGIN IMMEDIATE"

enum {
	/* SQLite lets a log reach 4 MiB and then reuses it, which suits an origin's many small
	 * writes. */
	ORIGIN_LOG_BYTES = 8 * MIB,
	COMMAND_LOG_BYTES = 256 * KIB,
	LOG_WAIT_MS = 100,
	LOG_TRIES = 100,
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
	if (!database_run(database, BEGIN_WRITING, fault)) {
		draft->made_store &= sqlite3_errcode(database->sql) != SQLITE_BUSY;
		return false;
	}
	draft->log_fate = LOG_EMPTIED;
	/* Another import may have made the store while this one waited for the lock. */
	blank = database_is_blank(database);
	draft->made_store &= blank;
	return (blank ? initialise(draft, fault)
	              : database_signing_key(database, &draft->key, fault)) &&
	       database_migrate(database, fault);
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

struct draft *draft_open_dry(const char *path, struct fault *fault)
{
	struct draft *draft;
	struct stat about;
	bool opened;

	if (stat(path, &about) || !about.st_size) {
		draft = draft_open_in_memory(&(struct signing_key){ 0 }, fault);
		opened = draft && database_run(&draft->database, "BEGIN", fault);
	} else {
		/* Changed pages stay in memory, however many they are. */
		draft = calloc(1, sizeof(*draft));
		opened = (draft || fail(fault, "out of memory")) &&
		         database_open(&draft->database, path, false, fault) &&
		         database_run(&draft->database,
		                      "PRAGMA cache_size = -262144; PRAGMA cache_spill = OFF; "
		                      "BEGIN IMMEDIATE",
		                      fault) &&
		         database_signing_key(&draft->database, &draft->key, fault) &&
		         database_migrate(&draft->database, fault);
	}
	if (opened)
		return draft;
	draft_close(draft);
	return NULL;
}

struct draft *draft_open_at_once(const char *path, bool *busy, struct fault *fault)
{
	struct draft *draft = calloc(1, sizeof(*draft));
	bool opened = draft ? database_open(&draft->database, path, false, fault)
	                    : fail(fault, "out of memory");

	if (opened)
		sqlite3_busy_timeout(draft->database.sql, 0);
	*busy = opened && !database_run(&draft->database, BEGIN_WRITING, fault);
	opened = opened && !*busy && database_signing_key(&draft->database, &draft->key, fault) &&
	         database_migrate(&draft->database, fault);
	*busy = *busy && sqlite3_errcode(draft->database.sql) == SQLITE_BUSY;
	if (opened) {
		draft->log_fate = LOG_EMPTIED_IF_FREE;
		return draft;
	}
	draft_close(draft);
	return NULL;
}

struct draft *draft_open_in_memory(const struct signing_key *key, struct fault *fault)
{
	struct draft *draft = calloc(1, sizeof(*draft));
	struct public_key public_key = public_key_of(key);

	if (draft)
		*draft = (struct draft){ .database.path = strdup("memory"), .key = *key };
	if (!draft || !draft->database.path || sqlite3_open(":memory:", &draft->database.sql))
		fault_set(fault, "out of memory");
	else if (database_create_schema(&draft->database, &public_key, fault) &&
	         database_migrate(&draft->database, fault))
		return draft;
	draft_close(draft);
	return NULL;
}

bool draft_resume(struct draft *draft, uint64_t unix_us, struct fault *fault)
{
	struct database *database = &draft->database;

	revision_free(&draft->revision);
	database->simulated_us = MAX(unix_us, 1);
	return database_run(database,
	                    sqlite3_get_autocommit(database->sql) ? "BEGIN" : "ROLLBACK; BEGIN",
	                    fault);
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

static enum draft_added add_or_hold(struct revision *revision, struct bytes feature, uint32_t *id,
                                    struct fault *fault)
{
	struct held *held =
		revision->held_by_id.count
			? table_get(&revision->held_by_id, feature_fingerprint(feature_id(feature)))
			: NULL;

	if (!held)
		return revision_add(revision, feature, id, fault);
	if (held->row.size)
		return DRAFT_REPEATED_ID;
	put_bytes(&held->row, feature);
	return DRAFT_HELD;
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
		return add_or_hold(&draft->revision, feature, id, fault);
	return DRAFT_FAILED;
}

/* Whether it differs from the last in what does not follow from the features. */
static bool declares_otherwise(const struct draft *draft, const struct description *description)
{
	struct description last;
	bool differs;

	if (!description_decode(&last, buffer_bytes(&draft->revision.description)))
		return false;
	differs = !bytes_equal(last.time_field, description->time_field) ||
	          !bytes_equal(last.tile_set, description->tile_set);
	description_free(&last);
	return differs;
}

bool draft_end_layer(struct draft *draft, struct description *description,
                     const struct draft_terms *terms, struct draft_changes *changes,
                     struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct head *head = &revision->head;

	if (!revision_remove_the_rest(revision, fault))
		return false;
	*changes = revision->changes;
	description->count = changes->added + changes->changed + changes->unchanged;
	description->extent = revision->extent;
	if (!revision_grow_tree(revision, description->count, false, fault))
		return false;
	changes->published = head->version == 1 || draft_follows_drop(draft) || changes->added ||
	                     changes->changed || changes->removed ||
	                     declares_otherwise(draft, description) ||
	                     (!terms->keeps_ttl && terms->ttl_s != head->ttl_s);
	changes->version = head->version - !changes->published;
	if (!terms->keeps_ttl)
		head->ttl_s = terms->ttl_s;
	return !changes->published ||
	       revision_publish(revision, description, &draft->key, terms->grace_s, fault);
}

bool draft_commit(struct draft *draft, struct fault *fault)
{
	draft->committed = database_run(&draft->database, "COMMIT", fault);
	return draft->committed;
}

/*
 * SQLite removes the log only when the last connection closes, so beside an origin it would stay as
 * large as the largest import. Emptying it must wait for readers, and keeps writers out meanwhile,
 * so each try is short. If all fail, the next draft tries again.
 */
static void empty_log(struct draft *draft)
{
	bool waits = draft->log_fate == LOG_EMPTIED;
	sqlite3 *sql = draft->database.sql;
	struct stat about;

	if (stat(sqlite3_filename_wal(sqlite3_db_filename(sql, "main")), &about) ||
	    about.st_size <= (waits ? COMMAND_LOG_BYTES : ORIGIN_LOG_BYTES))
		return;
	if (!sqlite3_get_autocommit(sql))
		sqlite3_exec(sql, "ROLLBACK", NULL, NULL, NULL);
	sqlite3_busy_timeout(sql, waits ? LOG_WAIT_MS : 0);
	for (int tries = waits ? LOG_TRIES : 1;
	     sqlite3_wal_checkpoint_v2(sql, "main", SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL) ==
	             SQLITE_BUSY &&
	     --tries;)
		sqlite3_sleep(LOG_WAIT_MS);
}

void draft_close(struct draft *draft)
{
	char *key_path;

	if (!draft)
		return;
	revision_free(&draft->revision);
	if (draft->log_fate != LOG_LEFT)
		empty_log(draft);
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
