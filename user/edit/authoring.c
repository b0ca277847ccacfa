#include "edit/authoring.h"

#include <sodium.h>

#include "base/text.h"
#include "edit/catch_up.h"
#include "edit/fields.h"
#include "edit/ledger_internal.h"
#include "edit/rules.h"
#include "edit/submission.h"
#include "tree/feature.h"

enum stage {
	STAGE_TOKEN,      /* a roster may have to be fetched first */
	STAGE_LOOKUP,     /* of the feature, in one version after another */
	STAGE_SAVING,     /* the signed edit is on its way to the disk */
	STAGE_DELIVERING, /* and to the origin */
	STAGE_ENDED,
};

struct authoring {
	struct list member;
	struct ledger *ledger;
	struct authoring_request request; /* it points into the three below */
	struct buffer name, body, etags;
	enum stage stage;
	uint64_t ticket; /* of the rosters' refresh, or of the journal's job */
	uint64_t deadline_us;
	struct field_edit edit;

	struct search *search;
	uint64_t trying;       /* the version of the lookup */
	bool has_looked;       /* `current` and `is_unseen` are set */
	bool is_unseen;        /* it is not known whether the feature exists */
	struct buffer current; /* empty if there is none */

	bool owns_edit; /* it is no retry */
	bool is_saved;
	struct catch_up catch_up;
	enum authored_outcome outcome;
	struct fault detail;
	struct buffer feature;
};

#define refuse(authoring, why, ...)                                                                \
	(fault_set(&(authoring)->detail, __VA_ARGS__), end(authoring, why))

static void end(struct authoring *authoring, enum authored_outcome outcome)
{
	authoring->outcome = outcome;
	authoring->stage = STAGE_ENDED;
}

static const struct layer *layer_of(const struct authoring *authoring)
{
	return catalog_tagged(authoring->ledger->catalog, authoring->request.layer);
}

static bool has_route(const struct authoring *authoring)
{
	return routes_hops(authoring->ledger->peers, authoring->edit.origin) != NO_ROUTE;
}

/* A retry has the same nonce, and so the same edit id and feature id, at whatever gateway. */
static void choose_nonce(struct authoring *authoring, const struct authoring_request *request)
{
	struct mesh_driver *driver = authoring->ledger->context->driver;
	struct field_edit *edit = &authoring->edit;
	struct hash hash;

	if (!request->idempotency_key.size) {
		driver->random(driver, edit->nonce, sizeof(edit->nonce));
		return;
	}
	hash = hash_object(DOMAIN_FEATURE, request->layer, request->idempotency_key);
	memcpy(edit->nonce, hash.bytes, sizeof(edit->nonce));
	edit->intent = (mix64(feature_fingerprint(request->name) + request->kind) ^
	                feature_fingerprint(request->body)) |
	               1;
}

struct authoring *authoring_start(struct ledger *ledger, const struct authoring_request *request,
                                  uint64_t now_us)
{
	struct authoring *authoring =
		ledger->authoring_count < MAX_AUTHORINGS ? calloc(1, sizeof(*authoring)) : NULL;

	if (!authoring)
		return NULL;
	authoring->ledger = ledger;
	authoring->request = *request;
	authoring->edit.layer = request->layer;
	authoring->edit.origin = layer_of(authoring)->versions[0]->origin;
	authoring->deadline_us = now_us + context_patience_us(ledger->context);
	choose_nonce(authoring, request);
	put_bytes(&authoring->name, request->name);
	condition_retain(&authoring->request.condition, &authoring->etags);
	if (request->body.size > 2 * FIELD_EDIT_MAX_BYTES)
		end(authoring, AUTHORED_TOO_LARGE);
	else
		put_bytes(&authoring->body, request->body);
	if (authoring->name.failed || authoring->body.failed || authoring->etags.failed)
		refuse(authoring, AUTHORED_UNAVAILABLE, "Memory has run out.");
	list_append(&ledger->authorings, &authoring->member);
	ledger->authoring_count++;
	ledger->is_due = true;
	return authoring;
}

