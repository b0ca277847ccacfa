#include "store/database.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "store/keyfile.h"

enum {
	APPLICATION_ID = 0x4361726e, /* "Carn" */

	BUSY_TIMEOUT_MS = 30000,
};

static const char schema[] =
	"CREATE TABLE settings (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;"
	"CREATE TABLE layers (layer INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,"
	" next_id INTEGER NOT NULL, churn INTEGER NOT NULL);"
	"CREATE TABLE heads (layer INTEGER NOT NULL, version INTEGER NOT NULL, head BLOB NOT NULL,"
	" description BLOB NOT NULL, issued INTEGER NOT NULL, PRIMARY KEY (layer, version));"
	"CREATE TABLE retired (layer INTEGER NOT NULL, version INTEGER NOT NULL, id INTEGER NOT "
	"NULL,"
	" PRIMARY KEY (layer, version, id)) WITHOUT ROWID;"
	"CREATE TABLE objects (object INTEGER PRIMARY KEY, body BLOB NOT NULL);"
	"CREATE TABLE features (layer INTEGER NOT NULL, name BLOB NOT NULL, id INTEGER NOT NULL,"
	" PRIMARY KEY (layer, name)) WITHOUT ROWID;";

/* The schema above is format 1, and each of these makes the next format from the one before. */
static const char *const migrations[] = {
	"CREATE TABLE writes (layer INTEGER NOT NULL, nonce INTEGER NOT NULL,"
	" version INTEGER NOT NULL, PRIMARY KEY (layer, nonce)) WITHOUT ROWID;"
	"CREATE INDEX writes_by_version ON writes (layer, version);"
	"PRAGMA user_version = 2",

	"CREATE TABLE edits (serial INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE,"
	" tag INTEGER NOT NULL, author BLOB NOT NULL, state INTEGER NOT NULL,"
	" verdict INTEGER NOT NULL, version INTEGER NOT NULL, reason BLOB NOT NULL,"
	" record BLOB NOT NULL);"
	"CREATE INDEX edits_by_state ON edits (state);"
	"CREATE INDEX edits_by_version ON edits (version);"
	"CREATE TABLE overtaken (id BLOB NOT NULL, layer INTEGER NOT NULL, name BLOB NOT NULL,"
	" how INTEGER NOT NULL, fields BLOB NOT NULL);"
	"CREATE INDEX overtaken_by_id ON overtaken (id);"
	"CREATE TABLE edited (layer INTEGER NOT NULL, name BLOB NOT NULL, source BLOB NOT NULL,"
	" edited BLOB NOT NULL, last BLOB NOT NULL, PRIMARY KEY (layer, name));"
	"CREATE TABLE writers (layer INTEGER NOT NULL, name BLOB NOT NULL, field BLOB NOT NULL,"
	" edit BLOB NOT NULL, PRIMARY KEY (layer, name, field)) WITHOUT ROWID;"
	"CREATE TABLE conflicts (conflict INTEGER PRIMARY KEY AUTOINCREMENT, layer INTEGER NOT "
	"NULL,"
	" name BLOB NOT NULL, field BLOB NOT NULL, cause BLOB NOT NULL, version INTEGER NOT NULL,"
	" loser BLOB NOT NULL, winner BLOB NOT NULL, lost BLOB NOT NULL, won BLOB NOT NULL);"
	"CREATE INDEX conflicts_by_layer ON conflicts (layer);"
	"CREATE INDEX conflicts_by_version ON conflicts (layer, version);"
	"CREATE INDEX conflicts_by_winner ON conflicts (winner);"
	"PRAGMA user_version = 3",

	"CREATE TABLE edited_before (layer INTEGER NOT NULL, version INTEGER NOT NULL,"
	" name BLOB NOT NULL, source BLOB NOT NULL, edited BLOB NOT NULL, last BLOB NOT NULL,"
	" PRIMARY KEY (layer, name, version));"
	"CREATE INDEX edited_before_by_version ON edited_before (layer, version);"
	"PRAGMA user_version = 4",
};

