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

typedef int32_t sides_t __attribute__((vector_size(sizeof(struct box))));

/* With its far sides complemented, a box misses the window if any of its sides is over a limit. */
static uint32_t parts_meeting(const struct item *node, unsigned count, struct box window)
{
	const sides_t flip = { 0, 0, -1, -1 },
		      limits = { window.east, window.north, ~window.west, ~window.south };
	uint32_t parts = 0;

	while (count--) {
		uint64_t halves[2];
		sides_t sides;

		memcpy(&sides, &node->content[count].box, sizeof(sides));
		sides = (sides ^ flip) > limits;
		memcpy(halves, &sides, sizeof(halves));
		parts = 2 * parts + !(halves[0] | halves[1]);
	}
	return parts;
}

uint32_t sieve_parts(const struct sieve *sieve, const struct item *node)
{
	unsigned count = node->size / sizeof(struct entry);
	const struct query *query = sieve->query;
	uint32_t parts = query->has_window ? 0 : places_of(0, count);

	for (unsigned i = 0; query->has_window && i < sieve->window.count; i++)
		parts |= parts_meeting(node, count, sieve->window.boxes[i]);
	if (query->probe_count || query->has_near)
		for_each_bit(index, parts)
			if (sieve_excludes(sieve, node->content[index].box))
				parts ^= BIT(index);
	return parts;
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
