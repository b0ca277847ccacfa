/*
 * An edit is shown over the feature as its author saw it. If this gateway knows a later version,
 * other fields may have changed since, so the feature is looked up in that version. With the origin
 * in reach there is no need, as the edit is about to be settled.
 */
#include "edit/ledger_internal.h"
#include "tree/feature.h"

/* A pending edit of a feature that the newest version may have changed; or NULL. */
static const struct noted *outdated_edit(const struct ledger *ledger, const struct edited *feature)
{
	const struct layer *layer = catalog_tagged(ledger->catalog, feature->layer);
	const struct noted *noted, *found = NULL;

	if (!layer || feature->tried_version == layer->versions[0]->head.version)
		return NULL;
	list_for_each(noted, &feature->edits, in_feature) {
		if (!noted_may_apply(ledger, noted))
			continue;
		if (!noted->edit.before.size || noted->edit.follows_creation ||
		    noted->edit.base_version >= layer->versions[0]->head.version)
			return NULL;
		found = noted;
	}
	return found;
}

void rebase_consider(struct ledger *ledger, struct edited *feature)
{
	if (list_empty(&feature->in_queue) && outdated_edit(ledger, feature))
		list_append(&ledger->to_rebase, &feature->in_queue);
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct ledger *ledger = context;
	struct edited *feature = table_get(&ledger->by_feature, ledger->rebasing_key);
	const struct noted *noted = feature ? outdated_edit(ledger, feature) : NULL;

	ledger->rebasing = NULL;
	context_wake_at(ledger->context, now_us + 1);
	if (!noted)
		return;
	feature->tried_version = ledger->rebasing_version;
	if (answer->state != ANSWER_COMPLETE)
		return;
	buffer_clear(&feature->base);
	if (answer->count)
		put_bytes(&feature->base, item_text(answer->results[0].item));
	feature->base_version = feature->base.failed ? 0 : ledger->rebasing_version;
	shown_update(ledger, feature, noted, now_us);
}

static void look_up(struct ledger *ledger, const struct noted *noted, uint64_t now_us)
{
	static const struct background_terms terms = { BATCH_MIN_BYTES };
	struct bytes id = field_edit_feature(&noted->edit);
	struct search_request request = {
		catalog_tagged(ledger->catalog, noted->edit.layer)->versions[0],
		.on_answer = on_answer, .context = ledger, .background = &terms
	};
	struct buffer name = { 0 };
	const struct answer *answer;

	feature_put_name(&name, id);
	request.name = buffer_bytes(&name);
	ledger->rebasing_key = noted->feature->key;
	ledger->rebasing_version = request.version->head.version;
	answer = name.failed ? &(struct answer){ ANSWER_BUSY }
	                     : search_start(ledger->searches, &request, &ledger->rebasing, now_us);
	if (answer)
		on_answer(ledger, answer, now_us);
	buffer_free(&name);
}

void rebase_run(struct ledger *ledger, uint64_t now_us)
{
	struct edited *feature;
	struct noted *noted;

	if (ledger->rebased_digest != ledger->catalog->digest)
		list_for_each(noted, &ledger->pending, member)
			rebase_consider(ledger, noted->feature);
	ledger->rebased_digest = ledger->catalog->digest;
	list_for_each(feature, &ledger->to_rebase, in_queue) {
		const struct noted *outdated = outdated_edit(ledger, feature);

		if (ledger->rebasing ||
		    (outdated && routes_hops(ledger->peers, outdated->edit.origin) != NO_ROUTE))
			return;
		list_remove(&feature->in_queue);
		if (outdated) {
			look_up(ledger, outdated, now_us);
			return;
		}
	}
}
