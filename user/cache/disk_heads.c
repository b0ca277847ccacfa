/*
 * Tells the disk which heads to save. A DISK_HEADS job lists, for each, the layer's tag, the
 * version, the root's level and id, and two blobs: the signed head and its description. Both are
 * empty if the disk has them already.
 */
#include "cache/disk.h"

/* The newest head, and the older ones that have data here or that a kept area relies on. */
static bool is_worth_saving(const struct disk *disk, const struct layer *layer, size_t age)
{
	const struct version *version = layer->versions[age];

	return !context_serves(disk->context, version->origin) &&
	       (!age || version->stock || version->held_until_us == NEVER);
}

static uint64_t digest_of(const struct disk *disk)
{
	uint64_t digest = 0;

	vector_for_each(layer, &disk->catalog->layers)
		for (size_t age = 0; layer->versions[age]; age++)
			if (is_worth_saving(disk, layer, age))
				digest ^= mix64(mix64(layer->versions[age]->layer) +
				                layer->versions[age]->head.version);
	return digest;
}

/* Returns whether this is the first that the disk hears of the layer. */
static bool put_layer(const struct disk *disk, const struct layer *layer, struct buffer *out)
{
	bool is_known = false, is_listed = false;

	for (size_t age = 0; layer->versions[age]; age++) {
		struct version *version = layer->versions[age];
		/* What stands in for a disk in memory needs only the roots. */
		bool has_body = !version->is_saved && disk_is_durable(disk);

		is_known |= version->is_saved;
		version->is_saved = is_worth_saving(disk, layer, age);
		if (!version->is_saved)
			continue;
		is_listed = true;
		put_u32(out, version->layer);
		put_varint(out, version->head.version);
		put_u8(out, version->head.root_level);
		put_u32(out, version->head.root.id);
		put_blob(out, has_body ? buffer_bytes(&version->signed_head) : LITERAL(""));
		put_blob(out, has_body ? buffer_bytes(&version->encoded_description) : LITERAL(""));
	}
	return is_listed && !is_known;
}

void disk_send_heads(struct disk *disk, bool even_renewed, uint64_t now_us)
{
	struct disk_job *job;
	bool has_new_layer = false;
	uint64_t digest;

	if (disk->heads_revision == disk->catalog->revision && !even_renewed)
		return;
	disk->heads_revision = disk->catalog->revision;
	digest = digest_of(disk);
	job = digest != disk->heads_digest || even_renewed ? disk_job_new(disk, DISK_HEADS, 0)
	                                                   : NULL;
	if (!job)
		return;
	disk->heads_digest = digest;
	vector_for_each(layer, &disk->catalog->layers)
		has_new_layer |= put_layer(disk, layer, &job->data);
	if (job->data.failed) {
		disk_forget_heads(disk);
		disk_job_free(job);
		return;
	}
	disk_submit(disk, job, now_us);
	/* Without the list of layers, a gateway that restarts offline can answer nothing at all. */
	if (has_new_layer && !even_renewed) {
		disk->commit_due_us = MIN(disk->commit_due_us, now_us + SECOND_US);
		context_wake_at(disk->context, disk->commit_due_us);
	}
}

void disk_forget_heads(struct disk *disk)
{
	vector_for_each(layer, &disk->catalog->layers)
		for (struct version **at = layer->versions; *at; at++)
			(*at)->is_saved = (*at)->is_stored = false;
	disk->heads_digest = 0;
	disk->catalog->revision++;
}
