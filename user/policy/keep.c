/*
 * A review clears all pins, and sets them again from the areas, so no count of pins can drift.
 * Between reviews, one pull at a time fetches and pins a slice of what is missing.
 */
#include "policy/keep.h"

#include <stdio.h>

#include "policy/policy.h"

/* New versions and retries are looked for this often. */
#define TICK_US SECOND_US
/* How old the tallies of an unfinished fetch may be when they are shown. */
#define FRESH_US (200 * MILLISECOND_US)
/* A version that did not fit is tried again after this long, or when an area is removed. */
#define NO_ROOM_RETRY_US (600 * SECOND_US)

enum {
	/* Slices double from this size, so an area that is far too large is refused early. */
	FIRST_SLICE_BYTES = 32 * KIB,
	MAX_BACKOFF_DOUBLINGS = 5,
};

extern const struct policy policy_keep;

#define for_each_area_layer(area, layer, kept)                                                     \
	vector_for_each(area, &(kept)->areas)                                                      \
		vector_for_each(layer, &(area)->layers)

struct kept_areas *kept_areas_of(const struct policies *policies)
{
	return policy_state(policies, &policy_keep);
}

/* A pull can go past the limit by one batch, until the next review. */
static size_t room_bytes(const struct cache *cache)
{
	return keep_limit_bytes(cache) - MIN(cache->kept_bytes, keep_limit_bytes(cache));
}

static struct area *find_area(const struct kept_areas *kept, const char *name, bool is_replaced)
{
	vector_for_each(area, &kept->areas)
		if (area->is_replaced == is_replaced && !strcmp(area->name, name))
			return area;
	return NULL;
}

static struct area_layer *find_layer(const struct area *area, uint32_t tag)
{
	vector_for_each(layer, &area->layers)
		if (layer->tag == tag)
			return layer;
	return NULL;
}

static bool drop_area(struct kept_areas *kept, struct area *area)
{
	if (!area)
		return false;
	vector_for_each(layer, &area->layers)
		if (layer->is_pulled && kept->pull)
			kept->pull->room_bytes = 0;
	vector_free(&area->layers);
	kept->areas.count--;
	memmove(area, area + 1,
	        (size_t)(kept->areas.at + kept->areas.count - area) * sizeof(*area));
	kept->is_unsaved = true;
	return true;
}

static bool drop_refusal(struct kept_areas *kept, const char *name)
{
	vector_for_each(at, &kept->refusals) {
		if (strcmp(at->name, name) != 0)
			continue;
		kept->refusals.count--;
		memmove(at, at + 1,
		        (size_t)(kept->refusals.at + kept->refusals.count - at) * sizeof(*at));
		return true;
	}
	return false;
}

/* Pins one version of an area's layer, and holds it in the catalog. */
static struct tally pin_version(struct policies *policies, struct pin_sweep sweep,
                                const struct area *area, uint32_t tag, uint64_t number)
{
	const struct version *version = catalog_version(policies->catalog, tag, number);

	if (!number || !version)
		return (struct tally){ .gaps = 1 };
	sweep.cache = policies->cache;
	sweep.pin_limit = keep_limit_bytes(policies->cache);
	catalog_hold(policies->catalog, version, NEVER);
	return pins_sweep(&sweep, version, area->bbox);
}

/* A client's cursor may be on a version too, so a hold ends only after the usual grace. */
static void unpin_all(struct policies *policies, uint64_t now_us)
{
	pins_clear(policies->cache);
	vector_for_each(layer, &policies->catalog->layers)
		for (struct version **at = layer->versions; *at; at++)
			if (keep_relies_on(*at))
				(*at)->held_until_us = now_us + DEFAULT_GRACE_S * SECOND_US;
}

static void pin_whole(struct policies *policies, const struct area *area, struct area_layer *layer)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);
	bool is_served = known && context_serves(policies->context, known->versions[0]->origin);

	layer->held =
		pin_version(policies, (struct pin_sweep){ 0 }, area, layer->tag, layer->whole);
	layer->is_whole = is_served || (!layer->held.gaps && !layer->held.unpinned_bytes);
	layer->is_current = is_served || (layer->is_whole && known &&
	                                  layer->whole == known->versions[0]->head.version);
	if (layer->saved != layer->whole)
		pin_version(policies, (struct pin_sweep){ 0 }, area, layer->tag, layer->saved);
	else if (!layer->is_whole)
		layer->saved = 0;
}

