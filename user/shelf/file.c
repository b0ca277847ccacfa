/* The shelf's SQLite file: its schema, statements, transactions and size. */
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "shelf/shelf_internal.h"

enum {
	APPLICATION_ID = 0x43617263, /* "Carc" */
	FORMAT = 3,
	/* Blocks are about 2 KiB, so small pages are often half empty. A small file needs them. */
	LARGE_FILE_BYTES = 32 * MIB,
	/* What other programs, and the journal, are left of the file system. */
	MOST_SPARE_BYTES = 16 * MIB,
};

/* What format 3 adds to format 2. */
#define REPLY_TABLES                                                                               \
	"CREATE TABLE replies (reply INTEGER PRIMARY KEY, body BLOB NOT NULL);"                    \
	"CREATE TABLE reply_uses (reply INTEGER PRIMARY KEY, bytes INTEGER, used INTEGER);"        \
	"CREATE INDEX replies_by_use ON reply_uses (used) WHERE used >= 0;"                        \
	"CREATE TABLE pins (reply INTEGER, keeper BLOB, PRIMARY KEY (reply, keeper))"              \
	" WITHOUT ROWID"

static const char schema[] =
	"CREATE TABLE blocks (node INTEGER PRIMARY KEY, body BLOB NOT NULL);"
	"CREATE TABLE large (feature INTEGER PRIMARY KEY, body BLOB NOT NULL);"
	"CREATE TABLE nodes (node INTEGER PRIMARY KEY, level INTEGER, count INTEGER, mark INTEGER,"
	" held INTEGER, whole INTEGER, own_bytes INTEGER, features INTEGER, bytes INTEGER,"
	" used INTEGER);"
	"CREATE INDEX nodes_by_use ON nodes (used, level) WHERE used >= 0;"
	"CREATE TABLE parents (child INTEGER, parent INTEGER, place INTEGER,"
	" PRIMARY KEY (child, parent)) WITHOUT ROWID;"
	"CREATE TABLE names (name INTEGER PRIMARY KEY);"
	"CREATE TABLE heads (layer INTEGER, version INTEGER, level INTEGER, root INTEGER,"
	" position INTEGER, head BLOB, description BLOB, UNIQUE (layer, version));"
	"CREATE TABLE settings (name TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID;" REPLY_TABLES;

static const char *const texts[STATEMENTS] = {
	[GET_BLOCK] = "SELECT body FROM blocks WHERE node = ?",
	[PUT_BLOCK] = "REPLACE INTO blocks VALUES (?, ?)",
	[DROP_BLOCK] = "DELETE FROM blocks WHERE node = ?",
	[GET_LARGE] = "SELECT body FROM large WHERE feature = ?",
	[PUT_LARGE] = ("INSERT INTO large VALUES (?, ?) ON CONFLICT DO"
	               " UPDATE SET body = excluded.body WHERE body != excluded.body"),
	[DROP_LARGE] = "DELETE FROM large WHERE feature = ?",
	[GET_NODE] = "SELECT * FROM nodes WHERE node = ?",
	[PUT_NODE] = "REPLACE INTO nodes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
	[DROP_NODE] = "DELETE FROM nodes WHERE node = ?",
	[NODES_AFTER] = "SELECT node FROM nodes WHERE node > ? ORDER BY node LIMIT 1",
	[LEAST_USED] = "SELECT node FROM nodes WHERE used >= 0 ORDER BY used, level LIMIT ?",
	[PUT_PARENT] = "INSERT OR IGNORE INTO parents VALUES (?, ?, ?)",
	[DROP_PARENT] = "DELETE FROM parents WHERE child = ? AND parent = ?",
	[GET_PARENTS] = "SELECT parent, place FROM parents WHERE child = ? ORDER BY parent DESC",
	[PUT_NAME] = "INSERT OR IGNORE INTO names VALUES (?)",
	[DROP_NAME] = "DELETE FROM names WHERE name = ?",
	[NAMES_FROM] = "SELECT name FROM names WHERE name >= ? ORDER BY name LIMIT 1",
	[PUT_HEAD] = "REPLACE INTO heads VALUES (?, ?, ?, ?, ?, ?, ?)",
	[DROP_HEAD] = "DELETE FROM heads WHERE layer = ? AND version = ?",
	[PUT_SETTING] = "REPLACE INTO settings VALUES (?, ?)",
	[GET_SETTING] = "SELECT value FROM settings WHERE name = ?",
	[GET_REPLY] = "SELECT body FROM replies WHERE reply = ?",
	[PUT_REPLY] = ("INSERT INTO replies VALUES (?, ?) ON CONFLICT DO"
	               " UPDATE SET body = excluded.body WHERE body != excluded.body"),
	[DROP_REPLY] = "DELETE FROM replies WHERE reply = ?",
	[GET_REPLY_USE] = "SELECT bytes, used FROM reply_uses WHERE reply = ?",
	[PUT_REPLY_USE] = "REPLACE INTO reply_uses VALUES (?, ?, ?)",
	[DROP_REPLY_USE] = "DELETE FROM reply_uses WHERE reply = ?",
	[LEAST_USED_REPLIES] = ("SELECT reply, bytes FROM reply_uses WHERE used >= 0 AND used <="
	                        " ifnull((SELECT min(used) FROM nodes WHERE used >= 0), 9e18)"
	                        " ORDER BY used LIMIT ?"),
	[PUT_PIN] = "INSERT OR IGNORE INTO pins VALUES (?, ?)",
	[UNPIN_REPLIES] = ("UPDATE reply_uses SET used = ?1 WHERE reply IN"
	                   " (SELECT reply FROM pins GROUP BY reply HAVING min(keeper = ?2))"),
	[DROP_PINS_OF_REPLY] = "DELETE FROM pins WHERE reply = ?",
	[DROP_PINS_OF_KEEPER] = "DELETE FROM pins WHERE keeper = ?",
	[EACH_KEEPER] = ("SELECT keeper, count(*), total(bytes) FROM pins JOIN reply_uses"
	                 " USING (reply) GROUP BY keeper LIMIT ?"),
};

