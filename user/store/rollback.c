/*
 * A rollback is an import whose source is an earlier version. What it brings back gets new serial
 * ids, so to a gateway it is an update like any other, whichever versions that has cached.
 */
#include "store/rollback.h"

#include <inttypes.h>

#include "edit/fields.h"
#include "store/edit_log.h"
#include "store/layer_admin.h"

struct roller {
	struct draft *draft;
	struct revision *revision;
	struct rollback *rollback;
	uint64_t oldest;  /* of the versions in the store */
	struct head head; /* of the earlier version, as the next two are */
	struct buffer encoded;
	struct description description;
	VECTOR(uint32_t) ids;
	struct survey survey;
};

static bool damaged(const struct roller *roller, struct fault *fault)
{
	return fail(fault, "%s: layer '%s' is damaged, or memory has run out",
	            roller->draft->database.path, roller->revision->head.name);
}

static bool find_version(struct roller *roller, struct fault *fault)
{
	const struct revision *revision = roller->revision;
	uint64_t last = revision->head.version - 1, to = roller->rollback->to;
	struct queries queries = { revision->database };
	sqlite3_stmt *row = query(&queries, "SELECT min(version) FROM heads WHERE layer = ?",
	                          INTEGER(revision->layer));
	const char *name = revision->head.name;
	bool is_found, is_sound;

	roller->oldest = row ? (uint64_t)sqlite3_column_int64(row, 0) : 0;
	row = query(
		&queries,
		"SELECT head, description FROM heads WHERE layer = ? AND version BETWEEN ? AND ?"
		" ORDER BY version DESC",
		INTEGER(revision->layer), INTEGER(to), INTEGER(to ? to : last - 1));
	is_found = row;
	is_sound = row && head_open(&roller->head, statement_column(row, 0));
	if (row)
		put_bytes(&roller->encoded, statement_column(row, 1));
	if (!queries_end(&queries, fault))
		return false;
	if (to >= last || last == 1)
		return fail(fault, "layer '%s' is at version %" PRIu64 ", %s", name, last,
		            last == 1 ? "so it has no version before" : "so --to must be less");
	if (!is_found)
		return fail(fault,
		            "layer '%s': version %" PRIu64
		            " has been collected (--grace), and the oldest "
		            "in the store is %" PRIu64 "; import the earlier source again",
		            name, to ? to : last - 1, roller->oldest);
	if (!is_sound ||
	    !description_decode(&roller->description, buffer_bytes(&roller->encoded))) {
		roller->description = (struct description){ 0 };
		return damaged(roller, fault);
	}
	roller->rollback->to = roller->head.version;
	return !roller->description.rules.is_dropped ||
	       fail(fault,
	            "version %" PRIu64 " dropped layer '%s'; 'cairn layer drop' does that again",
	            roller->head.version, name);
}

static bool list_features(struct roller *roller, uint32_t id, unsigned level)
{
	struct node node;

	if (!level)
		return roller->ids.count < roller->description.count &&
		       vector_push(&roller->ids, id);
	if (!node_decode(&node, revision_load(roller->revision, id)) || node.level != level)
		return false;
	for (unsigned i = 0; i < node.count; i++)
		if (!list_features(roller, node.entries[i].id, level - 1))
			return false;
	return true;
}

static int by_id(const void *one, const void *other)
{
	return COMPARE(*(const uint32_t *)one, *(const uint32_t *)other);
}

/* In the order in which they were first stored, which decides the samples. */
static bool add_features(struct roller *roller, struct fault *fault)
{
	const struct head *head = &roller->head;
	enum draft_added added = DRAFT_ADDED;
	struct buffer text = { 0 };
	uint32_t serial;

	if (!head->root.id)
		return true;
	if (!list_features(roller, head->root.id, head->root_level))
		return damaged(roller, fault);
	qsort(roller->ids.at, roller->ids.count, sizeof(uint32_t), by_id);
	for (size_t i = 0; i < roller->ids.count && (added == DRAFT_ADDED || added == DRAFT_HELD);
	     i++) {
		buffer_clear(&text);
		put_bytes(&text, revision_load(roller->revision, roller->ids.at[i]));
		added = text.size ? draft_add(roller->draft, buffer_bytes(&text), &serial, fault)
		                  : DRAFT_REPEATED_ID;
		if (added == DRAFT_ADDED && !roller->description.tile_set.size)
			survey_stored(&roller->survey, serial, buffer_bytes(&text));
	}
	buffer_free(&text);
	return added == DRAFT_REPEATED_ID ? damaged(roller, fault) : added != DRAFT_FAILED;
}

/*
 * Edits that lost to the imports being undone count as edits again, so that the next import keeps
 * them. For each feature that is the earliest saved state which has its latest edit.
 */
