#include "store/queries.h"

void queries_need(struct queries *queries, bool has_memory)
{
	if (!has_memory && !queries->failed)
		fault_set(&queries->fault, "out of memory");
	queries->failed |= !has_memory;
}

static sqlite3_stmt *prepare(struct queries *queries, const char *sql)
{
	sqlite3_stmt *statement;

	vector_for_each(prepared, &queries->prepared)
		if (prepared->sql == sql)
			return prepared->statement;
	queries->failed = !database_prepare(queries->database, &statement, sql, &queries->fault);
	queries_need(queries, queries->failed || vector_push(&queries->prepared,
	                                                     (struct prepared){ sql, statement }));
	if (!queries->failed)
		return statement;
	sqlite3_finalize(statement);
	return NULL;
}

static int bind(sqlite3_stmt *statement, int index, const struct argument *argument)
{
	if (!argument->is_blob)
		return sqlite3_bind_int64(statement, index, argument->integer);
	if (!argument->blob.size)
		return sqlite3_bind_zeroblob(statement, index, 0);
	return sqlite3_bind_blob64(statement, index, argument->blob.data, argument->blob.size,
	                           SQLITE_TRANSIENT);
}

sqlite3_stmt *queries_run(struct queries *queries, const char *sql,
                          const struct argument *arguments, size_t count)
{
	sqlite3_stmt *statement = queries->failed ? NULL : prepare(queries, sql);

	if (!statement)
		return NULL;
	sqlite3_reset(statement);
	for (size_t i = 0; i < count; i++)
		queries_need(queries, !bind(statement, (int)i + 1, &arguments[i]));
	return query_next(queries, statement);
}

sqlite3_stmt *query_next(struct queries *queries, sqlite3_stmt *row)
{
	int code = queries->failed ? SQLITE_DONE : sqlite3_step(row);

	if (code != SQLITE_ROW && code != SQLITE_DONE) {
		database_explain(queries->database, &queries->fault);
		queries->failed = true;
	}
	return code == SQLITE_ROW ? row : NULL;
}

bool queries_end(struct queries *queries, struct fault *fault)
{
	vector_for_each(prepared, &queries->prepared)
		sqlite3_finalize(prepared->statement);
	vector_free(&queries->prepared);
	if (queries->failed)
		*fault = queries->fault;
	return !queries->failed;
}