/* A transaction ends once it has written about this much, which bounds the journal. */
static uint64_t transaction_bytes(const struct shelf *shelf)
{
	return CLAMP((shelf->status.room_bytes ?: shelf->settings.limit_bytes) / 16,
	             (uint64_t)64 * KIB, (uint64_t)8 * MIB);
}

uint64_t file_system_room(const struct shelf *shelf)
{
	struct statvfs system;

	return shelf->settings.directory && !statvfs(shelf->settings.directory, &system)
	               ? (uint64_t)system.f_bavail * system.f_frsize
	               : UINT64_MAX / 2;
}

static bool create(struct shelf *shelf, struct fault *fault)
{
	struct database *database = &shelf->database;

	return database_run(database, "BEGIN", fault) && database_run(database, schema, fault) &&
	       database_runf(database, fault,
	                     "PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
	                     APPLICATION_ID, FORMAT);
}

/* The lock is kept for good, so that a second gateway cannot share the file. */
static bool lock(struct shelf *shelf, struct fault *fault)
{
	struct database *database = &shelf->database;
	bool has_large_pages =
		shelf->settings.directory &&
		MIN(shelf->settings.limit_bytes, file_system_room(shelf)) >= LARGE_FILE_BYTES;

	sqlite3_busy_timeout(database->sql, 1000);
	/* The page size and the vacuum mode take effect only in a new file. */
	if (database_runf(database, fault, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA page_size = %d",
	                  has_large_pages ? 16 * KIB : 4 * KIB) &&
	    (!database_is_blank(database) ||
	     database_run(database, "PRAGMA auto_vacuum = INCREMENTAL", fault)) &&
	    database_run(database, "BEGIN EXCLUSIVE; COMMIT", fault))
		return true;
	return sqlite3_errcode(database->sql) == SQLITE_BUSY &&
	       fail(fault, "%s: another gateway is using it", database->path);
}