static bool revive_edits(struct roller *roller, struct fault *fault)
{
	struct queries queries = { roller->revision->database };

	query(&queries, "DELETE FROM edited WHERE layer = ? AND last = x''",
	      INTEGER(roller->revision->layer));
	query(&queries,
	      "INSERT OR REPLACE INTO edited SELECT layer, name, source, edited, last FROM ("
	      " SELECT *, min(version) FROM edited_before AS saved WHERE layer = ?1 AND version > "
	      "?2"
	      " AND last = coalesce((SELECT last FROM edited WHERE layer = ?1 AND name = "
	      "saved.name),"
	      " (SELECT last FROM edited_before WHERE layer = ?1 AND name = saved.name"
	      " ORDER BY version DESC)) GROUP BY name)",
	      INTEGER(roller->revision->layer), INTEGER(roller->head.version));
	/* Which edit wrote which field was forgotten, so the latest stands for them all. */
	query(&queries,
	      "INSERT INTO writers SELECT layer, name, x'', last FROM edited WHERE layer = ?1"
	      " AND edited != x'' AND name IN (SELECT name FROM edited_before WHERE layer = ?1 AND "
	      "version > ?2)"
	      " AND name NOT IN (SELECT name FROM writers WHERE layer = ?1)",
	      INTEGER(roller->revision->layer), INTEGER(roller->head.version));
	return queries_end(&queries, fault);
}

/*
 * The earlier version has the edits of its time in it, and the merge wants a source's row. So each
 * edited field gets the source's value back. A feature that was made or deleted in the field is as
 * the source has it.
 */
static void take_edits_out(struct queries *queries, int64_t layer, struct held *held)
{
	sqlite3_stmt *row =
		query(queries, "SELECT source, edited FROM edited WHERE layer = ? AND name = ?",
	              INTEGER(layer), BLOB(buffer_bytes(&held->id)));
	struct buffer source = { 0 }, edited = { 0 }, earlier = { 0 };

	if (!row)
		return;
	feature_normalize(&source, statement_column(row, 0));
	feature_normalize(&edited, statement_column(row, 1));
	feature_normalize(&earlier, buffer_bytes(&held->row));
	buffer_clear(&held->row);
	if (!source.size || !edited.size)
		put_bytes(&held->row, buffer_bytes(&source));
	else if (earlier.size)
		feature_merge(&held->row, buffer_bytes(&earlier), buffer_bytes(&edited),
		              buffer_bytes(&source), NULL, NULL);
	queries_need(queries, !(source.failed || edited.failed || earlier.failed));
	buffer_free(&source);
	buffer_free(&edited);
	buffer_free(&earlier);
}

static bool add_with_edits(struct roller *roller, struct fault *fault)
{
	struct queries queries = { roller->revision->database };
	struct rollback *rollback = roller->rollback;

	if (rollback->overwrites_edits)
		return draft_forget_edits(roller->draft, &rollback->edits, fault) &&
		       add_features(roller, fault);
	if (!revive_edits(roller, fault) || !draft_hold_edited(roller->draft, fault) ||
	    !add_features(roller, fault))
		return false;
	vector_for_each(held, &roller->revision->held)
		take_edits_out(&queries, roller->revision->layer, *held);
	return queries_end(&queries, fault) &&
	       draft_merge_edited(roller->draft, &roller->survey, &rollback->edits, fault);
}

static bool publish(struct roller *roller, struct fault *fault)
{
	const struct draft_terms terms = { roller->head.ttl_s, false, DEFAULT_GRACE_S };
	struct rollback *rollback = roller->rollback;
	struct description surveyed = { 0 };
	bool is_tile_set = roller->description.tile_set.size;
	bool ended = (is_tile_set || survey_describe(&roller->survey, &surveyed) ||
	              fail(fault, "out of memory")) &&
	             draft_end_layer(roller->draft, is_tile_set ? &roller->description : &surveyed,
	                             &terms, &rollback->changes, fault);

	description_free(&surveyed);
	if (!ended || rollback->changes.published)
		return ended;
	return fail(fault,
	            "layer '%s' is the same as in version %" PRIu64
	            "%s; --to goes back as far as version %" PRIu64,
	            roller->head.name, rollback->to,
	            roller->revision->held.count
	                    ? " but for field edits, which only --overwrite-edits undoes"
	                    : "",
	            roller->oldest);
}

bool draft_roll_back(struct draft *draft, const char *name, struct rollback *rollback,
                     struct fault *fault)
{
	struct roller roller = { draft, &draft->revision, rollback };
	bool going;

	if (!draft_begin_layer(draft, name, fault))
		return false;
	if (draft->revision.head.version == 1)
		return fail(fault,
		            "%s has no layer '%s'; 'cairn layer list' shows those that it has",
		            draft->database.path, name);
	if (draft_follows_drop(draft))
		return fail(fault,
		            "layer '%s' was dropped, which cannot be undone; import it again",
		            name);
	going = find_version(&roller, fault);
	if (going)
		survey_resume(&roller.survey, &roller.description);
	going = going && add_with_edits(&roller, fault) && publish(&roller, fault);
	survey_free(&roller.survey);
	vector_free(&roller.ids);
	description_free(&roller.description);
	buffer_free(&roller.encoded);
	return going;
}
