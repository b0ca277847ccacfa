/* An SQLite file: opening it, a store's schema, and statements. */
#pragma once

#include <sqlite3.h>

#include "base/fault.h"
#include "tree/head.h"

struct database {
	sqlite3 *sql;
	char *path;
	uint64_t simulated_us; /* the wall clock, for a store in memory; else 0 */
};

/* Opens a store of this format or an older one. With `create`, an absent or empty file will do as
 * well. */
bool database_open(struct database *database, const char *path, bool create, struct fault *fault);
/* Opens `database->path`, whatever is in it. */
bool database_open_file(struct database *database, bool create, struct fault *fault);
void database_close(struct database *database);

/* Whether the file has no schema yet. */
bool database_is_blank(struct database *database);
bool database_create_schema(struct database *database, const struct public_key *key,
                            struct fault *fault);
/* Brings the format up to date, within the caller's transaction. Reading needs no migration. */
bool database_migrate(struct database *database, struct fault *fault);
bool database_public_key(struct database *database, struct public_key *key, struct fault *fault);
/* Appends the signed roster, or nothing if no token was ever made. */
bool database_roster(struct database *database, struct buffer *record, struct fault *fault);
/* The time by which versions and rosters are dated, since 1970. */
uint64_t database_clock_us(const struct database *database);
/* Reads the key file beside the store, and checks that it is the store's. */
bool database_signing_key(struct database *database, struct signing_key *key, struct fault *fault);
/* The caller frees it. NULL when memory has run out. */
char *database_key_path(const struct database *database);

/* Sets the fault from SQLite's last error. */
void database_explain(struct database *database, struct fault *fault);
#define database_fail(database, fault) (database_explain(database, fault), false)

bool database_run(struct database *database, const char *sql, struct fault *fault);
/* For numbers alone: text must be bound. */
bool database_runf(struct database *database, struct fault *fault, const char *format, ...)
	PRINTF_LIKE(3);
bool database_integer(struct database *database, const char *sql, int64_t *value,
                      struct fault *fault);
bool database_prepare(struct database *database, sqlite3_stmt **statement, const char *sql,
                      struct fault *fault);

/* Binds bytes that outlive the statement's next run. */
void statement_bind(sqlite3_stmt *statement, int index, struct bytes bytes);
struct bytes statement_column(sqlite3_stmt *statement, int index);
/* Runs a statement, appends its one value to `out` and resets it; false if it has no row. */
bool statement_fetch(sqlite3_stmt *statement, struct buffer *out);
/* Runs a statement that returns no rows, resets it, and returns SQLite's code. */
int statement_run(sqlite3_stmt *statement);

/* The row id of a node or feature in the table `objects`. */
static inline int64_t object_row(int64_t layer_row, uint32_t id)
{
	return (int64_t)((uint64_t)layer_row << 32 | id);
}