/* Whatever the file says, reading or writing it runs none of its SQL, and no row is huge. */
static void distrust(sqlite3 *sql)
{
	sqlite3_db_config(sql, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
	sqlite3_db_config(sql, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
	sqlite3_limit(sql, SQLITE_LIMIT_LENGTH, 2 * FEATURE_MAX_BYTES);
}

bool file_has_schema(struct shelf *shelf)
{
	char *sql = sqlite3_mprintf(
		"SELECT count(*) = length(s) - length(replace(s, ';', '')) - 1"
		" AND min(instr(s, ';' || sql || ';')) FROM sqlite_master, (SELECT ';%q;' AS s)"
		" WHERE sql NOT NULL AND name NOT LIKE 'sqlite_stat_'",
		schema);
	int64_t matches = 1;
	struct fault ignored;

	/* If the check itself fails, so will what follows, and that says why. */
	if (sql && !database_integer(&shelf->database, sql, &matches, &ignored))
		matches = 1;
	sqlite3_free(sql);
	return matches;
}

/* If this fails, the file lacks tables, and so is rebuilt like any that is damaged. */
static void add_reply_tables(struct database *database)
{
	struct fault ignored;

	if (!database_run(database, "BEGIN;" REPLY_TABLES "; PRAGMA user_version = 3; COMMIT",
	                  &ignored))
		sqlite3_exec(database->sql, "ROLLBACK", NULL, NULL, NULL);
}

bool file_open(struct shelf *shelf, int64_t *format, struct fault *fault)
{
	struct database *database = &shelf->database;
	int64_t application;
	bool opened = shelf->settings.directory ? database_open_file(database, true, fault)
	                                        : !sqlite3_open(":memory:", &database->sql) ||
	                                                  fail(fault, "out of memory");

	if (opened)
		distrust(database->sql);
	if (!opened || !lock(shelf, fault) ||
	    (database_is_blank(database) && !create(shelf, fault)) ||
	    !database_integer(database, "PRAGMA application_id", &application, fault) ||
	    !database_integer(database, "PRAGMA user_version", format, fault))
		return false;
	if (application != APPLICATION_ID)
		return fail(fault, "%s: not a Cairn cache", database->path);
	if (*format == 2)
		add_reply_tables(database);
	return (*format >= 1 && *format <= FORMAT) ||
	       fail(fault,
	            "%s: cache format %lld, but this Cairn reads formats up to %d; upgrade, or "
	            "remove the file",
	            database->path, (long long)*format, FORMAT);
}

/* Most writes add pages. A rollback journal writes those once, where a write-ahead log would twice.
 */
bool file_prepare(struct shelf *shelf, struct fault *fault)
{
	struct database *database = &shelf->database;
	bool ready =
		database_runf(database, fault,
	                      "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL;"
	                      "PRAGMA secure_delete = OFF; PRAGMA cache_size = -%d",
	                      (int)(CLAMP(transaction_bytes(shelf), 256 * KIB, 2 * MIB) / KIB)) &&
		database_integer(database, "PRAGMA page_size", &shelf->page_bytes, fault);

	for (size_t i = 0; ready && i < STATEMENTS; i++)
		ready = database_prepare(database, &shelf->statements[i], texts[i], fault);
	return ready;
}

void file_prepare_salvage(struct shelf *shelf)
{
	for (size_t i = 0; i < STATEMENTS; i++)
		sqlite3_prepare_v2(shelf->database.sql, texts[i], -1, &shelf->statements[i], NULL);
}

void file_close(struct shelf *shelf)
{
	for (size_t i = 0; i < STATEMENTS; i++) {
		sqlite3_finalize(shelf->statements[i]);
		shelf->statements[i] = NULL;
	}
	sqlite3_close(shelf->database.sql);
	shelf->database.sql = NULL;
}

static void note_failure(struct shelf *shelf, int code)
{
	struct fault fault;

	if (!code || shelf->error)
		return;
	shelf->error = code & 0xff;
	database_explain(&shelf->database, &fault);
	if (!shelf->status.error[0])
		memcpy(shelf->status.error, fault.text,
		       strnlen(fault.text, sizeof(shelf->status.error) - 1));
}

sqlite3_stmt *sql_with(struct shelf *shelf, enum statement which, const int64_t *numbers,
                       size_t count)
{
	for (size_t i = 0; i < count; i++)
		sqlite3_bind_int64(shelf->statements[which], (int)i + 1, numbers[i]);
	return shelf->statements[which];
}

bool sql_next(struct shelf *shelf, sqlite3_stmt *statement)
{
	if (sqlite3_step(statement) == SQLITE_ROW)
		return true;
	note_failure(shelf, statement ? sqlite3_reset(statement) : SQLITE_MISUSE);
	return false;
}

bool sql_fetch(struct shelf *shelf, sqlite3_stmt *statement, struct buffer *out)
{
	buffer_clear(out);
	if (!sql_next(shelf, statement))
		return false;
	put_bytes(out, statement_column(statement, 0));
	sqlite3_reset(statement);
	shelf_note(shelf, !out->failed);
	return !out->failed;
}

static void run(struct shelf *shelf, const char *sql)
{
	note_failure(shelf, sqlite3_exec(shelf->database.sql, sql, NULL, NULL, NULL));
}

/* While writing fails, nothing is tried but the probe in shelf.c. */
static bool begin(struct shelf *shelf)
{
	if (!shelf->error && !shelf->status.error[0] && !shelf->status.is_dirty)
		run(shelf, "BEGIN");
	if (shelf->error || shelf->status.error[0])
		return false;
	shelf->status.is_dirty = shelf->has_written = true;
	return true;
}

void sql_change(struct shelf *shelf, sqlite3_stmt *statement)
{
	if (begin(shelf))
		note_failure(shelf, statement ? statement_run(statement) : SQLITE_MISUSE);
}

void sql_change_text(struct shelf *shelf, const char *sql)
{
	if (begin(shelf))
		run(shelf, sql);
}

int64_t sql_integer(struct shelf *shelf, const char *sql)
{
	sqlite3_stmt *statement = NULL;
	int64_t value = 0;

	note_failure(shelf, sqlite3_prepare_v2(shelf->database.sql, sql, -1, &statement, NULL));
	if (statement && sql_next(shelf, statement))
		value = sqlite3_column_int64(statement, 0);
	sqlite3_finalize(statement);
	return value;
}

static void count_written(struct shelf *shelf)
{
	int pages = 0, most;

	sqlite3_db_status(shelf->database.sql, SQLITE_DBSTATUS_CACHE_WRITE, &pages, &most, true);
	shelf->status.bytes_written += (uint64_t)(pages * shelf->page_bytes);
	shelf->uncommitted_bytes += (uint64_t)(pages * shelf->page_bytes);
}

/* What one of the shelf's files takes now. Pages that are still in SQLite's cache do not count. */
static uint64_t size_of(const struct shelf *shelf, const char *suffix)
{
	char *path = shelf->settings.directory
	                     ? sqlite3_mprintf("%s%s", shelf->database.path, suffix)
	                     : NULL;
	struct stat file;
	bool is_known = path && !stat(path, &file);

	sqlite3_free(path);
	return is_known ? (uint64_t)file.st_size : 0;
}

bool file_should_commit(struct shelf *shelf)
{
	count_written(shelf);
	return shelf->settings.holds_only_promised ||
	       MAX(shelf->uncommitted_bytes, size_of(shelf, "-journal")) >=
	               transaction_bytes(shelf);
}

void file_commit(struct shelf *shelf)
{
	if (!shelf->status.is_dirty || shelf->error)
		return;
	run(shelf, "COMMIT");
	count_written(shelf);
	shelf->status.is_dirty = shelf->error;
	shelf->status.commits += !shelf->error;
	shelf->uncommitted_bytes = 0;
}

void file_roll_back(struct shelf *shelf)
{
	sqlite3_exec(shelf->database.sql, "ROLLBACK", NULL, NULL, NULL);
	shelf->status.is_dirty = false;
	shelf->uncommitted_bytes = 0;
}

/* The cache gives way before the file system is full, so that kept areas can still be updated. */
uint64_t file_measure(struct shelf *shelf)
{
	uint64_t limit = shelf->settings.limit_bytes, journal = transaction_bytes(shelf);
	uint64_t size = (uint64_t)(sql_integer(shelf, "PRAGMA page_count") * shelf->page_bytes);
	uint64_t spare = MIN(4 * journal, MOST_SPARE_BYTES);
	uint64_t room = size_of(shelf, "") + size_of(shelf, "-journal") + file_system_room(shelf);

	shelf->status.bytes =
		size - (uint64_t)(sql_integer(shelf, "PRAGMA freelist_count") * shelf->page_bytes);
	shelf->status.room_bytes = MIN(limit, room - MIN(spare, room / 4));
	return shelf->status.room_bytes - MIN(2 * journal, shelf->status.room_bytes / 4);
}

void file_shrink(struct shelf *shelf, uint64_t limit_bytes)
{
	int64_t excess =
		sql_integer(shelf, "PRAGMA page_count") -
		(int64_t)(MAX(limit_bytes, shelf->status.bytes) / (uint64_t)shelf->page_bytes);
	char sql[64];

	sqlite3_snprintf(sizeof(sql), sql, "PRAGMA incremental_vacuum(%lld)", (long long)excess);
	if (excess > 0)
		sql_change_text(shelf, sql);
}
