#include "store/settle.h"

#include "base/table.h"
#include "edit/fields.h"
#include "edit/rules.h"
#include "tree/feature.h"

/* A feature that the edits touch. A revision takes each only once, so it is written at the end. */
struct touched {
	struct buffer id;
	struct buffer stored, current; /* normalized; empty for no feature */
	struct buffer source, edited;  /* see log_set_states() */
	struct edit_id last;
	bool has_existed, is_edited;
};

struct settler {
	struct revision *revision;
	struct queries queries;
	struct description description;
	struct table by_id;
	VECTOR(struct touched *) touched;
};

static void replace(struct buffer *text, struct bytes with)
{
	buffer_clear(text);
	put_bytes(text, with);
}

static void load(struct settler *settler, struct touched *feature, struct bytes id)
{
	struct revision *revision = settler->revision;
	sqlite3_stmt *row = query(&settler->queries,
	                          "SELECT source, edited, last FROM edited"
	                          " WHERE layer = ? AND name = ?",
	                          INTEGER(revision->layer), BLOB(id));
	struct bytes stored;

	put_bytes(&feature->id, id);
	feature_normalize(&feature->stored, revision_load(revision, revision_find(revision, id)));
	stored = buffer_bytes(&feature->stored);
	put_bytes(&feature->current, stored);
	feature_normalize(&feature->source, row ? statement_column(row, 0) : stored);
	feature_normalize(&feature->edited, row ? statement_column(row, 1) : stored);
	feature->last = column_edit_id(row, 2);
	feature->has_existed = row || stored.size;
}

static bool is_whole(const struct touched *feature)
{
	return !(feature->id.failed || feature->stored.failed || feature->current.failed ||
	         feature->source.failed || feature->edited.failed);
}

/* NULL when memory has run out. */
static struct touched *touch(struct settler *settler, struct bytes id)
{
	uint64_t key = feature_fingerprint(id);
	struct touched *feature = table_get(&settler->by_id, key);

	if (feature)
		return feature;
	feature = calloc(1, sizeof(*feature));
	if (!feature || !vector_push(&settler->touched, feature)) {
		free(feature);
		return NULL;
	}
	load(settler, feature, id);
	return table_put(&settler->by_id, key, feature) && is_whole(feature) ? feature : NULL;
}

/* In a URL, 7 and "7" are one id, so a creation meets a feature that has either. */
static struct touched *find_subject(struct settler *settler, const struct field_edit *edit)
{
	struct bytes id = field_edit_feature(edit);
	struct touched *feature = touch(settler, id), *twin;
	struct buffer other = { 0 };

	if (!feature || feature->current.size || edit->before.size)
		return feature;
	if (id.data[0] == '"')
		put_bytes(&other, BYTES(id.data + 1, id.size - 2));
	else
		feature_put_name(&other, id);
	twin = other.failed ? NULL : touch(settler, buffer_bytes(&other));
	buffer_free(&other);
	return !twin || twin->current.size ? twin : feature;
}

static struct edit_id ancestor_at(const struct field_edit *edit, size_t at)
{
	struct edit_id id;

	memcpy(id.bytes, edit->ancestors.data + at, sizeof(id.bytes));
	return id;
}

static void recall_ancestors(struct settler *settler, struct meeting *meeting)
{
	bool any_taken = false, any_applied = false;

	for (size_t at = 0; at < meeting->edit->ancestors.size; at += EDIT_ID_BYTES) {
		struct edit_id id = ancestor_at(meeting->edit, at);
		struct settlement settlement;

		if (!log_find(&settler->queries, &id, &settlement))
			continue;
		any_taken |= settlement.verdict == VERDICT_TAKEN;
		any_applied |= settlement.verdict == VERDICT_DONE;
		meeting->follows_rejected |= settlement.verdict != VERDICT_DONE;
	}
	meeting->has_existed |= any_applied;
	meeting->follows_taken = any_taken && !any_applied;
}

/* Only a descendant on the same feature counts, so that no edit can void an unrelated one. */
static void recall_descendants(const struct logged *feature, struct meeting *meeting,
                               struct buffer *fields)
{
	for (sqlite3_stmt *row = query(feature->queries,
	                               "SELECT how, fields FROM overtaken"
	                               " WHERE id = ? AND layer = ? AND name = ?",
	                               ID(&meeting->edit->id), INTEGER(feature->revision->layer),
	                               BLOB(feature->id));
	     row; row = query_next(feature->queries, row)) {
		meeting->overtaking =
			MAX(meeting->overtaking, (enum overtaking)sqlite3_column_int(row, 0));
		put_bytes(fields, statement_column(row, 1));
	}
	queries_need(feature->queries, !fields->failed);
	meeting->later_fields = buffer_bytes(fields);
}

