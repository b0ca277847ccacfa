/*
 * Fetches what the kept areas lack. The disk lists the gaps of one layer of one area, and searches
 * that start at those gaps fill them. A few run side by side, each in a *lane*, so that a link with
 * a long round trip is never idle. What they fetch goes to the disk alone.
 */
#include "geo/window.h"
#include "policy/keep.h"
#include "policy/policy.h"

#define YIELD_US (50 * MILLISECOND_US)
/* Allows for the disk's time between fetches, and lets batches grow large on a fast link. */
#define SLACK_US (100 * MILLISECOND_US)

enum {
	LANES = 4,
	LEAST_BUDGET_BYTES = 4 * KIB,
	/* Small, so that the first fetch takes little more than a round trip. */
	FIRST_BUDGET_BYTES = 8 * KIB,
	SMALL_CACHE_BUDGET_BYTES = 32 * KIB, /* the most, however small the cache */
	REVIEW_STEP_BYTES = 16 * KIB,
	MOST_BUDGET_BYTES = 256 * KIB,
	/* What a feature is taken to cost before any has come: a point with a few fields. */
	GUESSED_FEATURE_BYTES = 200,
	MAX_BACKOFF_DOUBLINGS = 5,
};

struct lane {
	struct policies *policies;
	bool is_busy;
	struct key_range keys;
	double features; /* an estimate of those below its leads */
	size_t budget_bytes;
	uint64_t started_us;
};

struct fetcher {
	uint32_t area_serial, layer;
	uint64_t version;
	unsigned part;
	uint64_t from_key; /* there is no gap before it */
	struct lane lanes[LANES];
	unsigned busy;
	bool is_listing;
	bool has_news;   /* a lane has ended since the gaps were last asked for */
	bool is_drained; /* every gap is in a lane */
	uint64_t kept_bytes_before;
	uint64_t quickest_us; /* of the fetches so far: about a round trip */
	size_t budget_bytes;
	double feature_bytes; /* fetched for each feature below a lead; little in a refresh */
};

extern const struct policy policy_keep_fetch;

static struct fetcher *fetcher_of(const struct policies *policies)
{
	return policy_state(policies, &policy_keep_fetch);
}

/*
 * A fetch that takes longer than a round trip has spent the rest on the link or in its queue, where
 * a person's query would wait too. So the budget aims at the shortest time that keeps the link
 * busy: while one lane waits a round trip for its reply, the others must have that much to receive.
 */
static void adapt_budget(struct fetcher *fetcher, const struct lane *lane, bool was_full,
                         uint64_t took_us)
{
	size_t most = CLAMP(lane->policies->context->settings.cache_bytes / 64,
	                    (size_t)SMALL_CACHE_BUDGET_BYTES, (size_t)MOST_BUDGET_BYTES);
	double ratio;

	/* If even the least budget is slow, the way to the source has become longer. */
	if (took_us < fetcher->quickest_us || lane->budget_bytes == LEAST_BUDGET_BYTES)
		fetcher->quickest_us = took_us;
	ratio = ((double)fetcher->quickest_us * LANES / (LANES - 1) + SLACK_US) /
	        (double)MAX(took_us, 1);
	if (ratio < 1 || was_full)
		fetcher->budget_bytes =
			CLAMP((size_t)((double)lane->budget_bytes * CLAMP(ratio, 0.5, 2)),
		              (size_t)LEAST_BUDGET_BYTES, most);
}

static void adapt(struct fetcher *fetcher, const struct lane *lane, const struct answer *answer,
                  uint64_t now_us)
{
	double bytes = (double)answer->fetched_bytes;

	adapt_budget(fetcher, lane, answer->fetched_bytes > lane->budget_bytes / 2,
	             now_us - lane->started_us);
	/*
	 * A reply that was cut short does not tell how much more lay below its leads. In a refresh,
	 * part of the budget goes to features that are not sent yet.
	 */
	if (answer->fetched_bytes < lane->budget_bytes / 4 * 3)
		fetcher->feature_bytes = bytes / lane->features;
	else
		fetcher->feature_bytes = fmin(1.25 * fetcher->feature_bytes,
		                              bytes / (double)MAX(answer->fetched_features, 1));
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct lane *lane = context;
	struct policies *policies = lane->policies;
	struct fetcher *fetcher = fetcher_of(policies);

	lane->is_busy = false;
	fetcher->busy--;
	fetcher->has_news = true;
	fetcher->is_drained = false;
	if (answer->fetched_bytes)
		adapt(fetcher, lane, answer, now_us);
	policies->background.status.features[MOTIVE_KEEP] += answer->fetched_features;
	if (policies->context->settings.paces_keeping)
		background_charge(policies, answer->byte_hops, now_us);
	else
		policies->background.status.bytes += answer->byte_hops;
	context_wake_at(policies->context, now_us);
}