void authoring_cancel(struct authoring *authoring)
{
	authoring->request.on_done = NULL;
}

/* A creation that names an id is looked up too, to see whether the id is taken. */
static void read_creation(struct authoring *authoring)
{
	struct submission submission = { 0 };

	if (!submission_read(&submission, buffer_bytes(&authoring->body), &authoring->detail))
		end(authoring, AUTHORED_INVALID);
	else if (submission.id.size)
		feature_put_name(&authoring->name, buffer_bytes(&submission.id));
	authoring->has_looked = !authoring->name.size;
	submission_free(&submission);
}

static void follow_earlier(struct authoring *authoring, const struct noted *noted)
{
	if (noted->edit.intent != authoring->edit.intent) {
		refuse(authoring, AUTHORED_KEY_REUSED,
		       "This Idempotency-Key was used for another request.");
	} else if (noted->is_private) {
		refuse(authoring, AUTHORED_UNAVAILABLE,
		       "The first request with this Idempotency-Key has not ended; try again.");
	} else {
		put_bytes(&authoring->feature, field_edit_feature(&noted->edit));
		/* It may have come from a neighbor, and not be on this disk yet. */
		authoring->ticket = journal_put_edit(authoring->ledger, noted, true);
		authoring->ledger->journal.due_us = authoring->ticket ? 0 : NEVER;
		authoring->stage = STAGE_SAVING;
	}
}

static void check_token(struct authoring *authoring, uint64_t now_us)
{
	struct ledger *ledger = authoring->ledger;
	struct credential credential = ledger_check_token(ledger, &authoring->request.token);
	const struct token *token = credential.token;

	if (!token && !authoring->ticket)
		authoring->ticket = ledger_refresh_rosters(ledger, now_us);
	if (!token && !ledger_is_refreshed(ledger, authoring->ticket))
		return;
	if (!token) {
		refuse(authoring, AUTHORED_UNAUTHORIZED, "This token is not known%s.",
		       has_route(authoring) ? "" : " here, and no origin is in reach to ask");
	} else if (token->is_revoked) {
		refuse(authoring, AUTHORED_UNAUTHORIZED, "This token has been revoked.");
	} else if (token->is_read_only || credential.origin != authoring->edit.origin ||
	           !token_covers(token, authoring->edit.layer)) {
		refuse(authoring, AUTHORED_FORBIDDEN, "This token may not write to this layer.");
	} else {
		authoring->edit.id = edit_id_of(&token->key, authoring->edit.nonce);
		authoring->trying = layer_of(authoring)->versions[0]->head.version;
		authoring->stage = STAGE_LOOKUP;
		if (ledger_find(ledger, &authoring->edit.id))
			follow_earlier(authoring, ledger_find(ledger, &authoring->edit.id));
		else if (authoring->request.kind == AUTHORING_CREATE)
			read_creation(authoring);
	}
}

static void take_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct authoring *authoring = context;
	const struct layer *layer = layer_of(authoring);
	const struct version *older = layer_version_before(layer, authoring->trying);

	authoring->search = NULL;
	authoring->ledger->is_due = true;
	if (answer->count)
		put_bytes(&authoring->current, item_text(answer->results[0].item));
	/* That an older version lacks the id does not show that the feature is absent now. */
	authoring->is_unseen |= !answer->count && answer->state != ANSWER_COMPLETE;
	authoring->has_looked = answer->count || !authoring->is_unseen || !older;
	authoring->is_unseen &= !answer->count;
	if (!authoring->has_looked)
		authoring->trying = older->head.version;
}

