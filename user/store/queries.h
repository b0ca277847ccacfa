/*
 * Runs many small statements, preparing each once. As with a buffer, the first failure stops all
 * that follow, so the caller checks only at the end. For store/ and indexes/.
 */
#pragma once

#include "base/vector.h"
#include "store/database.h"

struct prepared {
	const char *sql;
	sqlite3_stmt *statement;
};

/* Start with the database and zeros. Owes queries_end(). */
struct queries {
	struct database *database;
	VECTOR(struct prepared) prepared;
	bool failed;
	struct fault fault;
};

struct argument {
	bool is_blob;
	int64_t integer;
	struct bytes blob;
};

#define INTEGER(value) ((struct argument){ .integer = (int64_t)(value) })
#define BLOB(value) ((struct argument){ .is_blob = true, .blob = (value) })

/*
 * Runs `sql`, which must be a constant. Returns the statement at its first row, or NULL if it has
 * none. A row is valid until the same `sql` runs again.
 */
#define query(queries, sql, ...)                                                                   \
	queries_run(queries, sql, (const struct argument[]){ __VA_ARGS__ },                        \
	            sizeof((const struct argument[]){ __VA_ARGS__ }) / sizeof(struct argument))
sqlite3_stmt *queries_run(struct queries *queries, const char *sql,
                          const struct argument *arguments, size_t count);
/* The statement at its next row, or NULL. */
sqlite3_stmt *query_next(struct queries *queries, sqlite3_stmt *row);

/* Counts as a failure for lack of memory, unless `has_memory`. */
void queries_need(struct queries *queries, bool has_memory);

/* Whether all went well. */
bool queries_end(struct queries *queries, struct fault *fault);
