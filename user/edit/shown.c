/*
 * Works out what reads show of a feature that has edits. Every gateway takes the same edits in the
 * same order, so all show the same, though the origin may meet them in another order.
 */
#include "edit/fields.h"
#include "edit/ledger_internal.h"

bool noted_may_apply(const struct ledger *ledger, const struct noted *noted)
{
	const struct token *token;

	if (!noted_is_pending(noted) || noted->is_private)
		return false;
	token = ledger_author(ledger, &noted->edit);
	return !token || !token->is_revoked;
}

struct outcome {
	struct buffer text;     /* empty for no feature */
	uint64_t until_version; /* 0 if no edit is shown */
	bool is_new;
};

static void replace(struct buffer *text, struct bytes with)
{
	buffer_clear(text);
	put_bytes(text, with);
}

/* A deletion stands against any edit but a creation, as it will at the origin. */
static void apply(struct buffer *text, const struct field_edit *edit)
{
	struct buffer merged = { 0 };

	if (!edit->before.size || !edit->after.size) {
		replace(text, edit->after);
	} else if (text->size) {
		feature_merge(&merged, buffer_bytes(text), edit->before, edit->after, NULL, NULL);
		buffer_free(text);
		*text = merged;
	}
}

static void fold_pending(const struct ledger *ledger, const struct edited *feature,
                         struct outcome *outcome)
{
	const struct noted *noted, *start = NULL;

	list_for_each(noted, &feature->edits, in_feature)
		if (noted_may_apply(ledger, noted) &&
		    (!start || noted->edit.base_version > start->edit.base_version))
			start = noted;
	if (!start)
		return;
	outcome->until_version = NEVER;
	if (feature->base_version > start->edit.base_version)
		replace(&outcome->text, buffer_bytes(&feature->base));
	else
		replace(&outcome->text, start->edit.before);
	outcome->is_new = !outcome->text.size;
	list_for_each(noted, &feature->edits, in_feature)
		if (noted_may_apply(ledger, noted))
			apply(&outcome->text, &noted->edit);
}

/* The lowest version above `after` that has one of the feature's edits; or 0. */
static uint64_t next_version(const struct edited *feature, uint64_t after)
{
	const struct noted *noted;
	uint64_t next = 0;

	list_for_each(noted, &feature->edits, in_feature)
		if (noted->settlement.version > after &&
		    (!next || noted->settlement.version < next))
			next = noted->settlement.version;
	return next;
}

/*
 * An applied edit is still shown over older versions, which an offline query may fall back to. An
 * edit whose author saw all that went before replaces that; any other is merged with it.
 */
static void fold_applied(const struct edited *feature, struct outcome *outcome)
{
	const struct noted *noted;

	for (uint64_t version = 0; (version = next_version(feature, version));) {
		list_for_each(noted, &feature->edits, in_feature) {
			if (noted->settlement.version != version)
				continue;
			if (!outcome->until_version)
				outcome->is_new = !noted->edit.before.size;
			if (noted->edit.base_version >= outcome->until_version)
				replace(&outcome->text, noted->edit.before);
			apply(&outcome->text, &noted->edit);
			outcome->until_version = version;
		}
	}
}

void shown_update(struct ledger *ledger, struct edited *feature, const struct noted *cause,
                  uint64_t now_us)
{
	struct edit_report report = { &cause->edit, NULL, cause->settlement.state,
		                      cause->settlement.version };
	struct bytes id = field_edit_feature(&cause->edit);
	struct ledger_listener *listener;
	struct outcome outcome = { 0 };

	fold_pending(ledger, feature, &outcome);
	if (!outcome.until_version)
		fold_applied(feature, &outcome);
	if (outcome.until_version && !outcome.text.failed)
		overlay_set(ledger->overlay, feature->layer, id, buffer_bytes(&outcome.text),
		            outcome.until_version, outcome.is_new);
	else
		overlay_remove(ledger->overlay, feature->layer, id);
	buffer_free(&outcome.text);
	list_for_each(listener, &ledger->listeners, member)
		listener->on_change(listener, &report);
}