/* Nodes of a packed tree are nearly full. */
static double features_below(const struct lead *lead)
{
	return ldexp(1, 5 * lead->level);
}

/*
 * Starts a lane on enough of the gaps to use up its budget, and returns how many. Below an
 * item that is newer than `horizon`, the root's id in the version held, only newer ones are wanted.
 */
static size_t start_lane(struct lane *lane, const struct version *version, struct rect area,
                         const struct lead *gaps, size_t count, uint32_t horizon, uint64_t now_us)
{
	struct policies *policies = lane->policies;
	struct fetcher *fetcher = fetcher_of(policies);
	struct background_terms terms = { fetcher->budget_bytes, .keeps = true, .leads = gaps };
	bool is_newer = gaps->entry.id > horizon;
	struct window window;
	struct search_request request = { version,
		                          { .until = NEVER,
		                            .limit = BATCH_MAX_FEATURES,
		                            .probes = window.boxes,
		                            .newer_than = is_newer ? horizon : 0 },
		                          .on_answer = on_answer,
		                          .context = lane,
		                          .background = &terms };
	const struct answer *answer;
	struct search *waiting;

	window_init(&window, area);
	request.query.probe_count = window.count;
	*lane = (struct lane){ policies, true, .budget_bytes = terms.budget_bytes,
		               .started_us = now_us };
	do
		lane->features += features_below(&gaps[terms.lead_count++]);
	while (terms.lead_count < count &&
	       (gaps[terms.lead_count].entry.id > horizon) == is_newer &&
	       lane->features * fetcher->feature_bytes < (double)terms.budget_bytes);
	lane->keys = (struct key_range){ gaps[0].key, last_key_of(&gaps[terms.lead_count - 1]) };
	fetcher->busy++;
	answer = search_start(policies->searches, &request, &waiting, now_us);
	if (answer)
		on_answer(lane, answer, now_us);
	return terms.lead_count;
}

static void start_lanes(struct policies *policies, const struct disk_job *job,
                        const struct area_layer *layer, uint64_t now_us)
{
	struct fetcher *fetcher = fetcher_of(policies);
	const struct version *version =
		catalog_version(policies->catalog, layer->tag, layer->target);
	const struct version *held = catalog_version(policies->catalog, layer->tag, layer->whole);
	uint32_t horizon = held && layer->is_whole ? held->head.root.id : 0;
	size_t taken = 0;

	for (size_t i = 0; version && i < LANES && taken < job->leads.count; i++) {
		if (fetcher->lanes[i].is_busy)
			continue;
		fetcher->lanes[i].policies = policies;
		taken += start_lane(&fetcher->lanes[i], version, job->promises.at->area,
		                    job->leads.at + taken, job->leads.count - taken, horizon,
		                    now_us);
	}
	fetcher->is_drained = taken == job->leads.count && !fetcher->has_news;
}

static void back_off(struct policies *policies, struct area_layer *layer, uint64_t now_us)
{
	layer->retry_us = now_us + (SECOND_US << MIN(layer->failures, MAX_BACKOFF_DOUBLINGS));
	layer->failures++;
	keep_review(policies, now_us);
}

