/*
 * Three chores, each done a slice at a time. At a start, the memory cache is filled from the disk.
 * After writing has failed, the memory cache is written again. And the disk is read through once a
 * day, so that damage is found while the uplink can still mend it.
 */
#include "policy/upkeep.h"

#include "policy/policy.h"

#define SCRUB_GAP_US SECOND_US
#define SCRUB_PERIOD_US (86400 * SECOND_US)

enum {
	SLICE_BYTES = 256 * KIB
};

/* A place in the listings of all versions: the newest of each layer, then the next newest. */
struct cursor {
	size_t age, layer;
	uint64_t key;
};

struct upkeep {
	struct cursor warming, saving;
	bool is_saving;
	unsigned recoveries;
	uint64_t scrub_key, scrub_due_us;
};

extern const struct policy policy_upkeep;

static struct upkeep *upkeep_of(const struct policies *policies)
{
	return policy_state(policies, &policy_upkeep);
}

static void next_version(struct cursor *cursor)
{
	cursor->layer++;
	cursor->key = 0;
}

/* Moves on to a version that has data here. NULL at the end. */
static const struct version *version_at(const struct policies *policies, struct cursor *cursor)
{
	for (; cursor->age < VERSIONS_HELD; cursor->age++, cursor->layer = 0) {
		for (; cursor->layer < policies->catalog->layers.count; next_version(cursor)) {
			const struct version *version =
				policies->catalog->layers.at[cursor->layer].versions[cursor->age];

			if (version && version->stock)
				return version;
		}
	}
	return NULL;
}

static struct query listing_from(uint64_t key)
{
	return (struct query){ .from.key = key, .until = NEVER, .limit = UINT32_MAX };
}

static void warm(struct policies *policies, uint64_t now_us);

static void on_warmed(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct policies *policies = owner;
	struct cursor *cursor = &upkeep_of(policies)->warming;

	vector_for_each(sighting, &job->items) {
		if (cache_cost(sighting->item) > cache_free_bytes(policies->cache))
			return;
		cache_admit(policies->cache, policies->catalog, job->layer, sighting);
	}
	searches_trim_cache(policies->searches, 0);
	cursor->key = job->key;
	if (!job->more)
		next_version(cursor);
	warm(policies, now_us);
}

static void warm(struct policies *policies, uint64_t now_us)
{
	struct cursor *cursor = &upkeep_of(policies)->warming;
	const struct version *version = version_at(policies, cursor);
	struct disk_job *job =
		version ? disk_job_new(policies->disk, DISK_READ, version->layer) : NULL;

	if (!job || !vector_push(&job->leads,
	                         lead_of_root(&version->head.root, version->head.root_level))) {
		disk_job_free(job);
		return;
	}
	job->query = listing_from(cursor->key);
	job->budget_bytes = SLICE_BYTES;
	job->lenient = true;
	job->on_done = on_warmed;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

static void save_slice(void *owner, struct disk_job *last, uint64_t now_us)
{
	struct policies *policies = owner;
	struct upkeep *upkeep = upkeep_of(policies);
	const struct version *version = version_at(policies, &upkeep->saving);
	struct lead root;
	struct walk_plan plan = { listing_from(upkeep->saving.key), &root, 1,
		                  .budget_bytes = SLICE_BYTES, .lenient = true };
	const struct walk *walk = NULL;
	struct disk_job *job;

	if (version && !disk_is_failing(policies->disk)) {
		root = lead_of_root(&version->head.root, version->head.root_level);
		walk = searches_walk_here(policies->searches, version, &plan);
	}
	job = walk ? disk_job_new(policies->disk, DISK_WRITE, version->layer) : NULL;
	upkeep->is_saving = job;
	if (!job) {
		disk_commit(policies->disk, now_us);
		return;
	}
	vector_for_each(sighting, &walk->touched)
		disk_put_item(job, sighting);
	upkeep->saving.key = walk_position(walk->results.at, &plan.query, walk->results.count).key;
	if (!walk->more || !walk->results.count)
		next_version(&upkeep->saving);
	job->on_done = save_slice;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

static void on_scrubbed(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct policies *policies = owner;
	struct upkeep *upkeep = upkeep_of(policies);

	upkeep->scrub_key = job->more ? job->key : 0;
	upkeep->scrub_due_us = now_us + (job->more ? SCRUB_GAP_US : SCRUB_PERIOD_US);
	context_wake_at(policies->context, upkeep->scrub_due_us);
}

static void scrub(struct policies *policies, uint64_t now_us)
{
	struct upkeep *upkeep = upkeep_of(policies);
	struct disk_job *job = disk_job_new(policies->disk, DISK_SCRUB, 0);

	upkeep->scrub_due_us = now_us + SCRUB_PERIOD_US;
	if (!job)
		return;
	job->key = upkeep->scrub_key;
	job->budget_bytes = SLICE_BYTES;
	job->on_done = on_scrubbed;
	job->owner = policies;
	disk_submit(policies->disk, job, now_us);
}

void upkeep_start(struct policies *policies, uint64_t now_us)
{
	scrub(policies, now_us);
	warm(policies, now_us);
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct upkeep *upkeep = upkeep_of(policies);

	if (!disk_is_durable(policies->disk))
		return;
	if (now_us >= upkeep->scrub_due_us)
		scrub(policies, now_us);
	context_wake_at(policies->context, upkeep->scrub_due_us);
	if (upkeep->recoveries != policies->disk->recoveries && !upkeep->is_saving) {
		upkeep->recoveries = policies->disk->recoveries;
		upkeep->saving = (struct cursor){ 0 };
		save_slice(policies, NULL, now_us);
	}
}

const struct policy policy_upkeep = { .state_bytes = sizeof(struct upkeep), .on_time = on_time };
