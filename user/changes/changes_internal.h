/*
 * The state that this folder's files share. Each watched layer has a feed, which turns versions
 * (feed.c) and edits (patched.c) into changes. Those that concern some geofence go into one
 * history, which each subscriber reads at its own pace.
 */
#pragma once

#include "changes/changes.h"
#include "changes/difference.h"
#include "edit/ledger.h"
#include "geo/sphere.h"
#include "geo/window.h"

/* One state of a feature. */
struct feature_state {
	struct item *feature; /* NULL if there is none, or if it is in no watched area */
	struct box box;
};

struct change {
	struct feature_state before, after;
	uint32_t layer;
	bool is_pending;
};

/* Subscribers that ask for the same thing share one. */
struct geofence {
	struct feed *feed;
	struct list in_feed, subscribers;
	struct list in_unused; /* while it has no subscriber */
	uint64_t unused_us;
	uint64_t key;   /* a hash of what was asked for */
	uint64_t nonce; /* in its events' ids, so that no other geofence takes them for its own */

	struct query area;
	struct window window; /* the area's window, or else one around its circle */
	struct vantage vantage;
	struct filter *filter;
	size_t filter_bytes;

	uint64_t latest;   /* no change with a higher number concerns it */
	uint64_t horizon;  /* a subscriber that has not passed this change has missed some */
	uint64_t visit;    /* the last search of the index that found it */
	uint64_t woken_at; /* `rests` when all its subscribers were last queued */
	size_t load;       /* scratch, for finding which geofences make a difference too large */
	bool is_left_out;  /* of the difference in progress, so it is reset when that ends */
};

struct feed {
	struct changes *changes;
	struct list member, geofences;
	struct area_index *index; /* NULL if it must be built again */

	/* The version that subscribers have been told of. The catalog may have dropped it. */
	struct version version;
	VECTOR(struct head) ahead;     /* the later ones, oldest first */
	struct difference *difference; /* from `version` to the first of those; or NULL */
	bool has_new_geofence;         /* which that difference does not cover */
	bool has_left_out;             /* some geofence `is_left_out` */
	bool is_stuck;                 /* the last difference could not be read */
	unsigned failures;             /* in a row, with the origin in reach */
	bool had_route;
	uint64_t retry_us;

	/* patched.c */
	struct table patched;
	struct list to_review, to_look_up;
	struct search *lookup;
	uint64_t lookup_key, lookup_version;
	bool lookup_is_local;
};

struct history {
	VECTOR(struct change) changes; /* those before `start` have been dropped */
	size_t start, bytes, limit_bytes;
	uint64_t last; /* the number of the last one; they are numbered from 1 */
};

struct changes {
	struct peers *peers;
	struct searches *searches;
	struct ledger *ledger;
	struct ledger_listener listener;
	struct list feeds;
	uint32_t catalog_digest; /* when the feeds last ran */
	bool is_due;             /* some feed has work to do */

	struct table geofences; /* by key */
	struct list unused;     /* the longest unused first */
	size_t filter_bytes;
	uint64_t visits;

	struct history history;
	/* Each subscriber is in one of these. `resting` has the longest since woken first. */
	struct list ready, resting;
	uint64_t rests; /* how often one has been put in `resting` */
	unsigned subscriber_count;
};

/* geofence.c */
struct feature_state feature_state_of(struct item *feature);
/* Sets the members that say what it holds. */
void geofence_define(struct geofence *geofence, const struct subscription *subscription);
enum event_kind geofence_judge(const struct geofence *geofence, const struct change *change);
/* Queues its subscribers for on_ready(). */
void geofence_wake(struct geofence *geofence);
bool geofence_is_woken(const struct geofence *geofence);
/* A new index of the areas of the feed's geofences. NULL when out of memory. */
struct area_index *geofences_index(const struct feed *feed, bool with_left_out);
/* The same for all of them, which the feed keeps. */
struct area_index *geofences_current_index(struct feed *feed);
/* Visits once each geofence whose area may meet either box. False when out of memory. */
bool geofences_visit(struct feed *feed, struct box one, struct box other,
                     void (*visit)(struct geofence *geofence, void *context), void *context);

/* history.c */
/* Records a change, if it concerns any geofence. Either state may be NULL. */
void history_add(struct feed *feed, struct item *before, struct item *after, bool is_pending);
/* Tells a geofence's subscribers, present and returning, that they have missed changes. */
void history_reset(struct geofence *geofence);
void history_reset_feed(struct feed *feed);
void history_clear(struct history *history);

static inline struct feed *changes_feed(const struct changes *changes, uint32_t layer)
{
	struct feed *feed;

	list_for_each(feed, &changes->feeds, member)
		if (feed->version.layer == layer)
			return feed;
	return NULL;
}

/* feed.c */
struct feed *feed_new(struct changes *changes, uint32_t layer);
void feed_free(struct feed *feed, uint64_t now_us);
void feed_run(struct feed *feed, uint64_t now_us);
uint64_t feed_next_deadline_us(const struct feed *feed);

/* patched.c */
/* Starts from the patches that reads show now, and announces none of them. */
void patched_begin(struct feed *feed);
void patched_clear(struct feed *feed, uint64_t now_us);
void patched_note(struct feed *feed, const struct edit_report *cause);
/*
 * Notes how a feature differs in the version that the feed has just moved to. Returns whether a
 * patch hides that, so that it must not be announced.
 */
bool patched_hides(struct feed *feed, const struct differing *differing);
/* The feed has moved to a later version, or the origin has come into reach. */
void patched_reconsider(struct feed *feed);
void patched_run(struct feed *feed, uint64_t now_us);