static void look_up(struct authoring *authoring, uint64_t now_us)
{
	struct ledger *ledger = authoring->ledger;
	struct search_request request = { layer_version(layer_of(authoring), authoring->trying),
		                          .name = buffer_bytes(&authoring->name),
		                          .on_answer = take_answer, .context = authoring,
		                          .shows_pending = true };
	const struct answer *answer = &(struct answer){ ANSWER_INCOMPLETE };

	if (request.version && !overlay_find(ledger->overlay, request.version, request.name)) {
		vector_for_each(sample, &request.version->description.samples) {
			if (feature_id_matches(feature_id(sample->text), request.name)) {
				put_bytes(&authoring->current, sample->text);
				authoring->has_looked = true;
				authoring->is_unseen = false;
				return;
			}
		}
	}
	if (request.version)
		answer = search_start(ledger->searches, &request, &authoring->search, now_us);
	if (answer)
		take_answer(authoring, answer, now_us);
}

static void check_state(struct authoring *authoring)
{
	bool creates = authoring->request.kind == AUTHORING_CREATE;
	const char *complaint =
		condition_complaint(&authoring->request.condition,
	                            feature_fingerprint(buffer_bytes(&authoring->current)));

	if (creates && authoring->current.size)
		refuse(authoring, AUTHORED_TAKEN,
		       "A feature has this id already; PUT replaces one.");
	else if (!creates && authoring->is_unseen)
		refuse(authoring, AUTHORED_UNAVAILABLE,
		       "No origin is in reach, and no cache in reach holds this feature.");
	else if (!creates && !authoring->current.size)
		refuse(authoring, AUTHORED_ABSENT, "The layer has no feature with this id.");
	else if (!creates && complaint)
		refuse(authoring, AUTHORED_CHANGED, "%s", complaint);
}

/* Writes a feature in the stored form, under `authoring->feature`, which it sets if need be. */
static bool write_state(struct authoring *authoring, struct bytes json, struct buffer *out)
{
	struct submission submission = { 0 };
	bool is_read = submission_read(&submission, json, &authoring->detail);

	if (!authoring->feature.size)
		put_bytes(&authoring->feature, buffer_bytes(&submission.id));
	if (!authoring->feature.size)
		put_unsigned(&authoring->feature,
		             le64_load(authoring->edit.id.bytes) & MADE_ID_MASK);
	feature_write(out, buffer_bytes(&authoring->feature), buffer_bytes(&submission.geometry),
	              buffer_bytes(&submission.properties));
	submission_free(&submission);
	return is_read;
}

static bool write_states(struct authoring *authoring, struct buffer *before, struct buffer *after)
{
	struct bytes current = buffer_bytes(&authoring->current),
		     body = buffer_bytes(&authoring->body);
	enum authoring_kind kind = authoring->request.kind;
	struct buffer patched = { 0 };
	bool is_valid = !current.size || write_state(authoring, current, before);

	if (is_valid && kind == AUTHORING_PATCH) {
		is_valid = feature_patch(&patched, current, body, &authoring->detail);
		body = buffer_bytes(&patched);
	}
	is_valid = is_valid && (kind == AUTHORING_DELETE || write_state(authoring, body, after));
	buffer_free(&patched);
	return is_valid;
}

/*
 * Puts an id at the end of the list. In a full one it takes the last place, which so goes to the
 * oldest ancestor: if that is the creation, it must not bring a deleted feature back.
 */
static void add_ancestor(struct buffer *ids, const struct edit_id *id)
{
	size_t at = 0;

	while (at < ids->size && at < (EDIT_MAX_ANCESTORS - 1) * EDIT_ID_BYTES &&
	       memcmp(ids->data + at, id, sizeof(*id)) != 0)
		at += sizeof(*id);
	if (at < ids->size) {
		ids->size -= sizeof(*id);
		memmove(ids->data + at, ids->data + at + sizeof(*id), ids->size - at);
	}
	put_bytes(ids, BYTES(id, sizeof(*id)));
}

/* An edit may have come here without its ancestors. */
static void inherit_ancestors(const struct ledger *ledger, struct buffer *ids,
                              struct bytes inherited)
{
	for (struct reader in = { inherited }; in.rest.size;) {
		struct edit_id id;

		read_into(&in, id.bytes, sizeof(id.bytes));
		if (!ledger_find(ledger, &id))
			add_ancestor(ids, &id);
	}
}