enum {
	STORE_FORMAT = 1 + ARRAY_SIZE(migrations)
};

void database_explain(struct database *database, struct fault *fault)
{
	int code = sqlite3_errcode(database->sql), error = sqlite3_system_errno(database->sql);

	if (code == SQLITE_NOTADB)
		fault_set(fault, "%s: not a Cairn store", database->path);
	else if (code == SQLITE_BUSY)
		fault_set(fault, "%s: another import is writing to it; try again when that is done",
		          database->path);
	else if ((code == SQLITE_CANTOPEN || code == SQLITE_IOERR) && error)
		fault_set(fault, "%s: %s", database->path, strerror(error));
	else
		fault_set(fault, "%s: %s", database->path, sqlite3_errmsg(database->sql));
}

bool database_run(struct database *database, const char *sql, struct fault *fault)
{
	return !sqlite3_exec(database->sql, sql, NULL, NULL, NULL) ||
	       database_fail(database, fault);
}

bool database_runf(struct database *database, struct fault *fault, const char *format, ...)
{
	va_list arguments;
	char sql[1024];

	va_start(arguments, format);
	vsnprintf(sql, sizeof(sql), format, arguments);
	va_end(arguments);
	return database_run(database, sql, fault);
}

bool database_prepare(struct database *database, sqlite3_stmt **statement, const char *sql,
                      struct fault *fault)
{
	return !sqlite3_prepare_v2(database->sql, sql, -1, statement, NULL) ||
	       database_fail(database, fault);
}

void statement_bind(sqlite3_stmt *statement, int index, struct bytes bytes)
{
	sqlite3_bind_blob64(statement, index, bytes.data, bytes.size, SQLITE_STATIC);
}

struct bytes statement_column(sqlite3_stmt *statement, int index)
{
	const void *data = sqlite3_column_blob(statement, index);

	return data ? BYTES(data, (size_t)sqlite3_column_bytes(statement, index)) : LITERAL("");
}

bool statement_fetch(sqlite3_stmt *statement, struct buffer *out)
{
	bool found = sqlite3_step(statement) == SQLITE_ROW;

	if (found)
		put_bytes(out, statement_column(statement, 0));
	sqlite3_reset(statement);
	return found && !out->failed;
}

int statement_run(sqlite3_stmt *statement)
{
	sqlite3_step(statement);
	return sqlite3_reset(statement);
}

bool database_integer(struct database *database, const char *sql, int64_t *value,
                      struct fault *fault)
{
	sqlite3_stmt *statement;
	bool read;

	if (!database_prepare(database, &statement, sql, fault))
		return false;
	read = sqlite3_step(statement) == SQLITE_ROW || database_fail(database, fault);
	*value = sqlite3_column_int64(statement, 0);
	sqlite3_finalize(statement);
	return read;
}

bool database_is_blank(struct database *database)
{
	struct fault ignored;
	int64_t tables;

	return database_integer(database, "SELECT count(*) FROM sqlite_master", &tables,
	                        &ignored) &&
	       !tables;
}

static bool check_format(struct database *database, struct fault *fault)
{
	int64_t application, format;

	if (!database_integer(database, "PRAGMA application_id", &application, fault) ||
	    !database_integer(database, "PRAGMA user_version", &format, fault))
		return false;
	if (application != APPLICATION_ID)
		return fail(fault, "%s: not a Cairn store", database->path);
	if (format < 1 || format > STORE_FORMAT)
		return fail(
			fault,
			"%s: store format %lld, but this Cairn reads formats up to %d; upgrade it",
			database->path, (long long)format, STORE_FORMAT);
	return true;
}

