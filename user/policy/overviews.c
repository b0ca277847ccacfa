#include "policy/overviews.h"

#include <stdio.h>

#include "base/text.h"
#include "policy/policy.h"
#include "tile/overview.h"
#include "tile/set.h"

#define TICK_US SECOND_US
#define YIELD_US (50 * MILLISECOND_US)
#define KEEPER_PREFIX "overviews "

enum {
	/* Of one layer of one area. The zooms that would pass this are left out. */
	MAX_PINNED_TILES = 256,
	/* After so many in a row, the origin is taken to be unable to sign. */
	PATIENCE_FAILURES = 3,
	MAX_BACKOFF_DOUBLINGS = 9,
};

struct tile_list {
	struct tile_address *at;
	size_t count, capacity;
};

/* One layer of one area. Equal areas share it. */
struct duty {
	uint64_t key;
	uint32_t layer;
	struct rect bbox;
	unsigned max_zoom;
	uint64_t wanted; /* the version whose features are whole */
	bool is_listed;  /* an area still has it */

	uint64_t kept;    /* the newest version that has all its pins; or 0 */
	bool needs_none;  /* in that version */
	uint64_t pinning; /* the version in hand, which stays until it is done or fails; or 0 */
	struct tile_list tiles;
	size_t next;
	unsigned failures;
	uint64_t retry_us;
	bool has_no_room, has_met_origin;
};

struct lane {
	struct policies *policies;
	struct call *call;
	uint64_t duty;
};

struct overviews {
	VECTOR(struct duty) duties;
	struct lane lanes[MAX_KEEPING_CALLS];
	bool is_auditing, has_audited;
	unsigned disk_losses;
};

extern const struct policy policy_overviews;

static struct overviews *overviews_of(const struct policies *policies)
{
	return policy_state(policies, &policy_overviews);
}

/* It names pins on the disk, so it must be the same after a restart. */
static uint64_t key_of(const struct area *area, const struct area_layer *layer)
{
	double sides[] = { area->bbox.west, area->bbox.south, area->bbox.east, area->bbox.north };
	uint64_t key = table_key(layer->tag, area->max_zoom);

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++)
		key = mix64(key + (uint64_t)llround(sides[i] * BOX_UNITS_PER_DEGREE));
	return key;
}

static struct duty *find_duty(const struct policies *policies, uint64_t key)
{
	vector_for_each(duty, &overviews_of(policies)->duties)
		if (duty->key == key)
			return duty;
	return NULL;
}

static bool is_in_reach(const struct policies *policies, const struct version *version)
{
	return routes_hops(policies->peers, version->origin) != NO_ROUTE;
}

/* Whether the tile meets the area, and may have features outside it. */
static bool is_on_edge(const struct window *area, struct box extent, struct tile_address tile)
{
	bool meets = false, reaches_out = false;
	struct frame frame;

	frame_init(&frame, tile);
	for (unsigned i = 0; i < frame.window.count; i++) {
		struct box part = frame.window.boxes[i];

		meets |= window_meets_box(area, part);
		if (box_meets(part, extent))
			reaches_out |= !window_covers_box(
				area, (struct box){ MAX(part.west, extent.west),
			                            MAX(part.south, extent.south),
			                            MIN(part.east, extent.east),
			                            MIN(part.north, extent.north) });
	}
	return meets && reaches_out;
}

/* Lists the tiles to pin, a zoom at a time. Only a tile on the edge has children that are. */
static bool plan(const struct duty *duty, const struct version *version, struct tile_list *tiles)
{
	struct box extent = version->head.root.box;
	struct tile_address world = { 0 };
	struct window area;

	tiles->count = 0;
	window_init(&area, duty->bbox);
	if (!version->head.root.id || !is_on_edge(&area, extent, world))
		return true;
	if (!vector_push(tiles, world))
		return false;
	for (size_t i = 0;
	     i < tiles->count && tiles->at[i].z < MIN(duty->max_zoom, FEATURES_MAX_ZOOM); i++) {
		struct tile_address parent = tiles->at[i];

		for (uint32_t corner = 0; corner < 4; corner++) {
			struct tile_address child = { parent.z + 1, 2 * parent.x + corner % 2,
				                      2 * parent.y + corner / 2 };

			if (is_on_edge(&area, extent, child) && !vector_push(tiles, child))
				return false;
		}
		if (tiles->count > MAX_PINNED_TILES) {
			while (tiles->at[tiles->count - 1].z > parent.z)
				tiles->count--;
			break;
		}
	}
	return true;
}

