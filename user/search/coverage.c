#include "search/coverage.h"

#include "cache/disk.h"
#include "peers/peers.h"

enum {
	/* A job outlives a request that is canceled, so the requests' limit does not bound them. */
	MAX_QUEUED_JOBS = 1024
};

struct sweep {
	const struct cache *cache;
	uint32_t layer;
	struct rect area;
	struct grid lacking;
};

/* The neighbor's asks that wait for the disk. */
struct link_coverage {
	struct owed {
		struct link *link;
		struct disk_job *job; /* NULL if the place is free */
		uint32_t id;
	} owed[MAX_COVERAGES];
};

static void descend(struct sweep *sweep, const struct entry *entry, unsigned level)
{
	struct cells cells = grid_cells(sweep->area, entry->box);
	const struct item *item;

	if (grid_has(&sweep->lacking, cells))
		return;
	item = cache_find(sweep->cache, sweep->layer, entry->id, level, &entry->hash).node;
	if (!item) {
		grid_add(&sweep->lacking, cells);
	} else if (level) {
		for_each_bit(place, item->starts)
			if (level > 1 || !(item->residence.held & BIT(place)))
				descend(sweep, &item->content[part_index(item->starts, place)],
				        level - 1);
	}
}

/* The cells that this cache can answer. Older versions count, since queries fall back to them. */
static struct grid sweep_cache(const struct coverages *coverages, const struct layer *layer,
                               struct rect area)
{
	struct grid held = { 0 };

	for (size_t age = 0; layer && layer->versions[age]; age++) {
		const struct version *version = layer->versions[age];
		struct sweep sweep = { coverages->disk->cache, version->layer, area };

		if (!layer_may_have_data(layer, age))
			continue;
		if (version->head.root.id && !context_serves(coverages->context, version->origin))
			descend(&sweep, &version->head.root, version->head.root_level);
		grid_add_inverse(&held, &sweep.lacking);
	}
	return held;
}

/* A job that adds the disk's cells to `held`. NULL if the disk has nothing to add. */
static struct disk_job *compose_job(const struct coverages *coverages, const struct layer *layer,
                                    struct rect area, const struct grid *held)
{
	struct disk_job *job =
		layer && coverages->disk->jobs < MAX_QUEUED_JOBS &&
				!grid_has(held, (struct cells){ UINT64_MAX, UINT64_MAX })
			? disk_job_new(coverages->disk, DISK_COVER, layer->versions[0]->layer)
			: NULL;

	if (!job)
		return NULL;
	for (struct version *const *at = layer->versions; *at; at++)
		if ((*at)->is_stored)
			(void)vector_push(&job->leads,
			                  lead_of_root(&(*at)->head.root, (*at)->head.root_level));
	job->held = job->leads.count ? malloc(sizeof(*held)) : NULL;
	if (!job->held) {
		disk_job_free(job);
		return NULL;
	}
	*job->held = *held;
	job->query.window = area;
	return job;
}

static void on_swept(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct coverage *coverage = owner;

	coverage->here = *job->held;
	coverage->disk_job = NULL;
}

static void ask_disk(struct coverages *coverages, struct coverage *coverage,
                     const struct layer *layer, uint64_t now_us)
{
	struct disk_job *job = compose_job(coverages, layer, coverage->area, &coverage->here);

	if (!job)
		return;
	job->on_done = on_swept;
	job->owner = coverage;
	coverage->disk_job = job;
	coverage->disk_due_us = now_us + context_patience_us(coverages->context);
	disk_submit(coverages->disk, job, now_us);
}

struct rect coverage_area_of(struct rect bbox)
{
	double west = longitude_wrap(bbox.west), east = longitude_wrap(bbox.east);

	if (bbox.east - bbox.west >= 360)
		east = west + 360;
	return (struct rect){ west, bbox.south, east < west ? east + 360 : east, bbox.north };
}

struct coverage *coverage_start(struct coverages *coverages, const struct layer *layer,
                                struct rect bbox, uint64_t now_us)
{
	struct coverage *coverage;
	struct buffer *out;
	unsigned count = 0;

