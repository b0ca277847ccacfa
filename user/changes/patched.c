/*
 * Announces what pending edits do. For each feature that has a patch, the feed remembers what its
 * subscribers were last told, and announces only what differs from that. So it does not matter
 * whether an edit's receipt or its version comes first, and an edit that is confirmed as it was
 * made is not announced again.
 *
 * When a patch appears or goes, the other side of the change is the signed feature. An edit says
 * what that was in the version that its author saw. For any other version, it is looked up.
 */
#include "changes/changes_internal.h"
#include "edit/fields.h"
#include "search/overlay.h"
#include "tree/feature.h"

enum {
	LOOKUPS_A_TURN = 16
};

struct patched {
	uint64_t key;
	struct list in_queue;
	struct buffer name; /* its id, as a JSON string */

	bool is_told;           /* until then, subscribers know the signed feature */
	struct item *told;      /* NULL for no feature */
	uint64_t until_version; /* of the patch that they were told of; 0 if it has gone */

	struct item *base;     /* the signed feature, as far as is known; NULL for none */
	uint64_t base_version; /* in which it surely was so; or 0 */
	bool is_hearsay;       /* it is from an edit, and not from the tree */
};

static struct overlay *overlay_of(const struct feed *feed)
{
	return searches_overlay(feed->changes->searches);
}

static const struct patch *patch_of(const struct feed *feed, struct bytes id)
{
	return overlay_find(overlay_of(feed), &feed->version, id);
}

static void set_item(struct item **held, struct item *item)
{
	if (item)
		item_retain(item);
	item_release(*held);
	*held = item;
}

static void set_base(struct patched *patched, struct item *base, uint64_t version)
{
	set_item(&patched->base, base);
	patched->base_version = version;
	patched->is_hearsay = false;
}

static void patched_free(struct patched *patched)
{
	list_remove(&patched->in_queue);
	item_release(patched->told);
	item_release(patched->base);
	buffer_free(&patched->name);
	free(patched);
}

static void forget(struct feed *feed, struct patched *patched)
{
	table_remove(&feed->patched, patched->key);
	patched_free(patched);
}

/* An edit that follows others was made on their result, which is not the signed feature. */
static void take_hearsay(struct patched *patched, const struct field_edit *edit)
{
	item_release(patched->base);
	patched->base = edit->before.size ? item_new(0, 0, edit->before) : NULL;
	patched->base_version = edit->ancestors.size || (edit->before.size && !patched->base)
	                                ? 0
	                                : edit->base_version;
	patched->is_hearsay = true;
}

/* NULL if the feature has no patch and had none, or if memory has run out. */
static struct patched *find_or_add(struct feed *feed, const struct field_edit *edit)
{
	struct bytes id = field_edit_feature(edit);
	uint64_t key = overlay_key(overlay_of(feed), edit->layer, id);
	struct patched *patched = table_get(&feed->patched, key);

	if (patched || !patch_of(feed, id))
		return patched;
	patched = calloc(1, sizeof(*patched));
	if (patched) {
		patched->key = key;
		list_init(&patched->in_queue);
		feature_put_name(&patched->name, id);
		take_hearsay(patched, edit);
		if (!patched->name.failed && table_put(&feed->patched, key, patched))
			return patched;
		patched_free(patched);
	}
	history_reset_feed(feed);
	return NULL;
}

static bool adopt(void *context, const struct edit_report *report)
{
	struct feed *feed = context;
	const struct field_edit *edit = report->edit;
	struct patched *patched =
		edit->layer == feed->version.layer ? find_or_add(feed, edit) : NULL;
	const struct patch *patch = patched ? patch_of(feed, field_edit_feature(edit)) : NULL;

	if (!patch)
		return true;
	if (!patched->base_version && !edit->ancestors.size)
		take_hearsay(patched, edit);
	patched->is_hearsay = false;
	patched->is_told = true;
	patched->until_version = patch->until_version;
	set_item(&patched->told, patch->feature);
	return true;
}

void patched_begin(struct feed *feed)
{
	if (overlay_over(overlay_of(feed), &feed->version))
		ledger_each_edit(feed->changes->ledger, adopt, feed);
}

void patched_clear(struct feed *feed, uint64_t now_us)
{
	if (feed->lookup)
		search_cancel(feed->lookup, now_us);
	feed->lookup = NULL;
	for (size_t i = 0; i < feed->patched.capacity; i++)
		if (feed->patched.slots[i].value)
			patched_free(feed->patched.slots[i].value);
	table_free(&feed->patched);
}

static void note_field(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	*(bool *)context = true;
}

/* The origin may put an edit's fields in another order, or leave out those that are null. */
static bool differ(const struct item *one, const struct item *other)
{
	bool has_change = false;

	if (!one || !other)
		return one != other;
	if (!bytes_equal(item_text(one), item_text(other)))
		feature_each_change(item_text(one), item_text(other), note_field, &has_change);
	return has_change;
}

