#include "store/shelf.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/database.h"

#define APPLICATION_ID "1130459747" /* "Carc" */
#define FORMAT "1"

enum statement {
	GET,
	PUT,
	DROP,
	PUT_HEAD,
	EACH_HEAD,
	STATEMENTS,
};

struct shelf {
	struct database database;
	sqlite3_stmt *statements[STATEMENTS];
	bool damaged;
	shelf_wanted_fn *is_wanted;
	void *context;
};

/* The lock is kept for good, so that a second gateway cannot share the file. */
static const char opening[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
			      "PRAGMA synchronous = FULL; PRAGMA cache_size = -256;"
			      "PRAGMA journal_size_limit = 0; BEGIN IMMEDIATE; COMMIT";

static const char schema[] =
	"BEGIN; PRAGMA application_id = " APPLICATION_ID "; PRAGMA user_version = " FORMAT ";"
	"CREATE TABLE heads (head BLOB NOT NULL, description BLOB NOT NULL);"
	"CREATE TABLE items (item INTEGER PRIMARY KEY, body BLOB NOT NULL); COMMIT";

static bool run(struct shelf *shelf, const char *sql)
{
	return !sqlite3_exec(shelf->database.sql, sql, NULL, NULL, NULL);
}

static bool check_format(struct database *database, struct fault *fault)
{
	int64_t application, format;

	if (!database_integer(database, "PRAGMA application_id", &application, fault) ||
	    !database_integer(database, "PRAGMA user_version", &format, fault))
		return false;
	if (application != strtol(APPLICATION_ID, NULL, 10))
		return fail(fault, "%s: not a Cairn cache", database->path);
	return format == strtol(FORMAT, NULL, 10) ||
	       fail(fault,
	            "%s: cache format %lld, but this Cairn reads format " FORMAT
	            "; upgrade, or remove the file",
	            database->path, (long long)format);
}

static bool start(struct shelf *shelf, struct fault *fault)
{
	static const char *const texts[STATEMENTS] = {
		[GET] = "SELECT body FROM items WHERE item = ?",
		[PUT] = "INSERT OR REPLACE INTO items VALUES (?, ?)",
		[DROP] = "DELETE FROM items WHERE item = ?",
		[PUT_HEAD] = "INSERT INTO heads VALUES (?, ?)",
		[EACH_HEAD] = "SELECT head, description FROM heads ORDER BY rowid",
	};
	struct database *database = &shelf->database;
	bool started = database_open_file(database, true, fault);
	int64_t faults = 0;

	sqlite3_busy_timeout(database->sql, 1000);
	started = started && database_run(database, opening, fault) &&
	          (!database_is_blank(database) || database_run(database, schema, fault)) &&
	          check_format(database, fault) &&
	          database_integer(
			  database,
			  "SELECT count(*) FROM pragma_quick_check(1) WHERE quick_check != 'ok'",
			  &faults, fault);
	shelf->damaged = faults;
	for (size_t i = 0; started && i < STATEMENTS; i++)
		started = database_prepare(database, &shelf->statements[i], texts[i], fault);
	if (!started && sqlite3_errcode(database->sql) == SQLITE_BUSY)
		return fail(fault, "%s: another gateway is using it", database->path);
	shelf->damaged |= !started && (sqlite3_errcode(database->sql) == SQLITE_CORRUPT ||
	                               sqlite3_errcode(database->sql) == SQLITE_NOTADB);
	return started && (!shelf->damaged || fail(fault, "%s: it is damaged", database->path));
}

static void stop(struct shelf *shelf)
{
	for (size_t i = 0; i < STATEMENTS; i++)
		sqlite3_finalize(shelf->statements[i]);
	sqlite3_close(shelf->database.sql);
	*shelf = (struct shelf){ .database.path = shelf->database.path };
}

struct shelf *shelf_open(const char *directory, bool *was_damaged, struct fault *fault)
{
	struct shelf *shelf = calloc(1, sizeof(*shelf));
	bool started;

	if (!shelf || asprintf(&shelf->database.path, "%s/cache.sqlite", directory) < 0) {
		fault_set(fault, "out of memory");
		free(shelf);
		return NULL;
	}
	started = !mkdir(directory, 0700) || errno == EEXIST
	                  ? start(shelf, fault)
	                  : fail(fault, "%s: %s", directory, strerror(errno));
	*was_damaged = shelf->damaged;
	if (*was_damaged) {
		stop(shelf);
		unlink(shelf->database.path);
		started = start(shelf, fault);
	}
	if (started)
		return shelf;
	shelf_close(shelf);
	return NULL;
}

void shelf_close(struct shelf *shelf)
{
	if (!shelf)
		return;
	stop(shelf);
	database_close(&shelf->database);
	free(shelf);
}

bool shelf_begin(struct shelf *shelf)
{
	return run(shelf, "BEGIN");
}

bool shelf_end(struct shelf *shelf, bool commit, struct fault *fault)
{
	if (commit && run(shelf, "COMMIT"))
		return true;
	database_explain(&shelf->database, fault);
	run(shelf, "ROLLBACK");
	return false;
}

static sqlite3_stmt *about(struct shelf *shelf, enum statement which, uint32_t layer, uint32_t id)
{
	sqlite3_bind_int64(shelf->statements[which], 1, object_row(layer, id));
	return shelf->statements[which];
}

bool shelf_get(struct shelf *shelf, uint32_t layer, uint32_t id, struct buffer *body)
{
	return statement_fetch(about(shelf, GET, layer, id), body);
}

bool shelf_put(struct shelf *shelf, uint32_t layer, uint32_t id, struct bytes body)
{
	statement_bind(about(shelf, PUT, layer, id), 2, body);
	return !statement_run(shelf->statements[PUT]);
}

bool shelf_drop(struct shelf *shelf, uint32_t layer, uint32_t id)
{
	return !statement_run(about(shelf, DROP, layer, id));
}

static void sql_is_wanted(sqlite3_context *context, int count, sqlite3_value **values)
{
	uint64_t row = (uint64_t)sqlite3_value_int64(values[0]);
	struct shelf *shelf = sqlite3_user_data(context);

	sqlite3_result_int(context,
	                   shelf->is_wanted(shelf->context, (uint32_t)(row >> 32), (uint32_t)row));
}

bool shelf_drop_unwanted(struct shelf *shelf, shelf_wanted_fn *is_wanted, void *context)
{
	shelf->is_wanted = is_wanted;
	shelf->context = context;
	sqlite3_create_function(shelf->database.sql, "is_wanted", 1,
	                        SQLITE_UTF8 | SQLITE_DIRECTONLY, shelf, sql_is_wanted, NULL, NULL);
	return run(shelf, "DELETE FROM items WHERE NOT is_wanted(item)");
}

void shelf_each_head(struct shelf *shelf, shelf_head_fn *take, void *context)
{
	sqlite3_stmt *heads = shelf->statements[EACH_HEAD];

	while (sqlite3_step(heads) == SQLITE_ROW)
		take(context, statement_column(heads, 0), statement_column(heads, 1));
	sqlite3_reset(heads);
}

bool shelf_put_head(struct shelf *shelf, struct bytes head, struct bytes description)
{
	statement_bind(shelf->statements[PUT_HEAD], 1, head);
	statement_bind(shelf->statements[PUT_HEAD], 2, description);
	return !statement_run(shelf->statements[PUT_HEAD]);
}

bool shelf_drop_heads(struct shelf *shelf)
{
	return run(shelf, "DELETE FROM heads");
}

void shelf_get_areas(struct shelf *shelf, struct buffer *record)
{
	sqlite3_stmt *get = NULL;

	if (!sqlite3_prepare_v2(shelf->database.sql, "SELECT record FROM areas", -1, &get, NULL))
		statement_fetch(get, record);
	sqlite3_finalize(get);
}

/* The table is made when it is first needed. Releases that do not know it leave it alone. */
bool shelf_put_areas(struct shelf *shelf, struct bytes record)
{
	sqlite3_stmt *put = NULL;
	bool done = run(shelf, "CREATE TABLE IF NOT EXISTS areas (record BLOB NOT NULL);"
	                       "DELETE FROM areas");

	if (!done || !record.size)
		return done;
	if (sqlite3_prepare_v2(shelf->database.sql, "INSERT INTO areas VALUES (?)", -1, &put, NULL))
		return false;
	statement_bind(put, 1, record);
	done = !statement_run(put);
	sqlite3_finalize(put);
	return done;
}
