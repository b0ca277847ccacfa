#include "cache/disk.h"

#include "tree/pruning.h"

/* A disk that fails is tried again this often. */
#define RETRY_US (5 * SECOND_US)

enum {
	/* Past this, a slow disk misses some of what queries fetch, and memory stays bounded. */
	MAX_QUEUED_BYTES = MIB
};

void disk_init(struct disk *disk, struct context *context, struct catalog *catalog,
               struct cache *cache)
{
	*disk = (struct disk){ context, catalog, cache, .commit_due_us = NEVER };
}

bool disk_takes_cached(const struct disk *disk)
{
	return disk_is_durable(disk) && !disk_is_failing(disk) &&
	       disk->queued_bytes < MAX_QUEUED_BYTES;
}

bool disk_is_stuck(const struct disk *disk, uint64_t now_us)
{
	return disk->jobs && now_us >= disk->moved_us + disk->context->settings.helper_timeout_us;
}

struct disk_job *disk_job_new(const struct disk *disk, enum disk_job_kind kind, uint32_t layer)
{
	struct disk_job *job = disk->context->driver->submit ? calloc(1, sizeof(*job)) : NULL;

	if (job) {
		job->kind = kind;
		job->layer = layer;
	}
	return job;
}

void disk_job_free(struct disk_job *job)
{
	if (!job)
		return;
	vector_for_each(sighting, &job->items)
		item_release(sighting->item);
	buffer_free(&job->data);
	vector_free(&job->probes);
	pruning_release(job->query.pruning);
	vector_free(&job->leads);
	vector_free(&job->marks);
	vector_free(&job->lineups);
	vector_free(&job->promises);
	vector_free(&job->skipped);
	vector_free(&job->items);
	vector_free(&job->edge);
	buffer_free(&job->reply);
	vector_free(&job->keepers);
	free(job->held);
	free(job);
}

static size_t bytes_to_write(const struct disk_job *job)
{
	return job->kind == DISK_WRITE || job->kind == DISK_PUT_REPLY ? job->data.size : 0;
}

void disk_submit(struct disk *disk, struct disk_job *job, uint64_t now_us)
{
	/* The disk must know a version's root before it is given items, or asked to keep them. */
	if (job->kind == DISK_WRITE || job->kind == DISK_REVIEW || job->kind == DISK_COMMIT)
		disk_send_heads(disk, job->kind == DISK_COMMIT, now_us);
	if (!disk->jobs++)
		disk->moved_us = now_us;
	disk->queued_bytes += bytes_to_write(job);
	disk->context->driver->submit(disk->context->driver, job);
}

void disk_put_item(struct disk_job *job, const struct sighting *sighting)
{
	const struct item *item = sighting->item;
	struct buffer *out = &job->data;
	size_t size_at;

	put_u32(out, item->id);
	put_u32(out, sighting->parent);
	put_u8(out, sighting->place);
	put_u8(out, item->level);
	put_bytes(out, BYTES(item->hash.bytes, HASH_BYTES));
	size_at = out->size;
	put_u32(out, 0);
	item_encode(out, item);
	if (!out->failed)
		le32_store(out->data + size_at, (uint32_t)(out->size - size_at - sizeof(uint32_t)));
}

bool disk_release_replies(struct disk *disk, const char *keeper, uint64_t now_us)
{
	struct disk_job *job = disk_is_failing(disk) ? NULL : disk_job_new(disk, DISK_RELEASE, 0);

	if (!job)
		return false;
	memcpy(job->keeper, keeper, strnlen(keeper, KEEPER_MAX_BYTES));
	disk_submit(disk, job, now_us);
	return true;
}

void disk_commit(struct disk *disk, uint64_t now_us)
{
	struct disk_job *job = disk_is_durable(disk) ? disk_job_new(disk, DISK_COMMIT, 0) : NULL;

	disk->commit_due_us = NEVER;
	if (job)
		disk_submit(disk, job, now_us);
}

/* A version is kept in the catalog, and told to the neighbors, while the disk has data of it. */
static void note_root(struct disk *disk, const struct stored_node *node)
{
	const struct layer *layer = catalog_tagged(disk->catalog, node->key.layer);

	for (size_t age = 0; layer && layer->versions[age]; age++) {
		struct version *version = layer->versions[age];

		if (version->head.root.id != node->key.node)
			continue;
		disk->catalog->revision += !version->is_stored == !node->is_withdrawn;
		version->is_stored = !node->is_withdrawn;
		if (version->is_stored)
			version->stock = MAX(version->stock, MAX(node->features, 1));
	}
}

static void take_edge(struct disk *disk, const struct disk_job *job)
{
	if (job->was_reset) {
		holdings_clear_stored(disk->cache->holdings);
		disk_forget_heads(disk);
	}
	vector_for_each(node, &job->edge) {
		holdings_set_stored(disk->cache->holdings, node->key,
		                    node->is_withdrawn ? NULL : &node->holding);
		note_root(disk, node);
	}
}

static void take_status(struct disk *disk, const struct disk_job *job, uint64_t now_us)
{
	const struct disk_status *status = &job->status;

	if (status->error[0] && !disk_is_failing(disk))
		context_log(disk->context, "warning: the cache is not being saved: %s",
		            status->error);
	if (!status->error[0] && disk_is_failing(disk)) {
		context_log(disk->context, "the cache is being saved again");
		disk->recoveries++;
	}
	if (status->damaged && !disk->status.damaged)
		context_log(disk->context, "warning: saved items failed verification, and are left "
		                           "out; /status counts them");
	disk->losses += job->was_reset || status->damaged != disk->status.damaged;
	if (!disk_is_durable(disk))
		disk->cache->occupancy.bytes += status->bytes - disk->status.bytes;
	disk->status = *status;
	if (status->error[0])
		disk->commit_due_us = MIN(disk->commit_due_us, now_us + RETRY_US);
	else if (status->is_dirty)
		disk->commit_due_us =
			MIN(disk->commit_due_us, now_us + disk->context->settings.save_interval_us);
	context_wake_at(disk->context, disk->commit_due_us);
}

void disk_on_done(struct disk *disk, struct disk_job *job, uint64_t now_us)
{
	unsigned events = disk->losses + disk->recoveries;

	disk->jobs--;
	disk->moved_us = now_us;
	disk->queued_bytes -= bytes_to_write(job);
	take_edge(disk, job);
	take_status(disk, job, now_us);
	if (events != disk->losses + disk->recoveries)
		context_wake_at(disk->context, now_us);
	if (job->on_done)
		job->on_done(job->owner, job, now_us);
	disk_job_free(job);
}

void disk_on_time(struct disk *disk, uint64_t now_us)
{
	if (now_us >= disk->commit_due_us)
		disk_commit(disk, now_us);
	context_wake_at(disk->context, disk->commit_due_us);
}