/* The edit follows all the pending ones of its feature, since it was made on their result. */
static void find_ancestors(struct authoring *authoring, struct buffer *ids)
{
	struct ledger *ledger = authoring->ledger;
	struct field_edit *edit = &authoring->edit;
	const struct edited *feature =
		table_get(&ledger->by_feature, overlay_key(ledger->overlay, edit->layer,
	                                                   buffer_bytes(&authoring->feature)));
	const struct noted *noted;

	if (!feature)
		return;
	list_for_each_reverse(noted, &feature->edits, in_feature) {
		edit->depth = MIN(MAX(edit->depth, noted->edit.depth + 1), UINT32_MAX);
		if (!noted_may_apply(ledger, noted))
			continue;
		edit->follows_creation |= !noted->edit.before.size || noted->edit.follows_creation;
		add_ancestor(ids, &noted->edit.id);
		inherit_ancestors(ledger, ids, noted->edit.ancestors);
	}
}

static void submit(struct authoring *authoring, struct bytes record, uint64_t now_us)
{
	struct ledger *ledger = authoring->ledger;
	struct noted *noted;

	switch (ledger_add(ledger, record, SOURCE_CLIENT, &noted, now_us)) {
	case INTAKE_ADDED:
		authoring->owns_edit = true;
		authoring->ticket = journal_put_edit(ledger, noted, true);
		ledger->journal.due_us = authoring->ticket ? 0 : NEVER;
		authoring->stage = STAGE_SAVING;
		break;
	case INTAKE_KNOWN:
		buffer_clear(&authoring->feature);
		follow_earlier(authoring, noted);
		break;
	case INTAKE_FORGED:
		refuse(authoring, AUTHORED_INVALID, "A feature may have at most %d fields.",
		       DESCRIPTION_MAX_FIELDS);
		break;
	case INTAKE_UNAUTHORIZED:
		refuse(authoring, AUTHORED_FORBIDDEN, "This token may not write to this layer.");
		break;
	case INTAKE_TOKEN_FULL:
		refuse(authoring, AUTHORED_TOKEN_FULL,
		       "This token has as many edits pending as one may. Nothing was written.");
		break;
	case INTAKE_FULL:
		refuse(authoring, AUTHORED_NO_ROOM,
		       "This gateway holds as many pending edits as it may (--pending-size). "
		       "Nothing "
		       "was written.");
		break;
	}
}

static void compose(struct authoring *authoring, uint64_t now_us)
{
	struct buffer before = { 0 }, after = { 0 }, ancestors = { 0 }, record = { 0 };
	struct field_edit *edit = &authoring->edit;

	if (!write_states(authoring, &before, &after) ||
	    !rules_check(&layer_of(authoring)->versions[0]->description, buffer_bytes(&before),
	                 buffer_bytes(&after), &authoring->detail)) {
		end(authoring, AUTHORED_INVALID);
	} else {
		find_ancestors(authoring, &ancestors);
		edit->before = buffer_bytes(&before);
		edit->after = buffer_bytes(&after);
		edit->ancestors = buffer_bytes(&ancestors);
		edit->base_version = authoring->trying;
		edit->is_strict = condition_can_fail(&authoring->request.condition) &&
		                  !ancestors.size && has_route(authoring);
		field_edit_sign(&record, edit, &authoring->request.token);
		if (before.failed || after.failed || ancestors.failed || record.failed)
			refuse(authoring, AUTHORED_UNAVAILABLE, "Memory has run out.");
		else if (record.size > FIELD_EDIT_MAX_BYTES)
			end(authoring, AUTHORED_TOO_LARGE);
		else
			submit(authoring, buffer_bytes(&record), now_us);
	}
	buffer_free(&before);
	buffer_free(&after);
	buffer_free(&ancestors);
	buffer_free(&record);
}

