#include "store/reimport.h"

#include "edit/fields.h"
#include "store/edit_log.h"
#include "tree/feature.h"

/* What the write token alone has changed needs no holding, since an import undoes it. */
bool draft_hold_edited(struct draft *draft, struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct queries queries = { &draft->database };

	query(&queries, "DELETE FROM edited WHERE layer = ? AND last = x''",
	      INTEGER(revision->layer));
	for (sqlite3_stmt *row = query(&queries, "SELECT name FROM edited WHERE layer = ?",
	                               INTEGER(revision->layer));
	     row; row = query_next(&queries, row)) {
		struct held *held = calloc(1, sizeof(*held));

		if (!held || !vector_push(&revision->held, held)) {
			free(held);
			queries_need(&queries, false);
			break;
		}
		put_bytes(&held->id, statement_column(row, 0));
		queries_need(&queries,
		             !held->id.failed &&
		                     table_put(&revision->held_by_id,
		                               feature_fingerprint(buffer_bytes(&held->id)), held));
	}
	return queries_end(&queries, fault);
}

bool draft_forget_edits(struct draft *draft, struct kept_edits *counts, struct fault *fault)
{
	struct queries queries = { &draft->database };
	int64_t layer = draft->revision.layer;
	sqlite3_stmt *row =
		query(&queries, "SELECT count(*) FROM edited WHERE layer = ? AND source != edited",
	              INTEGER(layer));

	counts->overwritten = row ? (uint64_t)sqlite3_column_int64(row, 0) : 0;
	query(&queries,
	      "INSERT OR IGNORE INTO edited_before SELECT layer, ?, name, source, edited, last"
	      " FROM edited WHERE layer = ? AND last != x''",
	      INTEGER(draft->revision.head.version), INTEGER(layer));
	query(&queries, "DELETE FROM edited WHERE layer = ?", INTEGER(layer));
	query(&queries, "DELETE FROM writers WHERE layer = ?", INTEGER(layer));
	return queries_end(&queries, fault);
}

/* A three-way merge of one feature. Each state is normalized, and empty for no feature. */
struct three_way {
	struct logged logged;
	struct bytes old_source, new_source, edited;
	struct edit_id last;
	VECTOR(struct edit_id) losers;
	bool has_lost;
};

static bool edit_stands(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	struct three_way *merge = context;
	struct bytes now = feature_field(merge->new_source, name);

	if (field_values_equal(now, was))
		return true;
	if (field_values_equal(now, is))
		return false;
	log_conflict(&merge->logged,
	             &(struct conflict){ "import", name, log_writer(&merge->logged, name),
	                                 .lost = is, .won = now });
	merge->has_lost = true;
	return false;
}

static void credit_source(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	log_set_writer(context, name, &NO_EDIT);
}

static void note_loser(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	struct three_way *merge = context;

	queries_need(merge->logged.queries,
	             vector_push(&merge->losers, log_writer(&merge->logged, name)));
}

static void lose_whole(struct three_way *merge)
{
	if (merge->edited.size)
		feature_each_change(merge->old_source, merge->edited, note_loser, merge);
	if (!merge->losers.count)
		queries_need(merge->logged.queries, vector_push(&merge->losers, merge->last));
	log_lost_feature(
		&merge->logged,
		(struct conflict){ "import", .lost = merge->edited, .won = merge->new_source },
		merge->losers.at, merge->losers.count);
	vector_free(&merge->losers);
	merge->has_lost = true;
}

static void merge_states(struct three_way *merge, struct buffer *result)
{
	if (features_agree(merge->old_source, merge->new_source)) {
		put_bytes(result, merge->edited);
	} else if (features_agree(merge->edited, merge->old_source) ||
	           features_agree(merge->edited, merge->new_source)) {
		put_bytes(result, merge->new_source);
	} else if (merge->old_source.size && merge->new_source.size && merge->edited.size) {
		feature_merge(result, merge->new_source, merge->old_source, merge->edited,
		              edit_stands, merge);
		feature_each_change(merge->edited, buffer_bytes(result), credit_source,
		                    &merge->logged);
	} else {
		lose_whole(merge);
		put_bytes(result, merge->new_source);
	}
}

