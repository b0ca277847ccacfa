#include "search/coverage.h"

#include "cache/cache.h"
#include "peers/peers.h"

struct sweep {
	const struct cache *cache;
	uint32_t layer;
	struct rect area;
	struct grid lacking;
};

/* The cells of one axis that a span touches, edges included. */
static uint64_t cells_between(double from, double to, double low, double high)
{
	double step = (high - low) / GRID_SIDE, first, last;

	if (to < low || from > high)
		return 0;
	if (!(step > 0))
		return UINT64_MAX;
	first = CLAMP(ceil((from - low) / step) - 1, 0, GRID_SIDE - 1);
	last = CLAMP(floor((to - low) / step), 0, GRID_SIDE - 1);
	return UINT64_MAX << (unsigned)first & UINT64_MAX >> (GRID_SIDE - 1 - (unsigned)last);
}

static void descend(struct sweep *sweep, const struct entry *entry, unsigned level)
{
	struct rect rect = box_to_rect(entry->box), area = sweep->area;
	uint64_t rows = cells_between(rect.south, rect.north, area.south, area.north), columns = 0;
	const struct item *item;

	if (!rows || box_is_empty(entry->box))
		return;
	for (int turn = -360; turn <= 720; turn += 360)
		columns |= cells_between(rect.west + turn, rect.east + turn, area.west, area.east);
	if (!columns)
		return;
	item = cache_find(sweep->cache, sweep->layer, entry->id, level, &entry->hash).node;
	if (!item) {
		for (; rows; rows &= rows - 1)
			sweep->lacking.rows[__builtin_ctzll(rows)] |= columns;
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
		struct sweep sweep = { coverages->cache, version->layer, area };

		if (!layer_may_have_data(layer, age))
			continue;
		if (version->head.root.id && !context_serves(coverages->context, version->origin))
			descend(&sweep, &version->head.root, version->head.root_level);
		for (size_t row = 0; row < GRID_SIDE; row++)
			held.rows[row] |= ~sweep.lacking.rows[row];
	}
	return held;
}

static struct rect unwrapped(struct rect bbox)
{
	double west = longitude_wrap(bbox.west), east = longitude_wrap(bbox.east);

	if (bbox.east - bbox.west >= 360)
		east = west + 360;
	return (struct rect){ west, bbox.south, east < west ? east + 360 : east, bbox.north };
}

struct coverage *coverage_start(struct coverages *coverages, const struct layer *layer,
                                struct rect bbox, uint64_t now_us)
{
	struct buffer *out = context_compose(coverages->context);
	struct coverage *coverage;
	unsigned count = 0;

	list_for_each(coverage, &coverages->all, member)
		count++;
	coverage = count < MAX_COVERAGES ? malloc(sizeof(*coverage)) : NULL;
	if (!coverage)
		return NULL;
	*coverage = (struct coverage){ .area = unwrapped(bbox),
		                       .id = ++coverages->last_id,
		                       .due_us = now_us +
		                                 coverages->context->settings.helper_timeout_us };
	coverage->here = sweep_cache(coverages, layer, coverage->area);
	list_append(&coverages->all, &coverage->member);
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
	if (coverage)
		list_remove(&coverage->member);
	free(coverage);
}

static bool take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct coverages *coverages = owner;
	uint64_t id = read_varint(in, UINT32_MAX);
	const struct layer *layer = catalog_tagged(coverages->catalog, read_u32(in));
	struct buffer *out = context_compose(coverages->context);
	double sides[4];
	struct grid held;

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		sides[i] = read_double(in);
		in->failed |= !(fabs(sides[i]) <= 540);
	}
	if (!reader_done(in))
		return false;
	held = sweep_cache(coverages, layer,
	                   (struct rect){ sides[0], sides[1], sides[2], sides[3] });
	put_varint(out, id);
	for (size_t row = 0; row < GRID_SIDE; row++)
		put_u64(out, held.rows[row]);
	link_send_composed(link, FRAME_COVERAGE, now_us);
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
	.frames = { [FRAME_COVERAGE_ASK] = take_ask, [FRAME_COVERAGE] = take_coverage },
};

void coverages_init(struct coverages *coverages, struct peers *peers, const struct cache *cache)
{
	*coverages = (struct coverages){ peers->context, peers, peers->catalog, cache };
	list_init(&coverages->all);
	links_attach(peers->links, &link_hooks, coverages);
}
