/* Subscribers and their geofences: admitting them, resuming, waking them, and letting them go. */
#include <inttypes.h>

#include "base/text.h"
#include "changes/changes_internal.h"
#include "filter/filter.h"
#include "peers/peers.h"
#include "search/overlay.h"

enum {
	WAKES_A_TURN = 64
};

/* How long a geofence with no subscriber is still watched */
#define RESUME_US (600 * SECOND_US)

static void on_change(struct ledger_listener *listener, const struct edit_report *cause)
{
	struct feed *feed =
		changes_feed(container_of(listener, struct changes, listener), cause->edit->layer);

	if (feed)
		patched_note(feed, cause);
}

static void on_roster(struct ledger_listener *listener)
{
	struct changes *changes = container_of(listener, struct changes, listener);

	while (!list_empty(&changes->resting))
		list_append(&changes->ready, list_take_first(&changes->resting));
}

struct changes *changes_new(struct peers *peers, struct searches *searches, struct ledger *ledger)
{
	struct changes *changes = calloc(1, sizeof(*changes));

	if (!changes)
		return NULL;
	*changes =
		(struct changes){ peers, searches, ledger,
		                  .listener = { .on_change = on_change, .on_roster = on_roster } };
	changes->history.limit_bytes = CLAMP(peers->context->settings.cache_bytes / 2,
	                                     (size_t)CHANGES_MIN_BYTES, (size_t)CHANGES_MAX_BYTES);
	list_init(&changes->feeds);
	list_init(&changes->unused);
	list_init(&changes->ready);
	list_init(&changes->resting);
	ledger_listen(ledger, &changes->listener);
	return changes;
}

static void invalidate_index(struct feed *feed)
{
	area_index_release(feed->index);
	feed->index = NULL;
}

static void drop_oldest_unused(struct changes *changes, uint64_t now_us)
{
	struct geofence *geofence =
		container_of(list_take_first(&changes->unused), struct geofence, in_unused);
	struct feed *feed = geofence->feed;

	table_remove(&changes->geofences, geofence->key);
	changes->filter_bytes -= geofence->filter_bytes;
	list_remove(&geofence->in_feed);
	filter_free(geofence->filter);
	free(geofence);
	invalidate_index(feed);
	if (list_empty(&feed->geofences))
		feed_free(feed, now_us);
	if (list_empty(&changes->feeds))
		history_clear(&changes->history);
}

void changes_free(struct changes *changes, uint64_t now_us)
{
	if (!changes)
		return;
	while (!list_empty(&changes->unused))
		drop_oldest_unused(changes, now_us);
	list_remove(&changes->listener.member);
	table_free(&changes->geofences);
	free(changes);
}

/* A secret hash, so that no client can make its geofence pass for another's. */
static uint64_t key_of(const struct changes *changes, const struct subscription *subscription)
{
	const struct overlay *overlay = searches_overlay(changes->searches);
	const struct query *area = &subscription->area;
	const struct {
		uint64_t kind, until, filter;
		struct rect window;
		struct point near;
	} asked = { 2U * area->has_window + area->has_near, area->until,
		    overlay_key(overlay, 0, subscription->filter_text) ^
		            subscription->filter_text.size,
		    area->window, area->near };

	return overlay_key(overlay, subscription->layer, BYTES(&asked, sizeof(asked)));
}

static bool make_room(struct changes *changes, size_t filter_bytes, uint64_t now_us)
{
	while (changes->geofences.count >= MAX_SUBSCRIBERS ||
	       changes->filter_bytes + filter_bytes > GEOFENCE_FILTERS_MAX_BYTES) {
		if (list_empty(&changes->unused))
			return false;
		drop_oldest_unused(changes, now_us);
	}
	return true;
}

static struct geofence *add_geofence(struct changes *changes, uint64_t key,
                                     const struct subscription *subscription)
{
	struct mesh_driver *driver = changes->peers->context->driver;
	struct geofence *geofence = calloc(1, sizeof(*geofence));
	struct feed *feed = NULL;

	if (geofence && table_put(&changes->geofences, key, geofence))
		feed = changes_feed(changes, subscription->layer)
		               ?: feed_new(changes, subscription->layer);
	if (!feed) {
		table_remove(&changes->geofences, key);
		free(geofence);
		return NULL;
	}
	geofence->feed = feed;
	geofence->key = key;
	geofence->latest = geofence->horizon = changes->history.last;
	driver->random(driver, &geofence->nonce, sizeof(geofence->nonce));
	geofence_define(geofence, subscription);
	list_init(&geofence->subscribers);
	list_init(&geofence->in_unused);
	list_append(&feed->geofences, &geofence->in_feed);
	changes->filter_bytes += geofence->filter_bytes;
	feed->has_new_geofence = true;
	invalidate_index(feed);
	return geofence;
}