/* Appends the feature as it is to be published, if there is to be one. */
static void merge_held(struct logged logged, const struct held *held, struct buffer *result,
                       struct kept_edits *counts)
{
	struct buffer old_source = { 0 }, new_source = { 0 }, edited = { 0 };
	sqlite3_stmt *row = query(logged.queries,
	                          "SELECT source, edited, last FROM edited"
	                          " WHERE layer = ? AND name = ?",
	                          INTEGER(logged.revision->layer), BLOB(logged.id));
	struct three_way merge;
	bool stands;

	if (!row)
		return;
	feature_normalize(&old_source, statement_column(row, 0));
	feature_normalize(&edited, statement_column(row, 1));
	feature_normalize(&new_source, buffer_bytes(&held->row));
	merge = (struct three_way){ logged, buffer_bytes(&old_source), buffer_bytes(&new_source),
		                    buffer_bytes(&edited), column_edit_id(row, 2) };
	/* A rollback will need to know which values were edits. */
	if (!features_agree(merge.old_source, merge.new_source))
		query(logged.queries,
		      "INSERT OR IGNORE INTO edited_before SELECT layer, ?, name, source, edited, "
		      "last"
		      " FROM edited WHERE layer = ? AND name = ?",
		      INTEGER(logged.revision->head.version), INTEGER(logged.revision->layer),
		      BLOB(logged.id));
	merge_states(&merge, result);
	stands = !features_agree(buffer_bytes(result), merge.new_source);
	counts->kept += stands;
	counts->lost += merge.has_lost;
	queries_need(logged.queries, !(old_source.failed || new_source.failed || edited.failed ||
	                               held->row.failed || result->failed));
	/* The row of a feature that is gone stays, so that a late edit cannot bring it back. */
	if (stands || !result->size)
		log_set_states(&logged, merge.new_source, buffer_bytes(result), &merge.last);
	else
		query(logged.queries, "DELETE FROM edited WHERE layer = ? AND name = ?",
		      INTEGER(logged.revision->layer), BLOB(logged.id));
	if (!stands) {
		log_forget_writers(&logged);
		buffer_clear(result);
		put_bytes(result, buffer_bytes(&held->row));
	}
	buffer_free(&old_source);
	buffer_free(&new_source);
	buffer_free(&edited);
}

/* Whether the source has rows, none with an id that the layer had, and edits would lose by that. */
static bool has_new_ids(const struct revision *revision, struct queries *queries)
{
	if (!revision->changes.added || revision->changes.changed || revision->changes.unchanged)
		return false;
	vector_for_each(held, &revision->held)
		if ((*held)->row.size)
			return false;
	return query(queries,
	             "SELECT 1 FROM edited WHERE layer = ? AND source != x'' AND source != edited",
	             INTEGER(revision->layer));
}

bool draft_merge_edited(struct draft *draft, struct survey *survey, struct kept_edits *counts,
                        struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct queries queries = { &draft->database };
	struct buffer result = { 0 };
	bool going =
		!has_new_ids(revision, &queries) ||
		fail(fault,
	             "layer '%s' has field edits, and no row has an id that it had before, so they "
	             "would be lost; give the same --id as last time, or --overwrite-edits",
	             revision->head.name);
	uint32_t serial;

	table_free(&revision->held_by_id); /* so that draft_add() holds no more */
	for (size_t i = 0; going && i < revision->held.count; i++) {
		const struct held *held = revision->held.at[i];

		buffer_clear(&result);
		merge_held((struct logged){ &queries, revision, buffer_bytes(&held->id) }, held,
		           &result, counts);
		queries_need(&queries, !result.failed);
		going = !queries.failed &&
		        (!result.size ||
		         draft_add(draft, buffer_bytes(&result), &serial, fault) == DRAFT_ADDED);
		if (going && result.size)
			survey_stored(survey, serial, buffer_bytes(&result));
	}
	buffer_free(&result);
	return queries_end(&queries, fault) && going;
}
