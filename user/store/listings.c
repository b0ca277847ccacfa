/* Reads a store's conflicts and settled edits, for the HTTP API. */
#include <stdio.h>

#include "base/text.h"
#include "edit/fields.h"
#include "edit/ledger.h"
#include "store/edit_log.h"
#include "store/store_internal.h"

enum {
	/* So that a conflict with two such values, and a page that is nearly full, fit a reply. */
	SHOWN_VALUE_BYTES = 40 * KIB,
	FULL_PAGE_BYTES = 40 * KIB,
	FIRST_FORMAT_WITH_EDITS = 3,
	MOST_LOSERS = 512, /* their settlements fit a reply */
};

/* A store that nothing has written to since an upgrade lacks the tables. */
static bool has_edit_tables(struct queries *queries)
{
	int64_t format = 0;

	queries->failed = !database_integer(queries->database, "PRAGMA user_version", &format,
	                                    &queries->fault);
	return format >= FIRST_FORMAT_WITH_EDITS;
}

/* The edit's id, its author and the value are in three columns from `at`. */
static void put_side(struct buffer *out, sqlite3_stmt *row, int at)
{
	struct edit_id id = column_edit_id(row, at);
	struct bytes value = statement_column(row, at + 2);

	if (edit_id_equal(&id, &NO_EDIT)) {
		put_text(out, "{\"edit\":null,\"author\":null");
	} else {
		put_text(out, "{\"edit\":\"");
		put_edit_id(out, &id);
		put_text(out, "\",\"author\":");
		put_json_string(out, statement_column(row, at + 1));
	}
	if (value.size > SHOWN_VALUE_BYTES) {
		put_format(out, ",\"omitted_bytes\":%zu}", value.size);
		return;
	}
	put_text(out, ",\"value\":");
	put_bytes(out, value.size ? value : LITERAL("null"));
	put_u8(out, '}');
}

static void put_conflict(struct buffer *out, sqlite3_stmt *row)
{
	struct bytes field = statement_column(row, 2);

	put_format(out, "{\"id\":%lld,\"feature\":", sqlite3_column_int64(row, 0));
	put_bytes(out, statement_column(row, 1));
	put_text(out, ",\"field\":");
	if (bytes_equal(field, GEOMETRY_FIELD))
		put_text(out, "\"geometry\"");
	else if (field.size > KIB)
		put_text(out, "\"...\"");
	else
		put_bytes(out, field.size ? field : LITERAL("null"));
	put_text(out, ",\"cause\":");
	put_json_string(out, statement_column(row, 3));
	put_format(out, ",\"version\":%lld,\"lost\":", sqlite3_column_int64(row, 4));
	put_side(out, row, 5);
	put_text(out, ",\"won\":");
	put_side(out, row, 8);
	put_u8(out, '}');
}

bool store_list_conflicts(struct store *store, struct conflict_page *page, struct fault *fault)
{
	struct queries queries = { store->database };
	sqlite3_stmt *row = NULL;
	uint64_t last = 0;

	if (has_edit_tables(&queries))
		row = query(
			&queries,
			"SELECT conflict, name, field, cause, c.version, loser, l.author, lost,"
			" winner, w.author, won FROM conflicts AS c INDEXED BY conflicts_by_layer"
			" LEFT JOIN edits AS l ON l.id = loser LEFT JOIN edits AS w ON w.id = "
			"winner"
			" WHERE layer = ? AND conflict < ? ORDER BY conflict DESC",
			INTEGER(store_layer_row(store, page->layer)),
			INTEGER(page->below ?: INT64_MAX));
	put_u8(&page->json, '[');
	for (uint64_t count = 0; row && count < page->limit && page->json.size < FULL_PAGE_BYTES;
	     count++) {
		put_text(&page->json, count ? "," : "");
		put_conflict(&page->json, row);
		last = (uint64_t)sqlite3_column_int64(row, 0);
		row = query_next(&queries, row);
	}
	put_u8(&page->json, ']');
	page->next = row ? last : 0;
	queries_need(&queries, !page->json.failed);
	return queries_end(&queries, fault);
}

bool store_put_losers(struct store *store, uint64_t *cursor, struct buffer *out,
                      struct fault *fault)
{
	struct queries queries = { store->database };
	struct settlement settlement;
	sqlite3_stmt *row = NULL;

	if (has_edit_tables(&queries))
		row = query(&queries,
		            "SELECT conflict, loser FROM conflicts WHERE conflict > ? ORDER BY "
		            "conflict DESC LIMIT ?",
		            INTEGER(*cursor), INTEGER(MOST_LOSERS));
	if (row)
		*cursor = (uint64_t)sqlite3_column_int64(row, 0);
	for (; row; row = query_next(&queries, row)) {
		struct edit_id loser = column_edit_id(row, 1);

		if (log_find(&queries, &loser, &settlement))
			settlement_put(out, &settlement);
	}
	return queries_end(&queries, fault);
}

#define EDITS_WHERE(condition)                                                                     \
	"SELECT id, tag, author, state, version, reason, record FROM edits WHERE " condition       \
	" ORDER BY serial DESC"

/* Few edits fail, so asking for those uses an index. */
static sqlite3_stmt *first_edit(struct queries *queries, uint32_t layer, unsigned state)
{
	if (state)
		return query(queries, EDITS_WHERE("state = ?2 AND ?1 IN (0, tag)"), INTEGER(layer),
		             INTEGER(state));
	return query(queries, EDITS_WHERE("?1 IN (0, tag)"), INTEGER(layer));
}

static bool visit_row(const struct store *store, sqlite3_stmt *row, edit_visit_fn *visit,
                      void *context)
{
	struct bytes name = statement_column(row, 2);
	char author[TOKEN_NAME_MAX_BYTES + 1];
	struct field_edit edit;
	bool goes_on;

	snprintf(author, sizeof(author), "%.*s", (int)name.size, name.data);
	if (!field_edit_decode(&edit, statement_column(row, 6)))
		edit.before = edit.after = LITERAL("");
	edit.id = column_edit_id(row, 0);
	edit.origin = origin_tag(&store->key);
	edit.layer = (uint32_t)sqlite3_column_int64(row, 1);
	goes_on = visit(context,
	                &(struct edit_report){
				&edit, author, (enum edit_state)(sqlite3_column_int(row, 3) & 3),
				(uint64_t)sqlite3_column_int64(row, 4), statement_column(row, 5) });
	field_edit_free(&edit);
	return goes_on;
}

bool store_each_edit(struct store *store, uint32_t layer_tag, unsigned state, edit_visit_fn *visit,
                     void *context, struct fault *fault)
{
	struct queries queries = { store->database };
	sqlite3_stmt *row =
		has_edit_tables(&queries) ? first_edit(&queries, layer_tag, state) : NULL;

	while (row && visit_row(store, row, visit, context))
		row = query_next(&queries, row);
	return queries_end(&queries, fault);
}