/* SQLite gives names such as ":memory:" and "file:x" a meaning; a path with a slash has none. */
bool database_open_file(struct database *database, bool create, struct fault *fault)
{
	int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (create ? SQLITE_OPEN_CREATE : 0);
	char *plain = sqlite3_mprintf("%s%s", database->path[0] == '/' ? "" : "./", database->path);
	bool opened = plain && !sqlite3_open_v2(plain, &database->sql, flags, NULL);

	sqlite3_free(plain);
	if (!opened)
		return database_fail(database, fault);
	sqlite3_busy_timeout(database->sql, BUSY_TIMEOUT_MS);
	sqlite3_db_config(database->sql, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
	sqlite3_db_config(database->sql, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
	return true;
}

bool database_open(struct database *database, const char *path, bool create, struct fault *fault)
{
	*database = (struct database){ .path = strdup(path) };
	if (!database->path)
		return fail(fault, "out of memory");
	if (!create && access(path, F_OK) && errno == ENOENT)
		fault_set(fault, "%s: no such store; 'cairn import' makes one", path);
	else if (database_open_file(database, create, fault) &&
	         ((create && database_is_blank(database)) || check_format(database, fault)))
		return true;
	database_close(database);
	return false;
}

void database_close(struct database *database)
{
	sqlite3_close(database->sql);
	free(database->path);
	*database = (struct database){ 0 };
}

bool database_create_schema(struct database *database, const struct public_key *key,
                            struct fault *fault)
{
	char text[KEY_TEXT_BYTES], sql[256];

	key_format(text, key->bytes);
	snprintf(sql, sizeof(sql),
	         "PRAGMA application_id = %d; PRAGMA user_version = 1;"
	         "INSERT INTO settings VALUES ('public_key', x'%s')",
	         APPLICATION_ID, text);
	return database_run(database, schema, fault) && database_run(database, sql, fault);
}

bool database_migrate(struct database *database, struct fault *fault)
{
	int64_t format;
	bool going = check_format(database, fault) &&
	             database_integer(database, "PRAGMA user_version", &format, fault);

	for (; going && format >= 1 && format < STORE_FORMAT; format++)
		going = database_run(database, migrations[format - 1], fault);
	return going;
}

bool database_public_key(struct database *database, struct public_key *key, struct fault *fault)
{
	struct reader value = { 0 };
	sqlite3_stmt *statement;

	if (!database_prepare(database, &statement,
	                      "SELECT value FROM settings WHERE name = 'public_key'", fault))
		return false;
	if (sqlite3_step(statement) == SQLITE_ROW)
		value.rest = statement_column(statement, 0);
	read_into(&value, key->bytes, sizeof(key->bytes));
	sqlite3_finalize(statement);
	return reader_done(&value) ||
	       fail(fault, "%s: its public key is damaged; restore a backup", database->path);
}

bool database_roster(struct database *database, struct buffer *record, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool is_read;
	int code;

	if (!database_prepare(database, &statement,
	                      "SELECT value FROM settings WHERE name = 'roster'", fault))
		return false;
	code = sqlite3_step(statement);
	if (code == SQLITE_ROW)
		put_bytes(record, statement_column(statement, 0));
	is_read = code == SQLITE_ROW || code == SQLITE_DONE || database_fail(database, fault);
	sqlite3_finalize(statement);
	return is_read && (!record->failed || fail(fault, "out of memory"));
}

uint64_t database_clock_us(const struct database *database)
{
	struct timespec now;

	if (database->simulated_us)
		return database->simulated_us;
	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / 1000;
}

char *database_key_path(const struct database *database)
{
	char *path;

	return asprintf(&path, "%s.key", database->path) < 0 ? NULL : path;
}

bool database_signing_key(struct database *database, struct signing_key *key, struct fault *fault)
{
	char *path = database_key_path(database);
	struct public_key stored, derived;
	bool read = path ? keyfile_read(key->bytes, path, fault) : fail(fault, "out of memory");

	free(path);
	if (!read)
		return fail(fault, "%s; changing the store takes the signing key made with it",
		            fault->text);
	if (!database_public_key(database, &stored, fault))
		return false;
	derived = public_key_of(key);
	return !memcmp(&stored, &derived, sizeof(stored)) ||
	       fail(fault, "%s.key: not the key that signed this store", database->path);
}
