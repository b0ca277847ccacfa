/*
 * The core's side of the disk tier: it submits jobs, and keeps the holdings and the catalog in step
 * with their results. A gateway with no state directory has a "disk" too, which its driver keeps in
 * memory. That one holds only kept areas, and its bytes count against the cache.
 */
#pragma once

#include "cache/cache.h"
#include "cache/disk_job.h"
#include "context/context.h"

struct disk {
	struct context *context;
	struct catalog *catalog;
	struct cache *cache;
	struct disk_status status; /* as of the last job that came back */

	unsigned jobs;       /* that have not come back */
	uint64_t moved_us;   /* when one last came back, or the first was submitted */
	size_t queued_bytes; /* of writes among them */
	uint64_t commit_due_us;
	unsigned losses;     /* counts the times that something stored turned out to be gone */
	unsigned recoveries; /* counts the times that writing has worked again */

	uint32_t heads_revision; /* the catalog's, when the heads were last sent */
	uint64_t heads_digest;   /* of the versions in that list */
};

void disk_init(struct disk *disk, struct context *context, struct catalog *catalog,
               struct cache *cache);

/* Whether it is a real disk, which survives a restart and caches what queries fetch. */
static inline bool disk_is_durable(const struct disk *disk)
{
	return disk->context->settings.disk_bytes;
}

static inline bool disk_is_failing(const struct disk *disk)
{
	return disk->status.error[0];
}

/* Whether it may hold anything, so that a search should ask it. */
static inline bool disk_is_in_use(const struct disk *disk)
{
	return disk_is_durable(disk) || disk->status.kept_bytes;
}

static inline uint64_t disk_limit_bytes(const struct disk *disk)
{
	const struct mesh_settings *settings = &disk->context->settings;

	return settings->disk_bytes ? settings->disk_bytes : settings->cache_bytes;
}

/* Whether there is room in the queue for what is merely cached. */
bool disk_takes_cached(const struct disk *disk);

/* Whether a job has been out for so long that a query should not wait behind it. */
bool disk_is_stuck(const struct disk *disk, uint64_t now_us);

/* A blank job. NULL when out of memory, or if the driver has no disk at all. */
struct disk_job *disk_job_new(const struct disk *disk, enum disk_job_kind kind, uint32_t layer);
void disk_job_free(struct disk_job *job);

/* Takes over the job. `on_done` is never called before this returns. */
void disk_submit(struct disk *disk, struct disk_job *job, uint64_t now_us);

/* Adds a verified item to a DISK_WRITE. The disk takes it only if it has its parent by then. */
void disk_put_item(struct disk_job *job, const struct sighting *sighting);

/*
 * Lets the replies that call_keep() pinned in this name be evicted, unless another keeper has them
 * too. Cancel the keeper's calls first. A DISK_KEEPERS job tells which names have pins.
 */
bool disk_release_replies(struct disk *disk, const char *keeper, uint64_t now_us);

/* Makes what has been submitted durable, without waiting for --save-interval. */
void disk_commit(struct disk *disk, uint64_t now_us);

void disk_on_done(struct disk *disk, struct disk_job *job, uint64_t now_us);
void disk_on_time(struct disk *disk, uint64_t now_us);

/* disk_heads.c */
/*
 * Sends the heads that are worth saving, if they have changed. Unless `even_renewed`, a head that
 * was only signed again is no change, so that an idle gateway writes nothing.
 */
void disk_send_heads(struct disk *disk, bool even_renewed, uint64_t now_us);
void disk_forget_heads(struct disk *disk);