static bool is_under_way(const struct overviews *overviews, const struct duty *duty)
{
	for (size_t i = 0; i < MAX_KEEPING_CALLS; i++)
		if (overviews->lanes[i].call && overviews->lanes[i].duty == duty->key)
			return true;
	return false;
}

static void stop_pinning(struct overviews *overviews, struct duty *duty)
{
	for (struct lane *lane = overviews->lanes; lane < overviews->lanes + MAX_KEEPING_CALLS;
	     lane++) {
		if (lane->call && lane->duty == duty->key) {
			call_cancel(lane->call);
			lane->call = NULL;
		}
	}
	duty->pinning = duty->next = 0;
	vector_free(&duty->tiles);
}

static void back_off(struct policies *policies, struct duty *duty, uint64_t now_us)
{
	stop_pinning(overviews_of(policies), duty);
	duty->retry_us = now_us + (SECOND_US / 4 << MIN(duty->failures, MAX_BACKOFF_DOUBLINGS));
	if (++duty->failures == PATIENCE_FAILURES)
		context_log(policies->context,
		            "warning: the overviews of %s cannot be kept for now",
		            catalog_tagged(policies->catalog, duty->layer)->id);
}

static void on_pinned(void *context, const struct call_result *result, uint64_t now_us)
{
	struct lane *lane = context;
	struct policies *policies = lane->policies;
	struct duty *duty = find_duty(policies, lane->duty);
	struct reader in = { result->reply };
	unsigned status = result->answered ? read_u8(&in) : OVERVIEW_FAILED;

	lane->call = NULL;
	context_wake_at(policies->context, now_us);
	if (policies->context->settings.paces_keeping)
		background_charge(policies, result->byte_hops, now_us);
	if (!result->is_kept) {
		/* A busy origin can make them, so it is worth waiting for. */
		if (status == OVERVIEW_BUSY)
			duty->failures = MIN(duty->failures, PATIENCE_FAILURES - 2);
		back_off(policies, duty, now_us);
		duty->has_no_room = status == OVERVIEW_DONE && !disk_is_failing(policies->disk);
		if (status == OVERVIEW_NOT_UNDERSTOOD)
			duty->failures = MAX(duty->failures, PATIENCE_FAILURES);
	} else if (duty->next == duty->tiles.count && !is_under_way(overviews_of(policies), duty)) {
		disk_commit(policies->disk, now_us);
		overviews_of(policies)->has_audited = false;
	}
}

static void pin_next(struct policies *policies, struct duty *duty, const struct version *version,
                     struct lane *lane, uint64_t now_us)
{
	struct keeping keeping = { .most_kept_bytes = keep_limit_bytes(policies->disk) };
	struct buffer request = { 0 };

	snprintf(keeping.keeper, sizeof(keeping.keeper), KEEPER_PREFIX "%llu %llu",
	         (unsigned long long)duty->key, (unsigned long long)duty->pinning);
	overview_ask(&request, version, duty->tiles.at[duty->next], true);
	*lane = (struct lane){ policies, .duty = duty->key };
	if (!request.failed)
		lane->call = call_keep(policies->calls, version->origin, buffer_bytes(&request),
		                       &keeping, on_pinned, lane, now_us);
	duty->next += lane->call != NULL;
	buffer_free(&request);
}