/* Announces the feature's state, unless it takes the signed feature and that `may_be_wrong`. */
static void review(struct feed *feed, struct patched *patched, bool may_be_wrong)
{
	const struct patch *patch = patch_of(feed, buffer_bytes(&patched->name));
	struct item *shown = patch ? patch->feature : patched->base;

	list_remove(&patched->in_queue);
	if (may_be_wrong && patched->is_told != (patch != NULL)) {
		list_append(&feed->to_look_up, &patched->in_queue);
		feed->changes->is_due = true;
		return;
	}
	if (!patched->is_told)
		set_item(&patched->told, patched->base);
	if (differ(patched->told, shown))
		history_add(feed, patched->told, shown, patch && patch->until_version == NEVER);
	set_item(&patched->told, shown);
	patched->is_told = true;
	patched->until_version = patch ? patch->until_version : 0;
}

static void review_now(struct feed *feed, struct patched *patched)
{
	review(feed, patched, patched->base_version != feed->version.head.version);
	if (list_empty(&patched->in_queue) && !patched->until_version)
		forget(feed, patched);
}

void patched_note(struct feed *feed, const struct edit_report *cause)
{
	struct patched *patched = find_or_add(feed, cause->edit);

	if (!patched)
		return;
	/* In case the lookup fails: the signed feature has this edit, which the base lacks. */
	if (patched->is_told && patched->base_version < cause->version &&
	    cause->version <= feed->version.head.version)
		set_base(patched, patched->told, 0);
	/* A receipt may settle several edits of a feature, and the states between mean nothing. */
	if (cause->state == EDIT_PENDING) {
		review_now(feed, patched);
	} else {
		list_move_to_end(&feed->to_review, &patched->in_queue);
		feed->changes->is_due = true;
	}
}

bool patched_hides(struct feed *feed, const struct differing *differing)
{
	struct patched *patched = table_get(&feed->patched, differing->key);

	if (!patched)
		return false;
	/* The edit's author had not seen what subscribers had, so some may still hold that. */
	if (patched->is_told && patched->is_hearsay && differing->before &&
	    differ(differing->before, patched->base) && differ(differing->before, patched->told))
		history_add(feed, differing->before, patched->told,
		            patched->until_version == NEVER);
	set_base(patched, differing->after, differing->is_unseen ? 0 : feed->version.head.version);
	return patched->is_told;
}

void patched_reconsider(struct feed *feed)
{
	for (size_t i = 0; i < feed->patched.capacity; i++) {
		struct patched *patched = feed->patched.slots[i].value;

		if (patched && patched->until_version <= feed->version.head.version)
			list_move_to_end(&feed->to_review, &patched->in_queue);
	}
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct feed *feed = context;
	struct patched *patched = table_get(&feed->patched, feed->lookup_key);
	struct item *found = answer->count ? item_hold(answer->results[0].item) : NULL;
	bool is_known = answer->state == ANSWER_COMPLETE && (found || !answer->count);

	feed->lookup = NULL;
	feed->changes->is_due = true;
	if (patched) {
		/* A difference may have brought a later state meanwhile. */
		if (is_known &&
		    (patched->is_hearsay || patched->base_version < feed->lookup_version))
			set_base(patched, found, feed->lookup_version);
		review(feed, patched, false);
		/* If it cannot be seen now, it stays for patched_reconsider(). */
		if (!patched->until_version && (is_known || feed->lookup_is_local))
			forget(feed, patched);
	}
	item_release(found);
}

static bool is_watched(struct feed *feed, struct item *feature)
{
	const struct area_index *index = geofences_current_index(feed);

	return feature && (!index || area_index_meets(index, feature_state_of(feature).box));
}

static void look_up(struct feed *feed, struct patched *patched, uint64_t now_us)
{
	static const struct background_terms terms = { BATCH_MIN_BYTES };
	const struct patch *patch = patch_of(feed, buffer_bytes(&patched->name));
	struct search_request request = { &feed->version, .name = buffer_bytes(&patched->name),
		                          .on_answer = on_answer, .context = feed,
		                          .background = &terms };
	const struct answer *answer;

	/* Edits elsewhere cost no traffic. What subscribers have read or been told is cached. */
	request.local_only = !is_watched(feed, patched->base) && !is_watched(feed, patched->told) &&
	                     !(patch && is_watched(feed, patch->feature));
	list_remove(&patched->in_queue);
	feed->lookup_key = patched->key;
	feed->lookup_version = feed->version.head.version;
	feed->lookup_is_local = request.local_only;
	answer = search_start(feed->changes->searches, &request, &feed->lookup, now_us);
	if (answer)
		on_answer(feed, answer, now_us);
}

/* An edit that was made on a later version waits for the feed, if that is on its way there. */
static bool is_early(const struct feed *feed, const struct patched *patched)
{
	return patched->base_version > feed->version.head.version && feed->ahead.count &&
	       !feed->is_stuck;
}

void patched_run(struct feed *feed, uint64_t now_us)
{
	struct patched *patched;
	unsigned lookups = 0;

	list_for_each(patched, &feed->to_review, in_queue)
		review_now(feed, patched);
	list_for_each(patched, &feed->to_look_up, in_queue) {
		if (feed->lookup || lookups == LOOKUPS_A_TURN)
			return;
		if (!is_early(feed, patched)) {
			lookups++;
			look_up(feed, patched, now_us);
		}
	}
}
