/*
 * The recent changes that concern any geofence, each kept once however many subscribers it has.
 * A subscriber is only a position in them, so one that is slow or away takes no memory.
 */
#include "changes/changes_internal.h"

static size_t cost_of(const struct change *change)
{
	const struct item *before = change->before.feature, *after = change->after.feature;

	return sizeof(*change) + (before ? sizeof(*before) + before->size : 0) +
	       (after ? sizeof(*after) + after->size : 0);
}

static uint64_t first_number(const struct history *history)
{
	return history->last + 1 - (history->changes.count - history->start);
}

struct numbered {
	const struct change *change;
	uint64_t number;
	bool concerns_any;
};

static void note_loss(struct geofence *geofence, void *context)
{
	const struct numbered *lost = context;

	if (geofence->horizon < lost->number && geofence_judge(geofence, lost->change))
		geofence->horizon = lost->number;
}

static void release_first(struct history *history)
{
	struct change *change = &history->changes.at[history->start++];

	history->bytes -= cost_of(change);
	item_release(change->before.feature);
	item_release(change->after.feature);
}

/* Only the geofences that the change concerns lose anything, so a quiet one can always resume. */
static void drop_oldest(struct changes *changes)
{
	struct history *history = &changes->history;
	const struct change *change = &history->changes.at[history->start];
	struct numbered lost = { change, first_number(history) };
	struct feed *feed = changes_feed(changes, change->layer);
	struct geofence *geofence;

	if (feed && !geofences_visit(feed, change->before.box, change->after.box, note_loss, &lost))
		list_for_each(geofence, &feed->geofences, in_feed)
			note_loss(geofence, &lost);
	release_first(history);
	if (history->start > history->changes.count / 2) {
		history->changes.count -= history->start;
		memmove(history->changes.at, &history->changes.at[history->start],
		        history->changes.count * sizeof(*change));
		history->start = 0;
	}
}

static bool append(struct changes *changes, const struct change *change)
{
	struct history *history = &changes->history;

	if (!vector_push(&history->changes, *change))
		return false;
	if (change->before.feature)
		item_retain(change->before.feature);
	if (change->after.feature)
		item_retain(change->after.feature);
	history->last++;
	history->bytes += cost_of(change);
	while (history->bytes > history->limit_bytes)
		drop_oldest(changes);
	return true;
}

/* If its subscribers will look at the change anyway, the exact test is left to them. */
static void note_change(struct geofence *geofence, void *context)
{
	struct numbered *added = context;

	if (!(added->concerns_any && geofence_is_woken(geofence)) &&
	    !geofence_judge(geofence, added->change))
		return;
	added->concerns_any = true;
	geofence->latest = added->number;
	geofence_wake(geofence);
}

void history_add(struct feed *feed, struct item *before, struct item *after, bool is_pending)
{
	struct change change = { feature_state_of(before), feature_state_of(after),
		                 feed->version.layer, is_pending };
	struct numbered added = { &change, feed->changes->history.last + 1 };

	if (!geofences_visit(feed, change.before.box, change.after.box, note_change, &added) ||
	    (added.concerns_any && !append(feed->changes, &change)))
		history_reset_feed(feed);
}

void history_reset(struct geofence *geofence)
{
	struct changes *changes = geofence->feed->changes;
	struct history *history = &changes->history;

	/* An empty change takes a number that no subscriber has passed. */
	while (!append(changes, &(struct change){ 0 })) {
		if (history->start == history->changes.count) {
			history->last++;
			break;
		}
		drop_oldest(changes);
	}
	geofence->horizon = geofence->latest = history->last;
	geofence_wake(geofence);
}

void history_reset_feed(struct feed *feed)
{
	struct geofence *geofence;

	list_for_each(geofence, &feed->geofences, in_feed)
		history_reset(geofence);
}

void history_clear(struct history *history)
{
	while (history->start < history->changes.count)
		release_first(history);
	vector_free(&history->changes);
	history->start = 0;
}

struct event subscriber_peek(struct subscriber *subscriber)
{
	const struct geofence *geofence = subscriber->geofence;
	const struct history *history = &geofence->feed->changes->history;
	uint64_t first = first_number(history);

	if (subscriber->is_lost || subscriber->passed < geofence->horizon)
		return (struct event){ EVENT_RESET, history->last };
	for (uint64_t number = MAX(subscriber->passed + 1, first); number <= geofence->latest;
	     number++) {
		const struct change *change = &history->changes.at[history->start + number - first];
		enum event_kind kind = geofence_judge(geofence, change);

		if (kind)
			return (struct event){ kind, number,
				               item_text(change->after.feature
				                                 ?: change->before.feature),
				               change->is_pending };
		subscriber->passed = number;
	}
	return (struct event){ EVENT_NONE };
}

void subscriber_pass(struct subscriber *subscriber, const struct event *event)
{
	subscriber->passed = event->number;
	subscriber->is_lost = false;
}
