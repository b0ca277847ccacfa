#include "store/edit_log.h"

#define FEATURE(feature) INTEGER((feature)->revision->layer), BLOB((feature)->id)

struct edit_id column_edit_id(sqlite3_stmt *row, int index)
{
	struct bytes bytes = row ? statement_column(row, index) : LITERAL("");
	struct edit_id id = NO_EDIT;

	if (bytes.size == sizeof(id.bytes))
		memcpy(id.bytes, bytes.data, bytes.size);
	return id;
}

bool log_find(struct queries *queries, const struct edit_id *id, struct settlement *settlement)
{
	sqlite3_stmt *row = query(
		queries, "SELECT state, verdict, version, reason FROM edits WHERE id = ?", ID(id));

	if (row)
		*settlement = (struct settlement){ *id, (enum edit_state)sqlite3_column_int(row, 0),
			                           (enum verdict_kind)sqlite3_column_int(row, 1),
			                           (uint64_t)sqlite3_column_int64(row, 2),
			                           statement_column(row, 3) };
	return row;
}

void log_settle(struct queries *queries, const struct settlement *settlement, uint32_t layer_tag,
                const char *author, struct bytes record)
{
	query(queries,
	      "INSERT INTO edits (id, tag, author, state, verdict, version, reason, record)"
	      " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
	      ID(&settlement->id), INTEGER(layer_tag), BLOB(bytes_of(author)),
	      INTEGER(settlement->state), INTEGER(settlement->verdict),
	      INTEGER(settlement->version), BLOB(settlement->reason), BLOB(record));
	query(queries, "DELETE FROM overtaken WHERE id = ?", ID(&settlement->id));
}

struct edit_id log_writer(const struct logged *feature, struct bytes field)
{
	return column_edit_id(query(feature->queries,
	                            "SELECT edit FROM writers WHERE layer = ? AND name = ?"
	                            " AND field IN (?, x'') ORDER BY field DESC",
	                            FEATURE(feature), BLOB(field)),
	                      0);
}

void log_set_writer(const struct logged *feature, struct bytes field, const struct edit_id *id)
{
	query(feature->queries, "INSERT OR REPLACE INTO writers VALUES (?, ?, ?, ?)",
	      FEATURE(feature), BLOB(field), ID(id));
}

void log_forget_writers(const struct logged *feature)
{
	query(feature->queries, "DELETE FROM writers WHERE layer = ? AND name = ?",
	      FEATURE(feature));
}

void log_set_states(const struct logged *feature, struct bytes source, struct bytes edited,
                    const struct edit_id *last)
{
	query(feature->queries, "INSERT OR REPLACE INTO edited VALUES (?, ?, ?, ?, ?)",
	      FEATURE(feature), BLOB(source), BLOB(edited), ID(last));
}

void log_conflict(const struct logged *feature, const struct conflict *conflict)
{
	query(feature->queries,
	      "INSERT INTO conflicts (layer, name, field, cause, version, loser, lost, winner, won)"
	      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
	      FEATURE(feature), BLOB(conflict->field), BLOB(bytes_of(conflict->cause)),
	      INTEGER(feature->revision->head.version), ID(&conflict->loser), BLOB(conflict->lost),
	      ID(&conflict->winner), BLOB(conflict->won));
	query(feature->queries, "UPDATE edits SET state = ?, reason = ? WHERE id = ? AND state = ?",
	      INTEGER(EDIT_CONFLICT),
	      BLOB(LITERAL("A later change has replaced some or all of it.")), ID(&conflict->loser),
	      INTEGER(EDIT_APPLIED));
}

void log_lost_feature(const struct logged *feature, struct conflict conflict,
                      const struct edit_id *losers, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		size_t first = 0;

		while (!edit_id_equal(&losers[first], &losers[i]))
			first++;
		conflict.loser = losers[i];
		if (first == i)
			log_conflict(feature, &conflict);
	}
}

void log_stay_at_last_version(struct queries *queries, const struct revision *revision,
                              uint32_t layer_tag)
{
	query(queries, "UPDATE edits SET version = ?2 - 1 WHERE tag = ?1 AND version = ?2",
	      INTEGER(layer_tag), INTEGER(revision->head.version));
	query(queries, "UPDATE conflicts SET version = ?2 - 1 WHERE layer = ?1 AND version = ?2",
	      INTEGER(revision->layer), INTEGER(revision->head.version));
}