static void on_listed(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct policies *policies = owner;
	struct fetcher *fetcher = fetcher_of(policies);
	struct kept_areas *kept = kept_areas_of(policies);
	const struct area *area = keep_find_serial(kept, fetcher->area_serial);
	struct area_layer *layer = area ? area_find_layer(area, fetcher->layer) : NULL;
	uint64_t kept_bytes = job->status.kept_bytes;
	bool has_gained = kept_bytes != fetcher->kept_bytes_before;

	fetcher->is_listing = false;
	fetcher->from_key = job->key;
	context_wake_at(policies->context, now_us);
	if (!layer || layer->target != fetcher->version || layer->part != fetcher->part)
		return;
	if (has_gained && fetcher->kept_bytes_before != NEVER)
		layer->failures = 0;
	/* Each doubling gives a better estimate, so an area that is too large is refused early. */
	if (kept_bytes > kept->kept_bytes + MAX(layer->coming.bytes, REVIEW_STEP_BYTES) ||
	    kept_bytes > keep_limit_bytes(policies->disk))
		keep_review(policies, now_us);
	if (!job->leads.count && !job->skipped.count) {
		/* The review looks from the start, and so finds what was lost behind `from_key`. */
		fetcher->from_key = 0;
		layer->is_reviewed = false;
		keep_review(policies, now_us);
	} else if (!has_gained && !job->skipped.count) {
		back_off(policies, layer, now_us);
	} else if (!has_gained) {
		/* A lane has brought nothing. Wait for the others, rather than ask again at once.
		 */
		fetcher->is_drained = !fetcher->has_news;
	} else if (kept_bytes <= keep_limit_bytes(policies->disk)) {
		fetcher->kept_bytes_before = kept_bytes;
		start_lanes(policies, job, layer, now_us);
	}
}

static void list_gaps(struct policies *policies, const struct area *area,
                      const struct version *version, uint64_t now_us)
{
	struct fetcher *fetcher = fetcher_of(policies);
	struct disk_job *job = disk_job_new(policies->disk, DISK_GAPS, version->layer);
	struct rect windows[TILE_MAX_WINDOWS];
	bool is_filled =
		job && fetcher->part < keep_windows(area, version, windows) &&
		vector_push(&job->promises, keep_promise(area, version, windows[fetcher->part]));

	for (size_t i = 0; is_filled && i < LANES; i++)
		is_filled = !fetcher->lanes[i].is_busy ||
		            vector_push(&job->skipped, fetcher->lanes[i].keys);
	if (!is_filled) {
		disk_job_free(job);
		return;
	}
	/* With no lane ended, there is nothing to judge. */
	if (!fetcher->has_news)
		fetcher->kept_bytes_before = NEVER;
	fetcher->has_news = false;
	fetcher->is_listing = true;
	job->key = fetcher->from_key;
	job->on_done = on_listed;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

/* An update is small, so it goes before a first fetch. Returns false if nothing is due. */
static bool choose(struct policies *policies, const struct area **chosen_area,
                   const struct area_layer **chosen, uint64_t now_us)
{
	*chosen = NULL;
	for_each_area_layer(area, layer, kept_areas_of(policies)) {
		if (!layer->target || !layer->is_reviewed)
			continue;
		if (now_us < layer->retry_us) {
			context_wake_at(policies->context, layer->retry_us);
		} else if (!*chosen || (layer->whole && !(*chosen)->whole)) {
			*chosen_area = area;
			*chosen = layer;
		}
	}
	return *chosen;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct fetcher *fetcher = fetcher_of(policies);
	const struct area_layer *layer;
	const struct version *version;
	const struct area *area = NULL;

	if (fetcher->is_listing || fetcher->busy == LANES ||
	    (fetcher->busy && fetcher->is_drained) || policies->background.is_leaving ||
	    disk_is_failing(policies->disk) ||
	    policies->disk->status.kept_bytes > keep_limit_bytes(policies->disk) ||
	    !choose(policies, &area, &layer, now_us))
		return;
	if (fetcher->area_serial != area->serial || fetcher->layer != layer->tag ||
	    fetcher->version != layer->target || fetcher->part != layer->part) {
		if (fetcher->busy)
			return;
		*fetcher = (struct fetcher){ area->serial,
			                     layer->tag,
			                     layer->target,
			                     layer->part,
			                     .quickest_us = NEVER,
			                     .budget_bytes = FIRST_BUDGET_BYTES,
			                     .feature_bytes = GUESSED_FEATURE_BYTES };
	}
	version = catalog_version(policies->catalog, layer->tag, layer->target);
	if (searches_in_foreground(policies->searches) ||
	    (policies->context->settings.paces_keeping && !background_may_go(policies, now_us)))
		context_wake_at(policies->context, now_us + YIELD_US);
	else if (version)
		list_gaps(policies, area, version, now_us);
}

const struct policy policy_keep_fetch = { .state_bytes = sizeof(struct fetcher),
	                                  .on_time = on_time };
