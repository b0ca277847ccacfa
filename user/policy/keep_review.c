/*
 * A review gives the disk the list of what must be kept, and has it count what it holds of each.
 * The areas' states follow from those counts alone, so they cannot drift from what is there.
 */
#include "policy/keep.h"
#include "policy/policy.h"
#include "tile/set.h"

/* New versions and retries are looked for this often. */
#define TICK_US SECOND_US
/* How old the counts of an unfinished fetch may be before a look at them starts a review. */
#define FRESH_US (150 * MILLISECOND_US)
/* A kill loses at most this much of a fetch. */
#define PROGRESS_COMMIT_US (10 * SECOND_US)
/* A version that did not fit is tried again after this long, or when an area is removed. */
#define NO_ROOM_RETRY_US (600 * SECOND_US)

static bool is_in_reach(const struct policies *policies, const struct layer *known)
{
	return known && routes_hops(policies->peers, known->versions[0]->origin) != NO_ROUTE;
}

static unsigned disk_events(const struct policies *policies)
{
	return policies->disk->losses + policies->disk->recoveries;
}

/* Whether the target is sure not to fit. */
static bool is_too_large(const struct policies *policies, const struct area_layer *layer)
{
	const struct kept_tally *coming = &layer->coming;
	uint64_t limit = keep_limit_bytes(policies->disk), kept = policies->disk->status.kept_bytes;
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);
	/*
	 * Below a gap of a refresh, most items are shared with the old version. Tiles differ too
	 * much in size for the first to tell of the rest.
	 */
	bool can_tell = !layer->whole && coming->features >= 8 * NODE_MAX_ENTRIES && known &&
	                !layer_is_tile_set(known);

	return kept > limit || (can_tell && coming->lacking_inside * (double)coming->bytes /
	                                                    (double)coming->features >
	                                            1.5 * (double)(limit - kept));
}

static void refuse(struct policies *policies, struct area *area, uint64_t now_us)
{
	struct area_report report = keep_report(policies, area, now_us);
	uint64_t limit = keep_limit_bytes(policies->disk), kept = policies->disk->status.kept_bytes;
	uint64_t others = kept - MIN(report.bytes, kept);
	struct refusal refusal = { .room_bytes = limit - MIN(others, limit) };

	refusal.needed_bytes = MAX(report.total_bytes, refusal.room_bytes + 1);
	context_log(policies->context,
	            "area %s is refused: it needs about %llu KiB, and %llu are free", area->name,
	            (unsigned long long)refusal.needed_bytes / KIB,
	            (unsigned long long)refusal.room_bytes / KIB);
	keep_refuse(kept_areas_of(policies), area, refusal);
}

static void give_up_target(struct policies *policies, const struct area *area,
                           struct area_layer *layer, uint64_t now_us)
{
	context_log(policies->context, "warning: area %s has no room for version %llu of %s",
	            area->name, (unsigned long long)layer->target,
	            catalog_tagged(policies->catalog, layer->tag)->id);
	layer->needed_bytes = MAX(tally_total_bytes(&layer->coming), 1);
	layer->target = 0;
	layer->retry_us = now_us + NO_ROOM_RETRY_US;
}

/* The newest area goes first, so that it cannot take the room of an older one's update. */
static bool drop_what_does_not_fit(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	for (size_t i = kept->areas.count; i--;) {
		struct area *area = &kept->areas.at[i];

		vector_for_each(layer, &area->layers) {
			/* An update that is whole frees the old version, so it always fits. */
			if (!layer->target || !layer->is_reviewed ||
			    (layer->whole && !layer->coming.gaps) || !is_too_large(policies, layer))
				continue;
			if (area->is_accepted)
				give_up_target(policies, area, layer, now_us);
			else
				refuse(policies, area, now_us);
			return true;
		}
	}
	return false;
}

/* The disk has committed each target that it found whole, so the old version can go. */
static bool promote_targets(struct policies *policies)
{
	struct kept_areas *kept = kept_areas_of(policies);
	uint32_t changes = kept->changes;

	for_each_area_layer(area, layer, kept) {
		if (!layer->target || !layer->is_reviewed || layer->coming.gaps)
			continue;
		*layer = (struct area_layer){ layer->tag, layer->target, .held = layer->coming,
			                      .is_whole = true };
		kept->changes++;
	}
	return changes != kept->changes;
}