/*
 * Another edit of the feature may have come while the lookup waited. The new one will name it as an
 * ancestor, and so must be made on its result.
 */
static void look_again(struct authoring *authoring)
{
	const struct patch *patch =
		authoring->name.size
			? overlay_find(authoring->ledger->overlay, layer_of(authoring)->versions[0],
	                               buffer_bytes(&authoring->name))
			: NULL;

	if (!patch)
		return;
	authoring->is_unseen = false;
	buffer_clear(&authoring->current);
	if (patch->feature)
		put_bytes(&authoring->current, item_text(patch->feature));
}

static void prepare(struct authoring *authoring, uint64_t now_us)
{
	while (!authoring->has_looked && !authoring->search)
		look_up(authoring, now_us);
	if (authoring->search)
		return;
	look_again(authoring);
	check_state(authoring);
	if (authoring->stage == STAGE_LOOKUP)
		compose(authoring, now_us);
}

static void await_disk(struct authoring *authoring, struct noted *noted, uint64_t now_us)
{
	struct ledger *ledger = authoring->ledger;

	if (ledger->journal.ended < authoring->ticket)
		return;
	/* That a neighbor has passed the edit on does not show that any disk still has it. */
	authoring->is_saved = authoring->ticket && ledger->journal.last_failed != authoring->ticket;
	authoring->stage = STAGE_DELIVERING;
	if (!noted_is_pending(noted))
		return;
	/* With no disk, the edit stays private, and only the origin's word can acknowledge it. */
	noted->is_awaited = has_route(authoring);
	noted->tries = 0;
	if (authoring->is_saved)
		ledger_publish(ledger, noted, now_us);
	delivery_note(ledger, noted, now_us);
	ledger->counts.taken += authoring->owns_edit;
	/* A lookup that has waited on a silent origin has used the time, but also found it silent.
	 */
	authoring->deadline_us = now_us + context_patience_us(ledger->context);
}

static void give_up_waiting(struct authoring *authoring, const struct noted *noted)
{
	struct ledger *ledger = authoring->ledger;
	const struct office *office = ledger_office(ledger, authoring->edit.origin);

	if (authoring->is_saved)
		end(authoring, AUTHORED_PENDING);
	else if (!noted->is_private)
		refuse(authoring, AUTHORED_UNAVAILABLE,
		       "The mesh has this edit, but this gateway cannot save it. The write may or "
		       "may not "
		       "be applied; repeat it at a gateway that has a disk.");
	else if (noted->tries && office->refusal != CALL_DONE)
		refuse(authoring, AUTHORED_UNAVAILABLE, "Nothing was written: %s.",
		       ledger->delivery_error);
	else if (noted->is_awaited)
		refuse(authoring, AUTHORED_UNAVAILABLE,
		       "No word came from the origin. The write may or may not have been applied; "
		       "with an Idempotency-Key it is safe to repeat.");
	else if (ledger_is_durable(ledger))
		refuse(authoring, AUTHORED_NO_ROOM,
		       "No origin is in reach, and this gateway cannot save the edit: %s. Nothing "
		       "was written.",
		       ledger->journal.error);
	else
		refuse(authoring, AUTHORED_UNAVAILABLE,
		       "No origin is in reach, and this gateway has no disk to hold the edit "
		       "(--state-dir). Nothing was written.");
}

static void report_settlement(struct authoring *authoring, const struct settlement *settlement)
{
	static const enum authored_outcome outcomes[VERDICT_KINDS] = {
		[VERDICT_UNAUTHORIZED] = AUTHORED_UNAUTHORIZED,
		[VERDICT_ABSENT] = AUTHORED_ABSENT,
		[VERDICT_TAKEN] = AUTHORED_TAKEN,
		[VERDICT_CHANGED] = AUTHORED_CHANGED,
	};

	if (settlement->verdict == VERDICT_DONE)
		end(authoring, AUTHORED_APPLIED);
	else
		refuse(authoring, outcomes[settlement->verdict] ?: AUTHORED_INVALID, "%.*s",
		       (int)settlement->reason.size, settlement->reason.data);
}

