/* The end of a revision: its signed head, and the collection of versions that are past the grace
 * time. */
#include "store/revision.h"

/* The newest version that was published by then; those before it can go. */
static bool find_oldest_kept(struct revision *revision, uint32_t grace_s, struct fault *fault)
{
	struct head *head = &revision->head;
	sqlite3_stmt *statement;
	int code = SQLITE_DONE;

	head->oldest = head->version;
	if (!database_prepare(revision->database, &statement,
	                      "SELECT version, issued FROM heads WHERE layer = ? ORDER BY version",
	                      fault))
		return false;
	sqlite3_bind_int64(statement, 1, revision->layer);
	while (grace_s && (code = sqlite3_step(statement)) == SQLITE_ROW) {
		bool is_young =
			sqlite3_column_int64(statement, 1) > (int64_t)head->issued_s - grace_s;

		if (!is_young || head->oldest == head->version)
			head->oldest = (uint64_t)sqlite3_column_int64(statement, 0);
		if (is_young)
			break;
	}
	sqlite3_finalize(statement);
	return code == SQLITE_ROW || code == SQLITE_DONE ||
	       database_fail(revision->database, fault);
}

static bool collect(struct revision *revision, struct fault *fault)
{
	long long layer = revision->layer, oldest = (long long)revision->head.oldest;

	return database_runf(
		revision->database, fault,
		"DELETE FROM objects WHERE object IN (SELECT (layer << 32) + id FROM retired"
		" WHERE layer = %lld AND version <= %lld);"
		"DELETE FROM retired WHERE layer = %lld AND version <= %lld;"
		"DELETE FROM edited_before WHERE layer = %lld AND version <= %lld;"
		"DELETE FROM heads WHERE layer = %lld AND version < %lld",
		layer, oldest, layer, oldest, layer, oldest, layer, oldest);
}

static bool insert_head(struct revision *revision, struct fault *fault)
{
	sqlite3_stmt *statement;
	bool inserted;

	if (revision->signed_head.failed)
		return fail(fault, "out of memory");
	if (!database_prepare(revision->database, &statement,
	                      "INSERT INTO heads VALUES (?, ?, ?, ?, ?)", fault))
		return false;
	sqlite3_bind_int64(statement, 1, revision->layer);
	sqlite3_bind_int64(statement, 2, (int64_t)revision->head.version);
	statement_bind(statement, 3, buffer_bytes(&revision->signed_head));
	statement_bind(statement, 4, buffer_bytes(&revision->description));
	sqlite3_bind_int64(statement, 5, (int64_t)revision->head.issued_s);
	inserted = !statement_run(statement) || database_fail(revision->database, fault);
	sqlite3_finalize(statement);
	return inserted &&
	       database_runf(revision->database, fault,
	                     "UPDATE layers SET next_id = %u, churn = %llu WHERE layer = %lld",
	                     revision->updater.builder.next_id, (unsigned long long)revision->churn,
	                     (long long)revision->layer);
}

static bool set_description(struct revision *revision, const struct description *description,
                            struct fault *fault)
{
	struct buffer encoded = { 0 };
	struct description checked;

	description_encode(&encoded, description);
	buffer_free(&revision->description);
	revision->description = encoded;
	if (encoded.failed || !description_decode(&checked, buffer_bytes(&encoded)))
		return fail(fault,
		            "layer '%s': more than %d fields, or over %d bytes of their names",
		            revision->head.name, DESCRIPTION_MAX_FIELDS, DESCRIPTION_MAX_BYTES);
	description_free(&checked);
	revision->head.description = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(&encoded));
	return true;
}

bool revision_publish(struct revision *revision, const struct description *description,
                      const struct signing_key *key, uint32_t grace_s, struct fault *fault)
{
	struct head *head = &revision->head;
	uint64_t now_us = database_clock_us(revision->database);

	head->issued_s = now_us / SECOND_US;
	head->made_us = MAX(now_us, head->made_us + 1);
	if (!set_description(revision, description, fault) ||
	    !find_oldest_kept(revision, grace_s, fault))
		return false;
	buffer_clear(&revision->signed_head);
	head_sign(&revision->signed_head, head, key);
	return insert_head(revision, fault) && collect(revision, fault);
}