	list_for_each(coverage, &coverages->all, member)
		count++;
	coverage = count < MAX_COVERAGES ? malloc(sizeof(*coverage)) : NULL;
	if (!coverage)
		return NULL;
	*coverage = (struct coverage){ .area = coverage_area_of(bbox),
		                       .id = ++coverages->last_id,
		                       .due_us = now_us +
		                                 coverages->context->settings.helper_timeout_us };
	coverage->here = sweep_cache(coverages, layer, coverage->area);
	list_append(&coverages->all, &coverage->member);
	ask_disk(coverages, coverage, layer, now_us);
	out = context_compose(coverages->context);
	put_varint(out, coverage->id);
	put_u32(out, layer->versions[0]->layer);
	put_double(out, coverage->area.west);
	put_double(out, coverage->area.south);
	put_double(out, coverage->area.east);
	put_double(out, coverage->area.north);
	for (unsigned slot = 0; coverages->context->settings.lambda && slot < MAX_NEIGHBORS;
	     slot++) {
		if (!link_is_prompt(coverages->peers->neighbors[slot], now_us))
			continue;
		link_send_composed(coverages->peers->neighbors[slot], FRAME_COVERAGE_ASK, now_us);
		coverage->awaited |= BIT(slot);
	}
	return coverage;
}

void coverage_free(struct coverage *coverage)
{
	if (!coverage)
		return;
	if (coverage->disk_job)
		coverage->disk_job->on_done = NULL;
	list_remove(&coverage->member);
	free(coverage);
}

static void send_grid(struct link *link, uint32_t id, const struct grid *held, uint64_t now_us)
{
	struct buffer *out = context_compose(link->links->context);

	put_varint(out, id);
	for (size_t row = 0; row < GRID_SIDE; row++)
		put_u64(out, held->rows[row]);
	link_send_composed(link, FRAME_COVERAGE, now_us);
}

static void on_swept_for_link(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct owed *owed = owner;

	owed->job = NULL;
	send_grid(owed->link, owed->id, job->held, now_us);
}

/* NULL if the neighbor has too many asks waiting. It is then told only what is in memory. */
static struct owed *free_place(const struct coverages *coverages, const struct link *link)
{
	struct link_coverage *state = link_state_at(link, coverages->link_offset);

	for (size_t i = 0; i < ARRAY_SIZE(state->owed); i++)
		if (!state->owed[i].job)
			return &state->owed[i];
	return NULL;
}

static void on_link_free(void *owner, struct link *link)
{
	const struct coverages *coverages = owner;
	struct link_coverage *state = link_state_at(link, coverages->link_offset);

	for (size_t i = 0; i < ARRAY_SIZE(state->owed); i++)
		if (state->owed[i].job)
			state->owed[i].job->on_done = NULL;
}

static bool take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct coverages *coverages = owner;
	uint32_t id = (uint32_t)read_varint(in, UINT32_MAX);
	const struct layer *layer = catalog_tagged(coverages->catalog, read_u32(in));
	struct owed *owed = free_place(coverages, link);
	struct disk_job *job = NULL;
	struct rect area;
	double sides[4];
	struct grid held;

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		sides[i] = read_double(in);
		in->failed |= !(fabs(sides[i]) <= 540);
	}
	if (!reader_done(in))
		return false;
	area = (struct rect){ sides[0], sides[1], sides[2], sides[3] };
	held = sweep_cache(coverages, layer, area);
	if (owed && !disk_is_stuck(coverages->disk, now_us))
		job = compose_job(coverages, layer, area, &held);
	if (!job) {
		send_grid(link, id, &held, now_us);
		return true;
	}
	*owed = (struct owed){ link, job, id };
	job->on_done = on_swept_for_link;
	job->owner = owed;
	disk_submit(coverages->disk, job, now_us);
	return true;
}

static bool take_coverage(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct coverages *coverages = owner;
	uint64_t id = read_varint(in, UINT32_MAX);
	struct coverage *coverage;
	struct grid held;

	for (size_t row = 0; row < GRID_SIDE; row++)
		held.rows[row] = read_u64(in);
	if (!reader_done(in))
		return false;
	list_for_each(coverage, &coverages->all, member) {
		if (coverage->id != id || link->slot == NO_SLOT)
			continue;
		coverage->awaited &= ~BIT(link->slot);
		for (size_t row = 0; row < GRID_SIDE; row++)
			coverage->at_neighbor.rows[row] |= held.rows[row];
	}
	return true;
}

static const struct link_hooks link_hooks = {
	.state_bytes = sizeof(struct link_coverage),
	.on_free = on_link_free,
	.frames = { [FRAME_COVERAGE_ASK] = take_ask, [FRAME_COVERAGE] = take_coverage },
};

void coverages_init(struct coverages *coverages, struct peers *peers, struct disk *disk)
{
	*coverages = (struct coverages){ peers->context, peers, peers->catalog, disk };
	list_init(&coverages->all);
	coverages->link_offset = links_attach(peers->links, &link_hooks, coverages);
}
