/*
 * Follows a watched layer from version to version. It takes each version that the gateway learns
 * of in turn, since a client may have read any of them, and skips ahead only past one that cannot
 * be read.
 */
#include "changes/changes_internal.h"
#include "peers/peers.h"

enum {
	MAX_VERSIONS_AHEAD = 256,
	/* With the origin in reach, after which the old version is taken to be lost */
	MAX_FAILURES = 5,
};

#define RETRY_US SECOND_US
/* A neighbor may have come with the data. */
#define OFFLINE_RETRY_US (5 * SECOND_US)

static bool has_route(const struct feed *feed)
{
	return context_serves(feed->changes->peers->context, feed->version.origin) ||
	       routes_hops(feed->changes->peers, feed->version.origin) != NO_ROUTE;
}

struct feed *feed_new(struct changes *changes, uint32_t layer)
{
	const struct version *newest = catalog_tagged(changes->peers->catalog, layer)->versions[0];
	struct feed *feed = calloc(1, sizeof(*feed));

	if (!feed)
		return NULL;
	feed->changes = changes;
	/* With `used` set, a search does not look for the version in the catalog. */
	feed->version = (struct version){ newest->head, layer, newest->origin, .used = true };
	feed->had_route = has_route(feed);
	list_init(&feed->geofences);
	list_init(&feed->to_review);
	list_init(&feed->to_look_up);
	list_append(&changes->feeds, &feed->member);
	patched_begin(feed);
	return feed;
}

void feed_free(struct feed *feed, uint64_t now_us)
{
	difference_free(feed->difference, now_us);
	patched_clear(feed, now_us);
	area_index_release(feed->index);
	vector_free(&feed->ahead);
	list_remove(&feed->member);
	free(feed);
}

static const struct head *newest_head(const struct feed *feed)
{
	return feed->ahead.count ? &feed->ahead.at[feed->ahead.count - 1] : &feed->version.head;
}

static void queue_versions(struct feed *feed)
{
	const struct layer *layer =
		catalog_tagged(feed->changes->peers->catalog, feed->version.layer);
	size_t count = 0;

	while (layer && layer->versions[count] &&
	       layer->versions[count]->head.version > newest_head(feed)->version)
		count++;
	while (count--) {
		feed->ahead.count -= feed->ahead.count == MAX_VERSIONS_AHEAD;
		if (vector_push(&feed->ahead, layer->versions[count]->head))
			feed->retry_us = 0;
	}
}

static void drop_ahead(struct feed *feed, size_t count)
{
	feed->ahead.count -= count;
	memmove(feed->ahead.at, &feed->ahead.at[count], feed->ahead.count * sizeof(struct head));
}

static void reset_left_out(struct feed *feed)
{
	struct geofence *geofence;

	list_for_each(geofence, &feed->geofences, in_feed) {
		if (geofence->is_left_out)
			history_reset(geofence);
		geofence->is_left_out = false;
	}
}

static void move_to_next(struct feed *feed)
{
	feed->version.head = feed->ahead.at[0];
	drop_ahead(feed, 1);
	feed->is_stuck = false;
	feed->failures = 0;
}

static void announce(struct feed *feed, const struct difference *difference)
{
	move_to_next(feed);
	vector_for_each(each, &difference->features) {
		/* An origin may give a feature a new serial id and leave it as it was. */
		if (!patched_hides(feed, each) &&
		    !(each->before && each->after &&
		      bytes_equal(item_text(each->before), item_text(each->after))))
			history_add(feed, each->before, each->after, false);
	}
	patched_reconsider(feed);
}

static void give_up(struct feed *feed, uint64_t now_us)
{
	drop_ahead(feed, feed->ahead.count - 1);
	move_to_next(feed);
	patched_clear(feed, now_us);
	patched_begin(feed);
	history_reset_feed(feed);
}

static void note_failure(struct feed *feed, uint64_t now_us)
{
	feed->is_stuck = true;
	if (feed->ahead.count > 1) {
		drop_ahead(feed, feed->ahead.count - 1);
		return;
	}
	feed->retry_us = now_us + (has_route(feed) ? RETRY_US : OFFLINE_RETRY_US);
	feed->failures = has_route(feed) ? feed->failures + 1 : 0;
	if (feed->failures == MAX_FAILURES ||
	    (feed->failures && feed->version.head.version < newest_head(feed)->oldest))
		give_up(feed, now_us);
}

static void add_load(struct geofence *geofence, void *context)
{
	size_t *most = context;

	geofence->load += !geofence->is_left_out;
	*most = MAX(*most, geofence->load);
}

/* So that one subscriber to a large area does not cause a reset for all the others. */
static void leave_out_busiest(struct feed *feed, const struct difference *difference)
{
	const struct descent *descents[] = { &difference->old, &difference->new };
	struct geofence *geofence;
	size_t most = 0;

	list_for_each(geofence, &feed->geofences, in_feed)
		geofence->load = 0;
	for (size_t i = 0; i < ARRAY_SIZE(descents); i++)
		vector_for_each(lead, &descents[i]->leads)
			geofences_visit(feed, lead->entry.box, BOX_EMPTY, add_load, &most);
	list_for_each(geofence, &feed->geofences, in_feed)
		geofence->is_left_out |= 2 * geofence->load >= most;
	feed->has_left_out = true;
}

static void begin_difference(struct feed *feed, uint64_t now_us)
{
	struct changes *changes = feed->changes;
	struct area_index *areas =
		feed->has_left_out ? geofences_index(feed, false) : geofences_current_index(feed);

	feed->has_new_geofence = false;
	/* At half the history, it cannot push its own first changes out of that. */
	if (areas)
		feed->difference =
			difference_new(changes->searches, &feed->version, &feed->ahead.at[0], areas,
		                       changes->history.limit_bytes / 2, &changes->is_due);
	if (feed->has_left_out)
		area_index_release(areas);
	if (!feed->difference)
		give_up(feed, now_us);
}

static void end_difference(struct feed *feed, uint64_t now_us)
{
	struct difference *difference = feed->difference;
	/* A second run is quick, since the first has filled the cache. */
	bool runs_again = difference->stage == DIFFERENCE_TOO_LARGE ||
	                  (difference->stage == DIFFERENCE_DONE && feed->has_new_geofence);

	feed->difference = NULL;
	if (difference->stage == DIFFERENCE_TOO_LARGE)
		leave_out_busiest(feed, difference);
	else if (difference->stage == DIFFERENCE_UNREADABLE)
		note_failure(feed, now_us);
	else if (!runs_again)
		announce(feed, difference);
	if (!runs_again && feed->has_left_out) {
		reset_left_out(feed);
		feed->has_left_out = false;
	}
	difference_free(difference, now_us);
}

void feed_run(struct feed *feed, uint64_t now_us)
{
	queue_versions(feed);
	if (has_route(feed) && !feed->had_route) {
		feed->retry_us = 0;
		patched_reconsider(feed);
	}
	feed->had_route = has_route(feed);
	if (!feed->difference && feed->ahead.count && now_us >= feed->retry_us)
		begin_difference(feed, now_us);
	if (feed->difference && difference_step(feed->difference, now_us))
		end_difference(feed, now_us);
	patched_run(feed, now_us);
}

uint64_t feed_next_deadline_us(const struct feed *feed)
{
	if (has_route(feed) != feed->had_route)
		return 0;
	return feed->ahead.count && !feed->difference ? feed->retry_us : NEVER;
}