/* So that the client's next read has the edit as a signed feature, and not as a pending one. */
static bool has_caught_up(struct authoring *authoring, uint64_t version, uint64_t now_us)
{
	struct ledger *ledger = authoring->ledger;

	if (!version || (now_us >= authoring->deadline_us && !authoring->catch_up.search))
		return true;
	if (authoring->catch_up.search || layer_of(authoring)->versions[0]->head.version < version)
		return false;
	if (!authoring->catch_up.catalog)
		authoring->catch_up = (struct catch_up){ ledger->catalog, ledger->context,
			                                 authoring->edit.layer, version };
	return context_serves(ledger->context, authoring->edit.origin) ||
	       catch_up_step(&authoring->catch_up, ledger->searches, now_us);
}

static void await_origin(struct authoring *authoring, const struct noted *noted, uint64_t now_us)
{
	if (now_us < authoring->deadline_us)
		context_wake_at(authoring->ledger->context, authoring->deadline_us);
	if (!noted_is_pending(noted)) {
		if (has_caught_up(authoring, noted->settlement.version, now_us))
			report_settlement(authoring, &noted->settlement);
	} else if (!noted->is_awaited || noted->tries || !has_route(authoring) ||
	           (authoring->is_saved && now_us >= authoring->deadline_us)) {
		give_up_waiting(authoring, noted);
	}
}

static void advance(struct authoring *authoring, uint64_t now_us)
{
	struct noted *noted;

	if (authoring->stage == STAGE_TOKEN)
		check_token(authoring, now_us);
	if (authoring->stage == STAGE_LOOKUP)
		prepare(authoring, now_us);
	if (authoring->stage != STAGE_SAVING && authoring->stage != STAGE_DELIVERING)
		return;
	noted = ledger_find(authoring->ledger, &authoring->edit.id);
	/* Only a settled edit is forgotten, and only if very many more have been settled since. */
	if (!noted) {
		catch_up_cancel(&authoring->catch_up, now_us);
		end(authoring, AUTHORED_PENDING);
		return;
	}
	if (authoring->stage == STAGE_SAVING)
		await_disk(authoring, noted, now_us);
	if (authoring->stage == STAGE_DELIVERING)
		await_origin(authoring, noted, now_us);
	if (authoring->stage != STAGE_ENDED)
		return;
	noted->is_awaited = false;
	if (noted->is_private)
		ledger_drop(authoring->ledger, noted, now_us);
}

static void authoring_free(struct authoring *authoring)
{
	authoring->ledger->authoring_count--;
	list_remove(&authoring->member);
	buffer_free(&authoring->name);
	buffer_free(&authoring->body);
	buffer_free(&authoring->etags);
	buffer_free(&authoring->current);
	buffer_free(&authoring->feature);
	sodium_memzero(&authoring->request.token, sizeof(authoring->request.token));
	free(authoring);
}

void authorings_run(struct ledger *ledger, uint64_t now_us)
{
	struct authoring *authoring;

	list_for_each(authoring, &ledger->authorings, member) {
		advance(authoring, now_us);
		if (authoring->stage != STAGE_ENDED)
			continue;
		if (authoring->outcome == AUTHORED_TOO_LARGE)
			fault_set(&authoring->detail,
			          "With a named token, a feature and its change may take %d KiB "
			          "together.",
			          FIELD_EDIT_MAX_BYTES / KIB);
		if (authoring->request.on_done)
			authoring->request.on_done(
				authoring->request.context,
				&(struct authored){ authoring->outcome, authoring->detail.text,
			                            authoring->edit.id,
			                            buffer_bytes(&authoring->feature) },
				now_us);
		authoring_free(authoring);
	}
}

void authorings_free(struct ledger *ledger)
{
	struct authoring *authoring;

	list_for_each(authoring, &ledger->authorings, member)
		authoring_free(authoring);
}