static void note_kept(struct duty *duty, uint64_t version, bool needs_none)
{
	duty->kept = version;
	duty->needs_none = needs_none;
}

static void advance(struct policies *policies, struct duty *duty, uint64_t now_us)
{
	struct overviews *overviews = overviews_of(policies);
	const struct version *version = catalog_version(
		policies->catalog, duty->layer, duty->pinning ? duty->pinning : duty->wanted);

	if (!version) {
		stop_pinning(overviews, duty);
		return;
	}
	if (!duty->pinning && duty->kept == duty->wanted)
		return;
	if (now_us < duty->retry_us) {
		context_wake_at(policies->context, duty->retry_us);
		return;
	}
	if (!duty->pinning && !plan(duty, version, &duty->tiles))
		return;
	if (!duty->tiles.count) {
		overviews->has_audited &= !duty->kept || duty->needs_none;
		note_kept(duty, duty->wanted, true);
		return;
	}
	if (!is_in_reach(policies, version)) {
		duty->failures = 0;
		return;
	}
	duty->has_met_origin = true;
	duty->pinning = version->head.version;
	if (searches_in_foreground(policies->searches) ||
	    (policies->context->settings.paces_keeping && !background_may_go(policies, now_us))) {
		context_wake_at(policies->context, now_us + YIELD_US);
		return;
	}
	for (size_t i = 0; i < MAX_KEEPING_CALLS && duty->next < duty->tiles.count; i++)
		if (!overviews->lanes[i].call)
			pin_next(policies, duty, version, &overviews->lanes[i], now_us);
}

/* False if the pins are not this policy's. `*duty` is NULL if no area needs them. */
static bool read_keeper(const struct policies *policies, const char *keeper, struct duty **duty,
                        uint64_t *version)
{
	struct bytes name = bytes_of(keeper);
	uint64_t key;

	if (!bytes_skip(&name, LITERAL(KEEPER_PREFIX)) ||
	    !parse_unsigned(bytes_split(&name, ' '), &key) || !parse_unsigned(name, version))
		return false;
	*duty = find_duty(policies, key);
	return true;
}

static void count_pins(const struct policies *policies, const struct keeper_tally *tally)
{
	const struct version *version;
	struct tile_list tiles = { 0 };
	struct duty *duty;
	uint64_t number;

	if (!read_keeper(policies, tally->name, &duty, &number) || !duty || number <= duty->kept)
		return;
	version = catalog_version(policies->catalog, duty->layer, number);
	if (version && plan(duty, version, &tiles) && tally->replies >= tiles.count)
		note_kept(duty, number, false);
	vector_free(&tiles);
}

/* An old version's pins go only once a newer one has all of its own. */
static void on_audited(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct policies *policies = owner;
	struct overviews *overviews = overviews_of(policies);
	struct duty *user;
	uint64_t version;

	overviews->is_auditing = false;
	if (job->finding != DISK_FOUND || job->was_reset) {
		overviews->has_audited = false;
		context_wake_at(policies->context, now_us + TICK_US);
		return;
	}
	context_wake_at(policies->context, now_us);
	if (!overviews->has_audited)
		return; /* something has changed since the list was made */
	vector_for_each(duty, &overviews->duties)
		duty->kept = duty->needs_none ? duty->kept : 0;
	vector_for_each(tally, &job->keepers)
		count_pins(policies, tally);
	vector_for_each(duty, &overviews->duties) {
		if (duty->pinning && duty->kept >= duty->pinning) {
			stop_pinning(overviews, duty);
			duty->failures = 0;
			duty->has_no_room = false;
		} else if (duty->pinning && duty->next == duty->tiles.count &&
		           !is_under_way(overviews, duty)) {
			back_off(policies, duty, now_us);
		}
	}
	vector_for_each(tally, &job->keepers)
		if (read_keeper(policies, tally->name, &user, &version) &&
		    !(user && (version == user->kept || version == user->pinning ||
		               version == user->wanted)))
			disk_release_replies(policies->disk, tally->name, now_us);
}

