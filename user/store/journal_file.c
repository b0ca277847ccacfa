#include "store/journal_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "store/database.h"

enum {
	APPLICATION_ID = 0x43617265, /* "Care" */
	FORMAT = 1,
};

struct journal_file {
	struct database database;
	sqlite3_stmt *put, *drop;
};

/* A client waits for each commit, and a write-ahead log needs only one sync for it. */
static const char opening[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
			      "PRAGMA synchronous = FULL; PRAGMA cache_size = -256;"
			      "PRAGMA wal_autocheckpoint = 128; PRAGMA secure_delete = OFF";

static bool create(struct database *database, struct fault *fault)
{
	return database_runf(
		database, fault,
		"BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d;"
		"CREATE TABLE records (key BLOB NOT NULL UNIQUE, record BLOB NOT NULL);"
		"COMMIT",
		APPLICATION_ID, FORMAT);
}

static bool start(struct journal_file *file, struct fault *fault)
{
	struct database *database = &file->database;
	int64_t application, format;

	if (!database_open_file(database, true, fault) || !database_run(database, opening, fault) ||
	    (database_is_blank(database) && !create(database, fault)) ||
	    !database_integer(database, "PRAGMA application_id", &application, fault) ||
	    !database_integer(database, "PRAGMA user_version", &format, fault))
		return false;
	if (application != APPLICATION_ID)
		return fail(fault, "%s: not a file of Cairn's edits", database->path);
	if (format != FORMAT)
		return fail(fault, "%s: format %lld, but this Cairn reads format %d; upgrade it",
		            database->path, (long long)format, FORMAT);
	return database_prepare(
		       database, &file->put,
		       "INSERT INTO records VALUES (?, ?) ON CONFLICT DO"
		       " UPDATE SET record = excluded.record WHERE record != excluded.record",
		       fault) &&
	       database_prepare(database, &file->drop, "DELETE FROM records WHERE key = ?", fault);
}

static void stop(struct journal_file *file)
{
	sqlite3_finalize(file->put);
	sqlite3_finalize(file->drop);
	sqlite3_close(file->database.sql);
	*file = (struct journal_file){ .database.path = file->database.path };
}

/* Reads from each end, so that one bad page costs only the records on it. */
static bool each_of_kind(struct journal_file *file, int kind, const char *order,
                         journal_record_fn *take, void *context)
{
	char sql[96];
	sqlite3_stmt *each = NULL;

	snprintf(sql, sizeof(sql), "SELECT key, record FROM records NOT INDEXED ORDER BY rowid %s",
	         order);
	if (sqlite3_prepare_v2(file->database.sql, sql, -1, &each, NULL))
		return false;
	while (sqlite3_step(each) == SQLITE_ROW)
		if (statement_column(each, 0).size && statement_column(each, 0).data[0] == kind)
			take(context, statement_column(each, 0), statement_column(each, 1));
	return !sqlite3_finalize(each);
}

static bool load(struct journal_file *file, journal_record_fn *take, void *context)
{
	struct fault ignored;
	int64_t faults;
	bool is_whole =
		database_integer(
			&file->database,
			"SELECT count(*) FROM pragma_quick_check(1) WHERE quick_check != 'ok'",
			&faults, &ignored) &&
		!faults;

	for (int kind = JOURNAL_ROSTER; kind <= JOURNAL_RECEIPT; kind++) {
		if (each_of_kind(file, kind, "ASC", take, context))
			continue;
		each_of_kind(file, kind, "DESC", take, context);
		is_whole = false;
	}
	return is_whole;
}

/* It may hold the only copy of an edit, so it is kept for whoever can recover more of it. */
static bool set_aside(struct journal_file *file, struct fault *fault)
{
	static const char *const suffixes[] = { "-wal", "" };
	long long now = (long long)time(NULL);
	bool is_moved = true;

	stop(file);
	for (size_t i = 0; i < ARRAY_SIZE(suffixes) && is_moved; i++) {
		char *from = sqlite3_mprintf("%s%s", file->database.path, suffixes[i]);
		char *to =
			sqlite3_mprintf("%s.damaged-%lld%s", file->database.path, now, suffixes[i]);

		is_moved = (from && to && (!rename(from, to) || errno == ENOENT)) ||
		           fail(fault, "%s: %s", file->database.path, strerror(errno));
		sqlite3_free(from);
		sqlite3_free(to);
	}
	return is_moved && start(file, fault);
}

struct journal_file *journal_file_open(const char *directory, journal_record_fn *take,
                                       void *context, bool *was_damaged, struct fault *fault)
{
	struct journal_file *file = calloc(1, sizeof(*file));
	bool is_open;

	if (!file || asprintf(&file->database.path, "%s/edits.sqlite", directory) < 0) {
		fault_set(fault, "out of memory");
		free(file);
		return NULL;
	}
	is_open = start(file, fault);
	*was_damaged = is_open ? !load(file, take, context)
	                       : sqlite3_errcode(file->database.sql) == SQLITE_CORRUPT ||
	                                 sqlite3_errcode(file->database.sql) == SQLITE_NOTADB;
	if (*was_damaged ? set_aside(file, fault) : is_open)
		return file;
	journal_file_close(file);
	return NULL;
}

void journal_file_close(struct journal_file *file)
{
	if (!file)
		return;
	stop(file);
	database_close(&file->database);
	free(file);
}

void journal_file_run(struct journal_file *file, struct journal_job *job)
{
	struct database *database = &file->database;
	struct fault fault;
	bool is_done = database_run(database, "BEGIN", &fault);

	for (struct reader in = { buffer_bytes(&job->changes) }; is_done && in.rest.size;) {
		struct bytes key = read_blob(&in, SIZE_MAX), record = read_blob(&in, SIZE_MAX);
		sqlite3_stmt *change = record.size ? file->put : file->drop;

		statement_bind(change, 1, key);
		if (record.size)
			statement_bind(change, 2, record);
		is_done = !statement_run(change) || database_fail(database, &fault);
	}
	if (is_done && database_run(database, "COMMIT", &fault))
		return;
	snprintf(job->error, sizeof(job->error), "%.199s", fault.text);
	sqlite3_exec(database->sql, "ROLLBACK", NULL, NULL, NULL);
}