static void rest(struct changes *changes, struct subscriber *subscriber, uint64_t now_us)
{
	list_move_to_end(&changes->resting, &subscriber->in_queue);
	subscriber->woken_us = now_us;
	changes->rests++;
}

void subscriber_put_id(const struct subscriber *subscriber, struct buffer *out)
{
	put_format(out, "%" PRIu64 "-%" PRIu64, subscriber->geofence->nonce, subscriber->passed);
}

static bool resume(struct subscriber *subscriber, struct bytes id)
{
	uint64_t nonce, passed;

	if (!parse_unsigned(bytes_split(&id, '-'), &nonce) || !parse_unsigned(id, &passed) ||
	    nonce != subscriber->geofence->nonce || passed > subscriber->passed)
		return false;
	subscriber->passed = passed;
	return true;
}

bool changes_subscribe(struct changes *changes, struct subscriber *subscriber,
                       const struct subscription *subscription, uint64_t now_us)
{
	uint64_t key = key_of(changes, subscription);
	struct geofence *geofence = table_get(&changes->geofences, key);

	if (!geofence && make_room(changes, subscription->filter_text.size, now_us))
		geofence = add_geofence(changes, key, subscription);
	if (!geofence || geofence->filter != subscription->filter)
		filter_free(subscription->filter);
	if (!geofence)
		return false;
	list_remove(&geofence->in_unused);
	list_append(&geofence->subscribers, &subscriber->in_geofence);
	list_init(&subscriber->in_queue);
	rest(changes, subscriber, now_us);
	changes->subscriber_count++;
	subscriber->geofence = geofence;
	subscriber->passed = changes->history.last;
	subscriber->is_lost =
		subscription->last_id.size && !resume(subscriber, subscription->last_id);
	return true;
}

void changes_unsubscribe(struct subscriber *subscriber, uint64_t now_us)
{
	struct geofence *geofence = subscriber->geofence;
	struct changes *changes = geofence->feed->changes;

	list_remove(&subscriber->in_geofence);
	list_remove(&subscriber->in_queue);
	changes->subscriber_count--;
	if (list_empty(&geofence->subscribers)) {
		geofence->unused_us = now_us;
		list_append(&changes->unused, &geofence->in_unused);
	}
}

unsigned changes_subscribers(const struct changes *changes)
{
	return changes->subscriber_count;
}

static uint64_t expiry_us(const struct changes *changes)
{
	return list_empty(&changes->unused)
	               ? NEVER
	               : list_first(&changes->unused, struct geofence, in_unused)->unused_us +
	                         RESUME_US;
}

static uint64_t wake_due_us(const struct changes *changes)
{
	if (!list_empty(&changes->ready))
		return 0;
	return list_empty(&changes->resting)
	               ? NEVER
	               : list_first(&changes->resting, struct subscriber, in_queue)->woken_us +
	                         KEEP_ALIVE_US;
}

static uint64_t feeds_due_us(const struct changes *changes)
{
	const struct feed *feed;
	uint64_t due_us = NEVER;

	list_for_each(feed, &changes->feeds, member) {
		if (changes->is_due || changes->catalog_digest != changes->peers->catalog->digest)
			return 0;
		due_us = MIN(due_us, feed_next_deadline_us(feed));
	}
	return due_us;
}

void changes_on_time(struct changes *changes, uint64_t now_us)
{
	struct feed *feed;

	while (now_us >= expiry_us(changes))
		drop_oldest_unused(changes, now_us);
	if (now_us >= feeds_due_us(changes)) {
		changes->is_due = false;
		changes->catalog_digest = changes->peers->catalog->digest;
		list_for_each(feed, &changes->feeds, member)
			feed_run(feed, now_us);
	}
	for (unsigned i = 0; i < WAKES_A_TURN && now_us >= wake_due_us(changes); i++) {
		struct list *queue =
			list_empty(&changes->ready) ? &changes->resting : &changes->ready;
		struct subscriber *subscriber = list_first(queue, struct subscriber, in_queue);

		rest(changes, subscriber, now_us);
		subscriber->on_ready(subscriber, now_us);
	}
}

uint64_t changes_next_deadline_us(const struct changes *changes)
{
	uint64_t wake_us = wake_due_us(changes), feeds_us = feeds_due_us(changes);

	return MIN(MIN(wake_us, feeds_us), expiry_us(changes));
}