static void audit(struct policies *policies, uint64_t now_us)
{
	struct overviews *overviews = overviews_of(policies);
	struct disk_job *job = disk_job_new(policies->disk, DISK_KEEPERS, 0);

	if (!job)
		return;
	overviews->is_auditing = overviews->has_audited = true;
	job->on_done = on_audited;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

/* A tile set has no overviews, and an origin makes its own. */
static bool has_duty(const struct policies *policies, const struct area_layer *layer)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);

	return !known || !(layer_is_tile_set(known) ||
	                   context_serves(policies->context, known->versions[0]->origin));
}

static void follow_areas(struct policies *policies)
{
	struct overviews *overviews = overviews_of(policies);
	size_t count = 0;

	for_each_area_layer(area, layer, kept_areas_of(policies)) {
		struct duty new = { key_of(area, layer), layer->tag, area->bbox, area->max_zoom };
		struct duty *duty = find_duty(policies, new.key);

		if (!duty && has_duty(policies, layer) && vector_push(&overviews->duties, new))
			duty = find_duty(policies, new.key);
		if (!duty)
			continue;
		duty->wanted = duty->is_listed ? MAX(duty->wanted, layer->whole) : layer->whole;
		duty->is_listed = true;
	}
	vector_for_each(duty, &overviews->duties) {
		if (duty->is_listed) {
			duty->is_listed = false;
			overviews->duties.at[count++] = *duty;
		} else {
			stop_pinning(overviews, duty);
			overviews->has_audited = false;
		}
	}
	overviews->duties.count = count;
}

static void hold(struct policies *policies, uint32_t layer, uint64_t number, uint64_t now_us)
{
	const struct version *version = catalog_version(policies->catalog, layer, number);

	if (version)
		catalog_hold(policies->catalog, version, now_us + DEFAULT_GRACE_S * SECOND_US);
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct overviews *overviews = overviews_of(policies);

	follow_areas(policies);
	overviews->has_audited &= overviews->disk_losses == policies->disk->losses;
	overviews->disk_losses = policies->disk->losses;
	vector_for_each(duty, &overviews->duties) {
		hold(policies, duty->layer, duty->needs_none ? 0 : duty->kept, now_us);
		hold(policies, duty->layer, duty->pinning, now_us);
		if (overviews->has_audited && !overviews->is_auditing &&
		    !policies->background.is_leaving && !disk_is_failing(policies->disk))
			advance(policies, duty, now_us);
	}
	if (!overviews->has_audited && !overviews->is_auditing &&
	    (overviews->duties.count || policies->disk->status.kept_reply_bytes))
		audit(policies, now_us);
}

struct overviews_report overviews_report(const struct policies *policies, const struct area *area,
                                         const struct area_layer *layer)
{
	const struct version *version =
		catalog_version(policies->catalog, layer->tag, layer->whole);
	const struct duty *duty = find_duty(policies, key_of(area, layer));
	struct overviews_report report = { AREA_FETCHING, duty && duty->kept };

	if (!version || !has_duty(policies, layer) || (duty && duty->kept >= layer->whole))
		return (struct overviews_report){ AREA_KEPT, true };
	if (duty && duty->has_no_room)
		report.state = AREA_NO_ROOM;
	else if (!is_in_reach(policies, version))
		report.state = duty && duty->has_met_origin ? AREA_WAITING : AREA_KEPT;
	else if (duty && duty->failures >= PATIENCE_FAILURES)
		report.state = AREA_KEPT;
	report.has_some_version |= report.state == AREA_KEPT;
	return report;
}

static void stop(struct policies *policies)
{
	struct overviews *overviews = overviews_of(policies);

	vector_for_each(duty, &overviews->duties)
		vector_free(&duty->tiles);
	vector_free(&overviews->duties);
}

const struct policy policy_overviews = { .state_bytes = sizeof(struct overviews),
	                                 .stop = stop,
	                                 .on_time = on_time };
