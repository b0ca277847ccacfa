#include "store/amend.h"

#include <stdio.h>

#include "base/text.h"
#include "edit/rules.h"
#include "edit/submission.h"
#include "endian_le.h"
#include "store/queries.h"
#include "store/revision.h"
#include "tree/feature.h"
#include "tree/survey.h"

static void survey_once(struct revision *revision, struct survey *survey, uint32_t id)
{
	vector_for_each(candidate, &survey->candidates)
		if (candidate->id == id)
			return;
	if (id)
		survey_stored(survey, id, revision_load(revision, id));
}

/* The samples as they are now, the features just written, and others to fill the first page. */
static bool survey_again(struct revision *revision, struct survey *survey,
                         const struct description *last, bool surveys_added, struct fault *fault)
{
	sqlite3_stmt *others;

	survey_resume(survey, last);
	vector_for_each(sample, &last->samples)
		survey_once(revision, survey, revision_find(revision, feature_id(sample->text)));
	for (size_t i = 0; surveys_added && i < revision->added.count; i++)
		survey_once(revision, survey, revision->added.at[i].id);
	if (!database_prepare(revision->database, &others,
	                      "SELECT id FROM features WHERE layer = ? LIMIT 32", fault))
		return false;
	sqlite3_bind_int64(others, 1, revision->layer);
	while (survey->candidates.count < PAGE_DEFAULT_FEATURES &&
	       sqlite3_step(others) == SQLITE_ROW)
		survey_once(revision, survey, (uint32_t)sqlite3_column_int64(others, 0));
	sqlite3_finalize(others);
	sqlite3_reset(revision->statements[LOAD_OBJECT]);
	return true;
}

/* The fields and the extent only grow, until the next import looks at every feature. */
bool amend_publish(struct draft *draft, bool repack, uint32_t grace_s, struct fault *fault)
{
	struct revision *revision = &draft->revision;
	struct description last, next = { 0 };
	struct survey survey = { 0 };
	bool published;

	if (!description_decode(&last, buffer_bytes(&revision->description)))
		return fail(fault, "%s: layer '%s' is damaged", draft->database.path,
		            revision->head.name);
	published = survey_again(revision, &survey, &last, !repack, fault) &&
	            (survey_describe(&survey, &next) || fail(fault, "out of memory"));
	next.count = last.count + revision->changes.added - revision->changes.removed;
	next.extent = rect_union(last.extent, revision->extent);
	description_free(&last);
	published = published && revision_grow_tree(revision, next.count, repack, fault) &&
	            revision_publish(revision, &next, &draft->key, grace_s, fault);
	description_free(&next);
	survey_free(&survey);
	return published;
}

struct amender {
	struct draft *draft;
	const struct edit *edit;
	struct verdict *verdict;
	struct submission submission;
	struct buffer id, feature;
};

static bool refuse(struct amender *amender, enum verdict_kind kind, const char *reason)
{
	amender->verdict->kind = kind;
	snprintf(amender->verdict->text, sizeof(amender->verdict->text), "%.500s", reason);
	return true;
}

/* In a URL, 7 and "7" are one id. */
static uint32_t find_either(struct revision *revision, struct bytes id)
{
	uint32_t found = revision_find(revision, id);
	char quoted[32];

	if (found || id.size < 1)
		return found;
	if (id.data[0] == '"')
		return id.size > 2 ? revision_find(revision, BYTES(id.data + 1, id.size - 2)) : 0;
	snprintf(quoted, sizeof(quoted), "\"%.*s\"", (int)id.size, id.data);
	return revision_find(revision, bytes_of(quoted));
}

/* Refuses a feature that breaks the layer's rules. A damaged description is reported later. */
static bool keeps_rules(struct amender *amender, struct bytes old)
{
	struct description last;
	struct fault complaint;
	bool keeps =
		!description_decode(&last, buffer_bytes(&amender->draft->revision.description)) ||
		rules_check(&last, old, buffer_bytes(&amender->feature), &complaint);

	description_free(&last);
	if (!keeps)
		refuse(amender, VERDICT_INVALID, complaint.text);
	return keeps;
}

/* An import undoes this write but keeps later field edits, so it must know what the source gave. */
static bool remember_source(struct amender *amender, struct fault *fault)
{
	struct revision *revision = &amender->draft->revision;
	struct queries queries = { revision->database };
	struct bytes id = buffer_bytes(&amender->id);

	query(&queries, "INSERT OR IGNORE INTO edited VALUES (?1, ?2, ?3, ?3, x'')",
	      INTEGER(revision->layer), BLOB(id),
	      BLOB(revision_load(revision, revision_find(revision, id))));
	return queries_end(&queries, fault);
}

/* Each of the next three returns false only if the store fails. */
static bool store_feature(struct amender *amender, struct bytes old, struct fault *fault)
{
	uint32_t serial;

	feature_write(&amender->feature, buffer_bytes(&amender->id),
	              buffer_bytes(&amender->submission.geometry),
	              buffer_bytes(&amender->submission.properties));
	if (amender->feature.failed || amender->id.failed)
		return fail(fault, "out of memory");
	if (amender->feature.size > FEATURE_MAX_BYTES)
		return refuse(amender, VERDICT_INVALID,
		              "The feature is over 4 MiB as stored; simplify or split it.");
	return !keeps_rules(amender, old) ||
	       (remember_source(amender, fault) &&
	        revision_add(&amender->draft->revision, buffer_bytes(&amender->feature), &serial,
	                     fault) == DRAFT_ADDED);
}