static void overtake_ancestors(const struct logged *feature, const struct field_edit *edit,
                               const struct ruling *ruling)
{
	struct buffer fields = { 0 };
	enum overtaking how = ruling_put_replaced(&fields, ruling);

	queries_need(feature->queries, !fields.failed);
	for (size_t at = 0; at < edit->ancestors.size; at += EDIT_ID_BYTES)
		query(feature->queries,
		      "INSERT INTO overtaken SELECT ?1, ?2, ?3, ?4, ?5"
		      " WHERE NOT EXISTS (SELECT 1 FROM edits WHERE id = ?1)",
		      BLOB(BYTES(edit->ancestors.data + at, EDIT_ID_BYTES)),
		      INTEGER(feature->revision->layer), BLOB(feature->id), INTEGER(how),
		      BLOB(buffer_bytes(&fields)));
	buffer_free(&fields);
}

/* The write token may have replaced what an edit wrote. */
static struct edit_id writer_of(const struct logged *logged, const struct touched *feature,
                                struct bytes field)
{
	return field_values_equal(feature_field(buffer_bytes(&feature->current), field),
	                          feature_field(buffer_bytes(&feature->edited), field))
	               ? log_writer(logged, field)
	               : NO_EDIT;
}

static void log_refusal(const struct logged *logged, const struct touched *feature,
                        const struct field_edit *edit, enum verdict_kind verdict)
{
	struct bytes current = buffer_bytes(&feature->current);
	struct conflict conflict = { verdict == VERDICT_TAKEN     ? "taken"
		                     : verdict == VERDICT_CHANGED ? "changed"
		                                                  : "deleted",
		                     .loser = edit->id, .lost = edit->after, .won = current };

	if (features_agree(current, buffer_bytes(&feature->edited)))
		conflict.winner = feature->last;
	log_conflict(logged, &conflict);
}

static void log_deletion(const struct logged *logged, const struct touched *feature,
                         const struct field_edit *edit, const struct ruling *ruling)
{
	VECTOR(struct edit_id) losers = { 0 };

	vector_for_each(field, &ruling->fields)
		queries_need(logged->queries,
		             vector_push(&losers, writer_of(logged, feature, field->name)));
	log_lost_feature(logged,
	                 (struct conflict){ "deleted", .winner = edit->id,
	                                    .lost = buffer_bytes(&feature->current) },
	                 losers.at, losers.count);
	vector_free(&losers);
	log_forget_writers(logged);
}

static void log_field(const struct logged *logged, const struct touched *feature,
                      const struct field_edit *edit, const struct field_ruling *field)
{
	struct bytes theirs = feature_field(buffer_bytes(&feature->current), field->name),
		     ours = feature_field(edit->after, field->name);
	struct edit_id other = writer_of(logged, feature, field->name);

	if (field->outcome == FIELD_OVERWRITES)
		log_conflict(logged, &(struct conflict){ "edited", field->name, other, edit->id,
		                                         theirs, ours });
	if (field->outcome == FIELD_LOSES)
		log_conflict(logged, &(struct conflict){ "edited", field->name, edit->id, other,
		                                         ours, theirs });
	else if (field->outcome == FIELD_AGREES ? edit_id_equal(&other, &NO_EDIT)
	                                        : field->outcome != FIELD_SUPERSEDED)
		log_set_writer(logged, field->name, &edit->id);
}

static bool has_stood(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	return field_values_equal(feature_field(buffer_bytes(context), name), is);
}

static void apply(const struct logged *logged, struct touched *feature,
                  const struct field_edit *edit, struct ruling *ruling)
{
	struct buffer edited = { 0 };

	if (ruling->effect == EFFECT_DELETES) {
		log_deletion(logged, feature, edit, ruling);
	} else if (ruling->effect == EFFECT_CREATES) {
		log_forget_writers(logged);
		log_set_writer(logged, LITERAL(""), &edit->id);
	} else {
		vector_for_each(field, &ruling->fields)
			log_field(logged, feature, edit, field);
	}
	overtake_ancestors(logged, edit, ruling);
	if (ruling->effect == EFFECT_MERGES && feature->edited.size)
		feature_merge(&edited, buffer_bytes(&feature->edited), edit->before, edit->after,
		              has_stood, &ruling->result);
	else
		put_bytes(&edited, buffer_bytes(&ruling->result));
	buffer_free(&feature->edited);
	feature->edited = edited;
	replace(&feature->current, buffer_bytes(&ruling->result));
	feature->last = edit->id;
	feature->has_existed = feature->is_edited = true;
	queries_need(logged->queries, is_whole(feature));
}