/* Accepts areas that are whole, and drops one that has been replaced. Returns whether it did. */
static bool settle_areas(struct policies *policies)
{
	struct kept_areas *kept = kept_areas_of(policies);
	uint32_t changes = kept->changes;

	vector_for_each(area, &kept->areas) {
		bool is_whole = area->layers.count &&
		                (!area->has_every_layer || !peers_await_heads(policies->peers));

		vector_for_each(layer, &area->layers)
			is_whole &= layer->is_whole;
		kept->changes += is_whole && !area->is_accepted;
		area->is_accepted |= is_whole;
		if (is_whole && !area->is_replaced &&
		    keep_drop(kept, keep_find(kept, area->name, true)))
			break;
	}
	return changes != kept->changes;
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

static bool are_parts_of_one(const struct promise *one, const struct promise *other)
{
	return one->area_serial == other->area_serial && one->layer == other->layer &&
	       one->version == other->version;
}

/* Adds up the tallies of the parts from `first` on into it, and returns how many parts it has. */
static size_t sum_parts(struct promise *first, size_t most, unsigned *first_with_gaps)
{
	struct kept_tally *sum = &first->tally;
	size_t count = 1;

	*first_with_gaps = 0;
	for (; count < most && are_parts_of_one(first, first + count); count++) {
		const struct kept_tally *part = &first[count].tally;

		if (!sum->gaps)
			*first_with_gaps = (unsigned)count;
		sum->bytes += part->bytes;
		sum->features += part->features;
		sum->gaps += part->gaps;
		sum->lacking += part->lacking;
		sum->lacking_inside += part->lacking_inside;
	}
	return count;
}

static void take_tally(struct kept_areas *kept, const struct promise *promise, unsigned part)
{
	const struct area *area = keep_find_serial(kept, promise->area_serial);
	struct area_layer *layer = area ? area_find_layer(area, promise->layer) : NULL;

	if (layer && layer->whole == promise->version) {
		layer->held = promise->tally;
		layer->is_whole = !layer->held.gaps;
		kept->wants_review |= !layer->is_whole && !layer->target && !layer->needed_bytes &&
		                      !area->is_replaced;
	}
	if (layer && layer->target == promise->version) {
		layer->coming = promise->tally;
		layer->part = part;
		layer->is_reviewed = true;
	}
}

static void on_reviewed(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct policies *policies = owner;
	struct kept_areas *kept = kept_areas_of(policies);
	bool has_changed = false;

	kept->is_reviewing = false;
	kept->kept_bytes = job->status.kept_bytes;
	for (size_t at = 0; at < job->promises.count;) {
		struct promise *promise = &job->promises.at[at];
		unsigned part;
		size_t parts = sum_parts(promise, job->promises.count - at, &part);

		/* A leaf that has tiles of several zooms is counted in each of their parts. */
		if (parts > 1)
			promise->tally.bytes = MIN(promise->tally.bytes, kept->kept_bytes);
		at += parts;
		take_tally(kept, promise, part);
	}
	kept->wants_review |= job->was_reset && !job->status.error[0];
	if (!job->status.is_dirty)
		kept->committed_us = now_us;
	/* After a reset, the counts and the record were of work that has been undone. */
	if (!job->status.error[0] && !job->was_reset) {
		kept->changes_saved = kept->changes_sent;
		has_changed = drop_what_does_not_fit(policies, now_us) || promote_targets(policies);
		has_changed |= settle_areas(policies);
	}
	vector_for_each(area, &kept->areas)
		note_pace(policies, area, now_us);
	if (has_changed || kept->wants_review)
		keep_review(policies, now_us);
	context_wake_at(policies->context, now_us + 1);
}

/*
 * Offline, a new area may be whole only in an older version. So each is tried once in an outage,
 * and then the first target again.
 */
static void fall_back(const struct layer *known, struct area_layer *layer)
{
	uint64_t failed = layer->target;

	if (!layer->first_target)
		layer->first_target = failed;
	layer->failures = 0;
	layer->retry_us = 0;
	for (size_t age = 1; known->versions[age]; age++) {
		layer->target = known->versions[age]->head.version;
		if (layer->target < failed && layer_may_have_data(known, age))
			return;
	}
	layer->target = layer->first_target;
	layer->has_tried_older = true;
}

/*
 * A target stays until it is whole, so that frequent writes cannot keep an area from ever being
 * whole. If fetching it fails, the origin may have deleted it, so the newest takes its place.
 */
static void choose_target(struct policies *policies, const struct area *area,
                          struct area_layer *layer, uint64_t now_us)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);
	uint64_t before = layer->target;

	if (known && context_serves(policies->context, known->versions[0]->origin))
		layer->is_whole = true;
	else if (!known || !layer_version(known, layer->whole))
		layer->is_whole = false;
	layer->was_in_reach = is_in_reach(policies, known);
	if (!known || keep_is_current(policies, layer) || area->is_replaced) {
		layer->target = layer->needed_bytes = 0;
		return;
	}
	if (layer->needed_bytes && now_us < layer->retry_us)
		return;
	if (!layer_version(known, layer->target) || (layer->failures && layer->was_in_reach))
		layer->target = known->versions[0]->head.version;
	else if (layer->failures && !layer->whole && !layer->has_tried_older)
		fall_back(known, layer);
	layer->needed_bytes = 0;
	layer->is_reviewed &= layer->target == before;
}

static void add_new_layers(const struct policies *policies, struct area *area)
{
	vector_for_each(known, &policies->catalog->layers)
		if (!area_find_layer(area, known->versions[0]->layer))
			(void)vector_push(&area->layers,
			                  (struct area_layer){ known->versions[0]->layer });
}

/* A client's cursor may be on a version too, so a hold ends only after the usual grace. */
static void release_versions(struct policies *policies, uint64_t now_us)
{
	vector_for_each(layer, &policies->catalog->layers)
		for (struct version **at = layer->versions; *at; at++)
			if ((*at)->held_until_us == NEVER)
				(*at)->held_until_us = now_us + DEFAULT_GRACE_S * SECOND_US;
	policies->catalog->revision++;
}