/* Whether the target is sure not to fit, even if the features to come are all small. */
static bool is_too_large(const struct policies *policies, const struct area_layer *layer)
{
	const struct tally *coming = &layer->coming;
	size_t room = room_bytes(policies->cache);
	/* Below a gap of a refresh, most items are shared with the old version. */
	bool can_tell = !layer->whole && coming->features >= NODE_MAX_ENTRIES;

	return coming->unpinned_bytes || layer->needed_bytes ||
	       (can_tell &&
	        coming->lacking_inside * (double)coming->least_feature_bytes > 1.5 * (double)room);
}

/* Drops an area that has never been whole. The one that it was to replace takes its place. */
static void refuse(struct policies *policies, struct area *area, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	struct area *replaced = find_area(kept, area->name, true);
	struct area_report report = keep_report(policies, area, now_us);
	size_t others =
		policies->cache->kept_bytes - MIN(report.bytes, policies->cache->kept_bytes);
	struct refusal refusal = { .room_bytes = keep_limit_bytes(policies->cache) - others };

	refusal.needed_bytes = MAX(report.total_bytes, refusal.room_bytes + 1);
	memcpy(refusal.name, area->name, sizeof(refusal.name));
	context_log(policies->context,
	            "area %s is refused: it needs about %zu KiB, and %zu are free", area->name,
	            refusal.needed_bytes / KIB, refusal.room_bytes / KIB);
	if (kept->refusals.count == MAX_AREAS)
		drop_refusal(kept, kept->refusals.at[0].name);
	(void)vector_push(&kept->refusals, refusal);
	if (replaced)
		replaced->is_replaced = false;
	drop_area(kept, area);
}

static void give_up_target(struct policies *policies, const struct area *area,
                           struct area_layer *layer, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	context_log(policies->context, "warning: area %s has no room for version %llu of %s",
	            area->name, (unsigned long long)layer->target,
	            catalog_tagged(policies->catalog, layer->tag)->id);
	layer->needed_bytes = MAX(layer->needed_bytes, tally_total_bytes(&layer->coming));
	layer->target = 0;
	layer->retry_us = now_us + NO_ROOM_RETRY_US;
	if (layer->is_pulled && kept->pull)
		kept->pull->room_bytes = 0;
}

/*
 * Chooses and pins the version to fetch. A target stays until it is whole, so that frequent writes
 * cannot keep an area from ever being whole.
 */
static void pin_target(struct policies *policies, const struct area *area, struct area_layer *layer,
                       uint64_t now_us)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);

	if (!known || layer->is_current || area->is_replaced) {
		layer->target = layer->needed_bytes = 0;
		return;
	}
	if (!layer->target && layer->needed_bytes && now_us < layer->retry_us)
		return;
	if (!layer->target || !layer_version(known, layer->target)) {
		layer->target = known->versions[0]->head.version;
		layer->needed_bytes = 0;
	}
	layer->was_in_reach = routes_hops(policies->peers, known->versions[0]->origin) != NO_ROUTE;
	layer->coming =
		pin_version(policies, (struct pin_sweep){ 0 }, area, layer->tag, layer->target);
}

/* Acts on targets that are whole or too large. Returns whether any pins are now out of date. */
static bool settle_targets(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool has_changed = false;

	for_each_area_layer(area, layer, kept) {
		pin_target(policies, area, layer, now_us);
		if (!layer->target)
			continue;
		if (!layer->coming.gaps && !layer->coming.unpinned_bytes) {
			layer->whole = layer->target;
			layer->target = 0;
			has_changed = kept->is_unsaved = true;
		} else if (!has_changed && is_too_large(policies, layer)) {
			if (area->is_accepted)
				give_up_target(policies, area, layer, now_us);
			else
				refuse(policies, area, now_us);
			return true;
		}
	}
	return has_changed;
}

/* Accepts areas that are whole, and drops one that has been replaced. Returns whether it did. */
static bool settle_areas(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	vector_for_each(area, &kept->areas) {
		bool is_whole = area->layers.count &&
		                (!area->has_every_layer || !peers_await_heads(policies->peers));

		vector_for_each(layer, &area->layers)
			is_whole &= layer->is_whole;
		kept->is_unsaved |= is_whole && !area->is_accepted;
		area->is_accepted |= is_whole;
		if (is_whole && !area->is_replaced &&
		    (!kept->has_disk || keep_report(policies, area, now_us).is_saved) &&
		    drop_area(kept, find_area(kept, area->name, true)))
			return true;
	}
	return false;
}

static void add_new_layers(const struct policies *policies, struct area *area)
{
	vector_for_each(known, &policies->catalog->layers)
		if (!find_layer(area, known->versions[0]->layer))
			(void)vector_push(&area->layers,
			                  (struct area_layer){ known->versions[0]->layer });
}