static bool create(struct amender *amender, struct fault *fault)
{
	put_bytes(&amender->id, buffer_bytes(&amender->submission.id));
	if (!amender->id.size)
		put_unsigned(&amender->id, amender->edit->nonce & MADE_ID_MASK);
	if (find_either(&amender->draft->revision, buffer_bytes(&amender->id)))
		return refuse(amender, VERDICT_TAKEN,
		              "A feature has this id already; PUT replaces one.");
	return store_feature(amender, LITERAL(""), fault);
}

static bool change(struct amender *amender, struct fault *fault)
{
	struct revision *revision = &amender->draft->revision;
	const struct edit *edit = amender->edit;
	struct bytes old = revision_load(revision, find_either(revision, edit->name));

	if (!old.size)
		return refuse(amender, VERDICT_ABSENT, "The layer has no feature with this id.");
	if (edit->is_conditional && edit->expected != feature_fingerprint(old)) {
		char reason[96];

		/* The gateway reads the tag, to check a condition that an edit cannot carry. */
		snprintf(reason, sizeof(reason),
		         "The feature has changed since it had that ETag, to W/\"%llu\"",
		         (unsigned long long)feature_fingerprint(old));
		return refuse(amender, VERDICT_CHANGED, reason);
	}
	put_bytes(&amender->id, feature_id(old));
	return edit->kind == EDIT_DELETE
	               ? remember_source(amender, fault) &&
	                         revision_remove(revision, buffer_bytes(&amender->id), fault)
	               : store_feature(amender, old, fault);
}

/* A relay may send an edit again. A refused one counts too, since it might succeed later. */
static bool spend_nonce(struct revision *revision, const struct edit *edit, bool *fresh,
                        struct fault *fault)
{
	long long layer = revision->layer, version = (long long)revision->head.version;

	*fresh = edit->base_version < revision->head.version &&
	         edit->base_version + WRITE_MAX_LAG >= revision->head.version;
	if (*fresh && !database_runf(revision->database, fault,
	                             "DELETE FROM writes WHERE layer = %lld AND version < %lld;"
	                             "INSERT OR IGNORE INTO writes VALUES (%lld, %lld, %lld)",
	                             layer, version - WRITE_MAX_LAG, layer,
	                             (long long)(edit->nonce >> 1), version))
		return false;
	*fresh = *fresh && sqlite3_changes(revision->database->sql);
	return true;
}

static bool amend(struct amender *amender, struct fault *fault)
{
	const struct edit *edit = amender->edit;
	struct fault complaint;
	bool fresh;

	if (!spend_nonce(&amender->draft->revision, edit, &fresh, fault))
		return false;
	if (!fresh)
		return refuse(amender, VERDICT_UNKNOWN, "");
	if (edit->kind != EDIT_DELETE &&
	    !submission_read(&amender->submission, edit->body, &complaint))
		return refuse(amender, VERDICT_INVALID, complaint.text);
	return edit->kind == EDIT_CREATE ? create(amender, fault) : change(amender, fault);
}

bool draft_apply_edit(struct draft *draft, const char *layer, const struct edit *edit,
                      uint32_t grace_s, struct verdict *verdict, struct fault *fault)
{
	struct amender amender = { draft, edit, verdict };
	struct revision *revision = &draft->revision;
	bool going, differs;

	*verdict = (struct verdict){ VERDICT_DONE };
	going = draft_begin_layer(draft, layer, fault) && amend(&amender, fault);
	differs = revision->added.count || revision->removed.count;
	going = going && (!differs || amend_publish(draft, false, grace_s, fault));
	sqlite3_reset(revision->statements[LOAD_OBJECT]);
	if (going && verdict->kind == VERDICT_DONE) {
		snprintf(verdict->text, sizeof(verdict->text), "%.*s", (int)amender.id.size,
		         buffer_bytes(&amender.id).data);
		verdict->version = revision->head.version - !differs;
		verdict->head = buffer_bytes(&revision->signed_head);
		verdict->description = buffer_bytes(&revision->description);
	}
	submission_free(&amender.submission);
	buffer_free(&amender.id);
	buffer_free(&amender.feature);
	return going;
}

/* The root of the last version that was made before the rival, and so is common to both. */
static bool find_fork(struct revision *revision, const struct head *rival, uint32_t *fork,
                      struct fault *fault)
{
	sqlite3_stmt *heads;
	struct head head;

	if (!database_prepare(revision->database, &heads,
	                      "SELECT head FROM heads WHERE layer = ? ORDER BY version DESC",
	                      fault))
		return false;
	sqlite3_bind_int64(heads, 1, revision->layer);
	for (*fork = 0; !*fork && sqlite3_step(heads) == SQLITE_ROW;)
		if (head_open(&head, statement_column(heads, 0)) && head.made_us <= rival->made_us)
			*fork = head.root.id;
	sqlite3_finalize(heads);
	return true;
}

bool draft_supersede(struct draft *draft, const struct head *rival, uint64_t *version,
                     struct fault *fault)
{
	struct revision *revision = &draft->revision;
	uint32_t fork;

	if (!draft_begin_layer(draft, rival->name, fault) ||
	    !find_fork(revision, rival, &fork, fault))
		return false;
	*version = revision->head.version = MAX(revision->head.version, rival->version + 1);
	revision->head.made_us = MAX(revision->head.made_us, rival->made_us);
	revision->updater.builder.next_id = MAX(revision->first_new_id, rival->root.id + 1);
	return revision_renumber(revision, fork, fault) && amend_publish(draft, true, 0, fault);
}