static bool is_acceptable(const struct settler *settler, const struct field_edit *edit,
                          const struct ruling *ruling, struct fault *complaint)
{
	struct field_edit result = { .after = buffer_bytes(&ruling->result) };
	struct bytes before = ruling->effect == EFFECT_CREATES ? LITERAL("") : edit->before;

	if (settler->description.rules.dropped_at > edit->base_version)
		return fail(complaint,
		            "The layer was dropped after the version that it was made on.");
	if (!rules_check(&settler->description, before, edit->after, complaint))
		return false;
	/* Two sound edits can merge into a feature that is too large. */
	return ruling->effect != EFFECT_MERGES ||
	       (result.after.size <= FEATURE_MAX_BYTES && field_edit_is_sound(&result)) ||
	       fail(complaint, "With other edits, the feature would be over %d MiB or %d fields.",
	            FEATURE_MAX_BYTES / MIB, DESCRIPTION_MAX_FIELDS);
}

static void carry_out(struct settler *settler, const struct logged *logged, struct touched *feature,
                      const struct arrival *arrival, struct ruling *ruling)
{
	const struct field_edit *edit = &arrival->edit;
	struct settlement settlement = { edit->id, ruling->state, ruling->verdict,
		                         .reason = bytes_of(ruling->reason) };
	struct fault complaint;

	if (!is_acceptable(settler, edit, ruling, &complaint))
		settlement = (struct settlement){ edit->id, EDIT_REJECTED, VERDICT_INVALID,
			                          .reason = bytes_of(complaint.text) };
	else if (ruling->verdict != VERDICT_DONE)
		log_refusal(logged, feature, edit, ruling->verdict);
	else if (ruling->effect != EFFECT_NONE)
		apply(logged, feature, edit, ruling);
	if (settlement.verdict == VERDICT_DONE)
		settlement.version = settler->revision->head.version;
	log_settle(&settler->queries, &settlement, edit->layer, arrival->token->name,
	           arrival->record);
}

static void settle(struct settler *settler, const struct arrival *arrival)
{
	struct touched *feature = find_subject(settler, &arrival->edit);
	struct logged logged = { &settler->queries, settler->revision };
	struct meeting meeting = { &arrival->edit };
	struct buffer later_fields = { 0 };
	struct ruling ruling;

	queries_need(&settler->queries, feature);
	if (!feature)
		return;
	logged.id = buffer_bytes(&feature->id);
	meeting.current = buffer_bytes(&feature->current);
	meeting.has_existed = feature->has_existed;
	recall_ancestors(settler, &meeting);
	recall_descendants(&logged, &meeting, &later_fields);
	queries_need(&settler->queries, merge_rule(&ruling, &meeting));
	if (!settler->queries.failed)
		carry_out(settler, &logged, feature, arrival, &ruling);
	ruling_free(&ruling);
	buffer_free(&later_fields);
}

static bool write_back(struct settler *settler, const struct touched *feature, struct fault *fault)
{
	struct logged logged = { &settler->queries, settler->revision, buffer_bytes(&feature->id) };
	struct bytes current = buffer_bytes(&feature->current);
	uint32_t serial;

	if (!feature->is_edited)
		return true;
	log_set_states(&logged, buffer_bytes(&feature->source), buffer_bytes(&feature->edited),
	               &feature->last);
	if (features_agree(current, buffer_bytes(&feature->stored)))
		return true;
	return current.size
	               ? revision_add(settler->revision, current, &serial, fault) == DRAFT_ADDED
	               : revision_remove(settler->revision, logged.id, fault);
}

static void touched_free(struct touched *feature)
{
	buffer_free(&feature->id);
	buffer_free(&feature->stored);
	buffer_free(&feature->current);
	buffer_free(&feature->source);
	buffer_free(&feature->edited);
	free(feature);
}

static bool read_description(struct settler *settler, struct fault *fault)
{
	const struct revision *revision = settler->revision;

	return description_decode(&settler->description, buffer_bytes(&revision->description)) ||
	       fail(fault, "%s: layer '%s' is damaged", revision->database->path,
	            revision->head.name);
}

bool settle_layer(struct draft *draft, const char *layer, const struct arrival *arrivals,
                  size_t count, uint32_t grace_s, struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct settler settler = { revision, { &draft->database } };
	bool going = draft_begin_layer(draft, layer, fault) && read_description(&settler, fault);
	bool differs;
	struct settlement earlier;
	uint32_t tag = 0;

	for (const struct arrival *each = arrivals; going && each < arrivals + count; each++) {
		/* One delivery may have an edit twice. */
		if (each->layer != layer || log_find(&settler.queries, &each->edit.id, &earlier))
			continue;
		tag = each->edit.layer;
		settle(&settler, each);
		going = !settler.queries.failed;
	}
	vector_for_each(feature, &settler.touched) {
		going = going && write_back(&settler, *feature, fault);
		touched_free(*feature);
	}
	differs = revision->added.count || revision->removed.count;
	if (going && !differs)
		log_stay_at_last_version(&settler.queries, revision, tag);
	vector_free(&settler.touched);
	table_free(&settler.by_id);
	description_free(&settler.description);
	return queries_end(&settler.queries, fault) && going &&
	       (!differs || amend_publish(draft, false, grace_s, fault));
}