static void note_pace(const struct policies *policies, struct area *area, uint64_t now_us)
{
	struct area_report report = keep_report(policies, area, now_us);

	if (report.state != AREA_FETCHING) {
		area->fetching_since_us = 0;
	} else if (!area->fetching_since_us) {
		area->fetching_since_us = now_us;
		area->bytes_at_start = report.fetched_bytes;
	}
}

/* What is whole is pinned first, so a fetch can never take its room. */
static void review(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	vector_for_each(area, &kept->areas)
		if (area->has_every_layer && !area->is_replaced)
			add_new_layers(policies, area);
	do {
		unpin_all(policies, now_us);
		for_each_area_layer(area, layer, kept)
			pin_whole(policies, area, layer);
	} while (settle_targets(policies, now_us) || settle_areas(policies, now_us));
	vector_for_each(area, &kept->areas)
		note_pace(policies, area, now_us);
	kept->digest = policies->catalog->digest;
	kept->reviewed_us = now_us;
	context_wake_at(policies->context, now_us + 1);
}

static void note_failure(struct policies *policies, const struct area *area,
                         struct area_layer *layer, uint64_t now_us)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);

	layer->retry_us = now_us + (TICK_US << MIN(layer->failures, MAX_BACKOFF_DOUBLINGS));
	layer->failures++;
	/* The origin may have deleted this version, so go on with the newest. */
	if (layer->was_in_reach && layer->target != known->versions[0]->head.version) {
		layer->target = known->versions[0]->head.version;
		layer->coming = pin_version(policies, (struct pin_sweep){ 0 }, area, layer->tag,
		                            layer->target);
	}
}

static void on_pulled(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	kept->pull = NULL;
	/* The cache takes no item that is over half its size. */
	for_each_area_layer(area, layer, kept)
		if (layer->is_pulled &&
		    parcel->uncached_bytes > policies->cache->occupancy.limit / 2)
			layer->needed_bytes = 2 * parcel->uncached_bytes;
	review(policies, now_us);
	for_each_area_layer(area, layer, kept) {
		if (!layer->is_pulled)
			continue;
		layer->is_pulled = false;
		if (layer->target == parcel->version &&
		    layer->coming.bytes <= layer->bytes_before_pull)
			note_failure(policies, area, layer, now_us);
		else
			layer->failures = 0;
	}
}

static void start_pull(struct policies *policies, const struct area *area, struct area_layer *layer,
                       uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	struct parcel parcel = { MOTIVE_KEEP, layer->tag, layer->target,
		                 .from = layer->coming.gap_key, .until = NEVER };
	size_t room = room_bytes(policies->cache);

	if (!probes_add_window(&parcel.probes, area->bbox)) {
		vector_free(&parcel.probes);
		return;
	}
	kept->pull = pull_start(policies, parcel, on_pulled, now_us);
	if (!kept->pull)
		return;
	kept->pull->room_bytes = MIN(MAX(layer->coming.bytes, FIRST_SLICE_BYTES), room + 1);
	layer->is_pulled = true;
	layer->bytes_before_pull = layer->coming.bytes;
}

/* Whether something has happened, other than a pull, that a review would act on. */
static bool has_news(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool has = kept->digest != policies->catalog->digest;

	for_each_area_layer(area, layer, kept) {
		const struct layer *known = catalog_tagged(policies->catalog, layer->tag);
		bool is_in_reach = known && routes_hops(policies->peers,
		                                        known->versions[0]->origin) != NO_ROUTE;

		if (layer->target && is_in_reach != layer->was_in_reach) {
			layer->retry_us = layer->failures = 0;
			has = true;
		}
		has |= layer->needed_bytes && now_us >= layer->retry_us;
		has |= !area->is_accepted && !layer->target && !kept->pull;
	}
	return has;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	if (!kept->areas.count)
		return;
	context_wake_at(policies->context, now_us + TICK_US);
	if (now_us >= kept->reviewed_us + TICK_US && has_news(policies, now_us))
		review(policies, now_us);
	if (policies->background.is_leaving)
		return;
	for_each_area_layer(area, layer, kept)
		if (!kept->pull && layer->target && now_us >= layer->retry_us)
			start_pull(policies, area, layer, now_us);
}

const struct kept_areas *keep_look(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool is_fetching = false;

	for_each_area_layer(area, layer, kept)
		is_fetching |= layer->target != 0;
	if (kept->areas.count &&
	    (has_news(policies, now_us) || (is_fetching && now_us >= kept->reviewed_us + FRESH_US)))
		review(policies, now_us);
	return kept;
}

