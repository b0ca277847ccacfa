#include "store/relate.h"

#include "store/database.h"

enum {
	STEP_ROWS = 4096
};

/* This is all the SQL that there is. Keys are only ever bound. */
static const char schema[] = "PRAGMA journal_mode = OFF; PRAGMA temp_store = MEMORY; BEGIN;"
			     "CREATE TABLE l (key, at, PRIMARY KEY (key, at)) WITHOUT ROWID;"
			     "CREATE TABLE r (key, at, PRIMARY KEY (key, at)) WITHOUT ROWID";

enum statement {
	INSERT_LEFT,
	INSERT_RIGHT,
	COUNT,
	PAIR,
	STATEMENTS,
};

static const char *const texts[STATEMENTS] = {
	"INSERT INTO l VALUES (?, ?)",
	"INSERT INTO r VALUES (?, ?)",
	"SELECT (SELECT count(DISTINCT key) FROM l), (SELECT count(DISTINCT key) FROM r),"
	" (SELECT total(n * (SELECT count(*) FROM r WHERE r.key = g.key))"
	" FROM (SELECT key, count(*) AS n FROM l GROUP BY key) AS g)",
	"SELECT l.at, r.at FROM l CROSS JOIN r USING (key) ORDER BY l.key, l.at, r.at",
};

struct state {
	sqlite3 *sql;
	sqlite3_stmt *statements[STATEMENTS];
	struct bytes rest[SIDES];
	bool counted;
};

static bool begin(struct relation *relation)
{
	struct state *state = calloc(1, sizeof(*state));
	bool begun = state && !sqlite3_open(":memory:", &state->sql) &&
	             !sqlite3_exec(state->sql, schema, NULL, NULL, NULL);

	relation->state = state;
	for (size_t i = 0; begun && i < STATEMENTS; i++)
		begun = !sqlite3_prepare_v2(state->sql, texts[i], -1, &state->statements[i], NULL);
	if (begun)
		memcpy(state->rest, relation->tables, sizeof(state->rest));
	return begun;
}

static enum relation_step insert(struct relation *relation, struct state *state, unsigned side)
{
	sqlite3_stmt *statement = state->statements[INSERT_LEFT + side];
	struct bytes *rest = &state->rest[side];

	for (unsigned i = 0; i < STEP_ROWS && rest->size; i++, relation->rows[side]++) {
		struct row row;

		sqlite3_bind_int64(statement, 2, rest->data - relation->tables[side].data);
		if (!row_read(&row, rest))
			return RELATION_FAILED;
		statement_bind(statement, 1, row.key);
		if (statement_run(statement) != SQLITE_OK)
			return RELATION_FAILED;
	}
	return RELATION_GOES_ON;
}

static enum relation_step count(struct relation *relation, struct state *state)
{
	sqlite3_stmt *statement = state->statements[COUNT];

	state->counted = true;
	if (sqlite3_step(statement) != SQLITE_ROW)
		return RELATION_FAILED;
	for (int side = 0; side < SIDES; side++)
		relation->distinct_keys[side] = (uint64_t)sqlite3_column_int64(statement, side);
	return sqlite3_column_double(statement, 2) > (double)relation->max_pairs
	               ? RELATION_TOO_LARGE
	               : RELATION_GOES_ON;
}

static bool is_one_feature(const struct relation *relation, struct row_pair pair)
{
	return relation->is_self && bytes_equal(row_at(relation->tables[LEFT], pair.at[LEFT]).id,
	                                        row_at(relation->tables[RIGHT], pair.at[RIGHT]).id);
}

static enum relation_step pair_rows(struct relation *relation, sqlite3_stmt *statement)
{
	for (unsigned i = 0; i < 4 * STEP_ROWS; i++) {
		int code = sqlite3_step(statement);
		struct row_pair pair;

		if (code != SQLITE_ROW)
			return code == SQLITE_DONE && !relation->pairs->failed ? RELATION_DONE
			                                                       : RELATION_FAILED;
		for (int side = 0; side < SIDES; side++)
			pair.at[side] = (uint32_t)sqlite3_column_int64(statement, side);
		if (!is_one_feature(relation, pair))
			put_bytes(relation->pairs, BYTES(&pair, sizeof(pair)));
	}
	return RELATION_GOES_ON;
}

static enum relation_step step(struct relation *relation)
{
	struct state *state;

	if (!relation->state && !begin(relation))
		return RELATION_FAILED;
	state = relation->state;
	for (unsigned side = 0; side < SIDES; side++)
		if (state->rest[side].size)
			return insert(relation, state, side);
	return state->counted ? pair_rows(relation, state->statements[PAIR])
	                      : count(relation, state);
}

static void end(struct relation *relation)
{
	struct state *state = relation->state;

	if (!state)
		return;
	for (size_t i = 0; i < STATEMENTS; i++)
		sqlite3_finalize(state->statements[i]);
	sqlite3_close(state->sql);
	free(state);
	relation->state = NULL;
}

const struct relation_engine relations_in_sqlite = { step, end };