unsigned keep_windows(const struct area *area, const struct version *version,
                      struct rect windows[TILE_MAX_WINDOWS])
{
	struct tile_set set;

	if (tile_set_decode(&set, &version->description))
		return stored_windows_of_area(area->bbox, set.min_zoom,
		                              MIN(set.max_zoom, area->max_zoom), windows);
	windows[0] = area->bbox;
	return 1;
}

struct promise keep_promise(const struct area *area, const struct version *version,
                            struct rect window)
{
	return (struct promise){ version->layer,
		                 version->head.root_level,
		                 version->head.root,
		                 window,
		                 version->description.count,
		                 .area_serial = area->serial,
		                 .version = version->head.version };
}

static bool add_promise(struct policies *policies, struct disk_job *job, const struct area *area,
                        const struct area_layer *layer, uint64_t number)
{
	const struct version *version = catalog_version(policies->catalog, layer->tag, number);
	struct rect windows[TILE_MAX_WINDOWS];
	bool is_added = true;

	if (!version)
		return true;
	catalog_hold(policies->catalog, version, NEVER);
	for (unsigned i = 0, count = keep_windows(area, version, windows); i < count; i++) {
		struct promise promise = keep_promise(area, version, windows[i]);

		promise.commits_when_whole = number == layer->target;
		is_added &= vector_push(&job->promises, promise);
	}
	return is_added;
}

/* NULL when out of memory. */
static struct disk_job *compose_review(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	struct disk_job *job = disk_job_new(policies->disk, DISK_REVIEW, 0);
	bool is_filled = true;

	if (!job)
		return NULL;
	vector_for_each(area, &kept->areas)
		if (area->has_every_layer && !area->is_replaced)
			add_new_layers(policies, area);
	release_versions(policies, now_us);
	for_each_area_layer(area, layer, kept) {
		choose_target(policies, area, layer, now_us);
		is_filled &= add_promise(policies, job, area, layer, layer->whole) &&
		             (layer->target == layer->whole ||
		              add_promise(policies, job, area, layer, layer->target));
		job->commits |= layer->target && now_us >= kept->committed_us + PROGRESS_COMMIT_US;
	}
	job->commits |= keep_is_unsaved(kept);
	keep_encode(&job->data, kept);
	if (is_filled && !job->data.failed)
		return job;
	disk_job_free(job);
	return NULL;
}

void keep_review(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	struct disk_job *job = kept->is_reviewing ? NULL : compose_review(policies, now_us);

	kept->wants_review = !job;
	if (!job)
		return;
	kept->is_reviewing = true;
	kept->reviewed_us = now_us;
	kept->digest = policies->catalog->digest;
	kept->disk_events = disk_events(policies);
	kept->changes_sent = kept->changes;
	job->on_done = on_reviewed;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

void keep_save(struct policies *policies, uint64_t now_us)
{
	struct disk_job *job =
		keep_is_unsaved(kept_areas_of(policies)) ? compose_review(policies, now_us) : NULL;

	if (job)
		disk_submit(policies->disk, job, now_us);
}

/* Whether something has happened that a review would act on. */
static bool has_news(struct policies *policies, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool has = kept->wants_review || kept->digest != policies->catalog->digest ||
	           kept->disk_events != disk_events(policies) ||
	           kept->kept_bytes != policies->disk->status.kept_bytes;

	for_each_area_layer(area, layer, kept) {
		if (layer->target &&
		    layer->was_in_reach !=
		            is_in_reach(policies, catalog_tagged(policies->catalog, layer->tag))) {
			layer->retry_us = layer->first_target = layer->failures = 0;
			layer->has_tried_older = false;
			has = true;
		}
		has |= layer->needed_bytes && now_us >= layer->retry_us;
		has |= !area->is_accepted && !layer->target;
	}
	return has;
}

static void review_if_due(struct policies *policies, uint64_t gap_us, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);

	if ((kept->areas.count || keep_is_unsaved(kept)) && !kept->is_reviewing &&
	    (!kept->reviewed_us || now_us >= kept->reviewed_us + gap_us ||
	     kept->disk_events != disk_events(policies)) &&
	    has_news(policies, now_us))
		keep_review(policies, now_us);
}

void keep_review_on_time(struct policies *policies, uint64_t now_us)
{
	if (kept_areas_of(policies)->areas.count)
		context_wake_at(policies->context, now_us + TICK_US);
	review_if_due(policies, TICK_US, now_us);
}

const struct kept_areas *keep_look(struct policies *policies, uint64_t now_us)
{
	review_if_due(policies, FRESH_US, now_us);
	return kept_areas_of(policies);
}

void keep_hold_restored(struct policies *policies, const struct version *version)
{
	for_each_area_layer(area, layer, kept_areas_of(policies))
		if (layer->tag == version->layer && (layer->whole == version->head.version ||
		                                     layer->target == version->head.version))
			catalog_hold(policies->catalog, version, NEVER);
}