static bool is_same(const struct area *one, const struct area *other)
{
	bool same = one->bbox.west == other->bbox.west && one->bbox.south == other->bbox.south &&
	            one->bbox.east == other->bbox.east && one->bbox.north == other->bbox.north &&
	            one->has_every_layer == other->has_every_layer &&
	            (one->has_every_layer || one->layers.count == other->layers.count);

	vector_for_each(layer, &other->layers)
		same = same && find_layer(one, layer->tag);
	return same;
}

/* After an operator's change there may be room, so nothing waits for its retry. */
static void review_afresh(struct policies *policies, uint64_t now_us)
{
	for_each_area_layer(area, layer, kept_areas_of(policies))
		layer->retry_us = 0;
	review(policies, now_us);
}

/* Takes over the area's layers if it returns true. */
static bool put_area(struct kept_areas *kept, const struct area *area)
{
	size_t listed = 0;
	struct area *old;

	vector_for_each(each, &kept->areas)
		listed += !each->is_replaced && strcmp(each->name, area->name) != 0;
	if (listed >= MAX_AREAS || !vector_push(&kept->areas, *area))
		return false;
	kept->is_unsaved = true;
	old = find_area(kept, area->name, false);
	if (old == &kept->areas.at[kept->areas.count - 1])
		return true;
	if (old->is_accepted && !find_area(kept, area->name, true))
		old->is_replaced = true;
	else
		drop_area(kept, old);
	return true;
}

bool keep_add(struct policies *policies, const char *name, struct rect bbox, const uint32_t *tags,
              size_t tag_count, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	const struct area *old = find_area(kept, name, false);
	struct area area = { .bbox = bbox, .has_every_layer = !tag_count };
	bool is_made = true, is_known;

	snprintf(area.name, sizeof(area.name), "%s", name);
	for (size_t i = 0; i < tag_count; i++)
		if (!find_layer(&area, tags[i]))
			is_made &= vector_push(&area.layers, (struct area_layer){ tags[i] });
	is_known = is_made && old && is_same(old, &area);
	if (is_known || !is_made || !put_area(kept, &area)) {
		vector_free(&area.layers);
		if (!is_known)
			return false;
	}
	drop_refusal(kept, name);
	review_afresh(policies, now_us);
	return true;
}

bool keep_remove(struct policies *policies, const char *name, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool was_refused = drop_refusal(kept, name);

	drop_area(kept, find_area(kept, name, true));
	if (!drop_area(kept, find_area(kept, name, false)))
		return was_refused;
	review_afresh(policies, now_us);
	return true;
}

void keep_hold_restored(struct policies *policies, const struct version *version)
{
	struct kept_areas *kept = kept_areas_of(policies);

	for_each_area_layer(area, layer, kept)
		if (layer->tag == version->layer && (layer->whole == version->head.version ||
		                                     layer->target == version->head.version))
			catalog_hold(policies->catalog, version, NEVER);
}

void keep_pin_restored(struct policies *policies, struct pin_sweep sweep)
{
	struct kept_areas *kept = kept_areas_of(policies);

	pins_clear(policies->cache);
	for_each_area_layer(area, layer, kept)
		pin_version(policies, sweep, area, layer->tag, layer->whole);
	for_each_area_layer(area, layer, kept)
		pin_version(policies, sweep, area, layer->tag, layer->target);
}

bool keep_awaits_saving(const struct policies *policies)
{
	const struct kept_areas *kept = kept_areas_of(policies);
	bool awaits = kept->is_unsaved;

	for_each_area_layer(area, layer, kept)
		awaits |= layer->is_whole && layer->saved != layer->whole;
	return awaits;
}

void keep_note_save(struct policies *policies, const char *error, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	struct pin_sweep measure = { policies->cache };

	snprintf(kept->disk_error, sizeof(kept->disk_error), "%s", error ? error : "");
	if (error)
		return;
	kept->is_unsaved = false;
	for_each_area_layer(area, layer, kept) {
		const struct version *version =
			catalog_version(policies->catalog, layer->tag, layer->whole);

		if (!version || !layer->is_whole || layer->saved == layer->whole ||
		    pins_sweep(&measure, version, area->bbox).unsaved)
			continue;
		layer->saved = layer->whole;
		kept->is_unsaved = true;
	}
	/* The version that was saved before can go now. */
	if (kept->is_unsaved)
		review(policies, now_us);
}

static void stop(struct policies *policies)
{
	struct kept_areas *kept = kept_areas_of(policies);

	vector_for_each(area, &kept->areas)
		vector_free(&area->layers);
	vector_free(&kept->areas);
	vector_free(&kept->refusals);
}

const struct policy policy_keep = {
	.state_bytes = sizeof(struct kept_areas),
	.stop = stop,
	.on_time = on_time,
};
