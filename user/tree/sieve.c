#include "tree/sieve.h"

/* More than rounding can put between the distance of an entry and that of a box around it. */
#define SLACK_M 0.005

void sieve_init(struct sieve *sieve, const struct query *query)
{
	sieve->query = query;
	if (query->has_window)
		window_init(&sieve->window, query->window);
	if (query->has_near)
		sieve->vantage = vantage_at(query->near);
	sieve_pair(sieve, NULL);
}

void sieve_pair(struct sieve *sieve, const struct box *box)
{
	sieve->paired_count = 0;
	for (uint32_t i = 0; i < sieve->query->probe_count; i++)
		if (!box || box_meets(*box, sieve->query->probes[i]))
			sieve->paired[sieve->paired_count++] = (uint16_t)i;
}

bool sieve_meets_probe(const struct sieve *sieve, struct box box)
{
	for (uint32_t i = 0; i < sieve->paired_count; i++)
		if (box_meets(box, sieve->query->probes[sieve->paired[i]]))
			return true;
	return false;
}

struct cutter {
	const struct sieve *sieve;
	const struct item *node;
	double bound_m;
};

static bool is_opened(const struct cutter *cutter, uint32_t starts)
{
	const struct sieve *sieve = cutter->sieve;
	struct box box = BOX_EMPTY;

	for_each_bit(place, starts)
		box = box_union(box,
		                cutter->node->content[part_index(cutter->node->starts, place)].box);
	return !sieve_excludes(sieve, box) &&
	       (!sieve->query->has_near ||
	        distance_to_rect_m(&sieve->vantage, box_to_rect(box)) <= cutter->bound_m);
}

static uint32_t cut(const struct cutter *cutter, unsigned first, unsigned count, unsigned depth)
{
	uint32_t starts = cutter->node->starts & places_of(first, count);
	unsigned half = (unsigned)partition_first_half(count);

	if (starts == BIT(first) || count <= 1U << depth)
		return starts;
	if (!is_opened(cutter, starts) && !depth--)
		return BIT(first);
	return cut(cutter, first, half, depth) | cut(cutter, first + half, count - half, depth);
}

uint32_t sieve_form(const struct sieve *sieve, const struct item *node, uint64_t bound,
                    unsigned depth)
{
	const struct cutter cutter = { sieve, node, (double)bound / 1000 + SLACK_M };

	return cut(&cutter, 0, node->count, depth);
}
