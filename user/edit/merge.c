#include "edit/merge.h"

#include "edit/fields.h"
#include "edit/submission.h"
#include "tree/feature.h"

void feature_normalize(struct buffer *out, struct bytes feature)
{
	struct submission submission = { 0 };
	struct fault ignored;

	if (feature.size && submission_read(&submission, feature, &ignored))
		feature_write(out, feature_id(feature), buffer_bytes(&submission.geometry),
		              buffer_bytes(&submission.properties));
	else
		put_bytes(out, feature);
	submission_free(&submission);
}

static void note_difference(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	*(bool *)context = true;
}

bool features_agree(struct bytes one, struct bytes other)
{
	bool differs = !one.size != !other.size;

	if (!differs && !bytes_equal(one, other))
		feature_each_change(one, other, note_difference, &differs);
	return !differs;
}

struct judge {
	const struct meeting *meeting;
	struct ruling *ruling;
};

static void note_field(struct ruling *ruling, struct field_ruling field)
{
	ruling->result.failed |= !vector_push(&ruling->fields, field);
}

static void refuse(struct ruling *ruling, enum verdict_kind verdict, const char *reason)
{
	ruling->state = EDIT_CONFLICT;
	ruling->verdict = verdict;
	ruling->reason = reason;
}

enum replacement {
	NOT_REPLACED,
	REPLACED_UNSEEN, /* descendants have set the field, but none is known to have seen this
	                    value */
	REPLACED_SEEN,
};

static enum replacement replacement_of(struct bytes later_fields, struct bytes name,
                                       struct bytes value)
{
	enum replacement found = NOT_REPLACED;

	for (struct reader in = { later_fields }; in.rest.size && !in.failed;) {
		struct bytes field = read_blob(&in, later_fields.size);
		struct bytes replaced = read_blob(&in, later_fields.size);

		if (bytes_equal(field, name))
			found = MAX(found, field_values_equal(replaced, value) ? REPLACED_SEEN
			                                                       : REPLACED_UNSEEN);
	}
	return found;
}

static bool takes_field(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	const struct judge *judge = context;
	const struct meeting *meeting = judge->meeting;
	struct bytes now = feature_field(meeting->current, name);
	enum replacement replacement = replacement_of(meeting->later_fields, name, is);
	struct field_ruling field = { name, was };

	/* Values alone would not show that a descendant has put the old value back. */
	if (replacement == REPLACED_SEEN)
		field.outcome = FIELD_SUPERSEDED;
	else if (field_values_equal(now, is))
		field.outcome = FIELD_AGREES;
	else if (field_values_equal(now, was) && replacement == NOT_REPLACED)
		field.outcome = FIELD_WRITTEN;
	else
		field.outcome = meeting->overtaking ? FIELD_LOSES : FIELD_OVERWRITES;
	note_field(judge->ruling, field);
	if (field.outcome == FIELD_LOSES)
		refuse(judge->ruling, VERDICT_DONE, "Another edit has changed the same field.");
	return field.outcome == FIELD_WRITTEN || field.outcome == FIELD_OVERWRITES;
}

static void note_unseen(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	note_field(context, (struct field_ruling){ name, was, FIELD_OVERWRITES });
}

static void note_written(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	note_field(context, (struct field_ruling){ name, was, FIELD_WRITTEN });
}

static void create(struct ruling *ruling, const struct meeting *meeting)
{
	ruling->effect = EFFECT_CREATES;
	put_bytes(&ruling->result, meeting->edit->after);
}

static void rule_on_creation(struct ruling *ruling, const struct meeting *meeting)
{
	if (meeting->overtaking == OVERTAKEN_BY_ADOPTION)
		return;
	if (meeting->current.size)
		refuse(ruling, VERDICT_TAKEN, "A feature has this id already; PUT replaces one.");
	else if (meeting->overtaking)
		refuse(ruling, VERDICT_ABSENT, "The feature has been deleted since.");
	else
		create(ruling, meeting);
}

static void rule_on_deletion(struct ruling *ruling, const struct meeting *meeting)
{
	/* A descendant that saw this deletion could only go on by making the feature again. */
	if (meeting->overtaking)
		return;
	ruling->effect = EFFECT_DELETES;
	if (meeting->current.size)
		feature_each_change(meeting->edit->before, meeting->current, note_unseen, ruling);
}

static void rule_on_change(struct ruling *ruling, const struct meeting *meeting)
{
	const struct field_edit *edit = meeting->edit;

	if (meeting->current.size) {
		ruling->effect = EFFECT_MERGES;
		feature_merge(&ruling->result, meeting->current, edit->before, edit->after,
		              takes_field, &(struct judge){ meeting, ruling });
	} else if (!meeting->has_existed && meeting->follows_rejected) {
		/* To make the feature would publish what the rejected edit wrote. */
		refuse(ruling, VERDICT_ABSENT, "It edits a new feature that was rejected.");
	} else if (edit->follows_creation && !meeting->has_existed) {
		create(ruling, meeting);
		ruling->is_adoption = true;
		feature_each_change(edit->before, edit->after, note_written, ruling);
	} else {
		refuse(ruling, VERDICT_ABSENT, "The layer has no feature with this id.");
	}
}

static void rule(struct ruling *ruling, const struct meeting *meeting)
{
	const struct field_edit *edit = meeting->edit;
	bool is_strict = edit->is_strict && !meeting->overtaking;

	if (meeting->overtaking == OVERTAKEN_WHOLLY)
		return;
	if (!edit->before.size)
		rule_on_creation(ruling, meeting);
	else if (meeting->follows_taken)
		refuse(ruling, VERDICT_TAKEN, "It edits a new feature whose id was taken.");
	else if (is_strict && !meeting->current.size)
		refuse(ruling, VERDICT_ABSENT, "The layer has no feature with this id.");
	else if (is_strict && !features_agree(edit->before, meeting->current))
		refuse(ruling, VERDICT_CHANGED, "The feature has changed since it had that ETag.");
	else if (!edit->after.size)
		rule_on_deletion(ruling, meeting);
	else
		rule_on_change(ruling, meeting);
}

bool merge_rule(struct ruling *ruling, const struct meeting *meeting)
{
	*ruling = (struct ruling){ EDIT_APPLIED, VERDICT_DONE, "" };
	rule(ruling, meeting);
	if (ruling->effect == EFFECT_NONE)
		put_bytes(&ruling->result, meeting->current);
	return !ruling->result.failed;
}

enum overtaking ruling_put_replaced(struct buffer *out, const struct ruling *ruling)
{
	if (ruling->effect != EFFECT_MERGES && !ruling->is_adoption)
		return OVERTAKEN_WHOLLY;
	vector_for_each(field, &ruling->fields) {
		if (field->outcome == FIELD_LOSES)
			continue;
		put_blob(out, field->name);
		put_blob(out, field->was);
	}
	return ruling->is_adoption ? OVERTAKEN_BY_ADOPTION : OVERTAKEN_IN_PART;
}

void ruling_free(struct ruling *ruling)
{
	buffer_free(&ruling->result);
	vector_free(&ruling->fields);
}
