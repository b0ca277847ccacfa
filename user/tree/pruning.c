#include "tree/pruning.h"

#include "cairn_limits.h"

/* Most nodes lead on at one place, which takes a byte. This byte says that a mask follows. */
enum {
	MANY_PLACES = NODE_MAX_ENTRIES
};

static int compare_boughs(const void *one, const void *other)
{
	return COMPARE(((const struct bough *)one)->node, ((const struct bough *)other)->node);
}

static void put_boughs(struct buffer *out, const struct bough *boughs, size_t count)
{
	put_varint(out, count);
	for (size_t i = 0; i < count; i++) {
		uint32_t places = boughs[i].places;
		bool is_single = __builtin_popcount(places) == 1;

		put_varint(out, boughs[i].node - (i ? boughs[i - 1].node : 0));
		put_u8(out, (uint8_t)(is_single ? __builtin_ctz(places) : MANY_PLACES));
		if (!is_single)
			put_u32(out, places);
	}
}

void pruning_put(struct buffer *out, struct boughs *boughs)
{
	size_t kept = 0;

	if (boughs->count)
		qsort(boughs->at, boughs->count, sizeof(*boughs->at), compare_boughs);
	vector_for_each(bough, boughs) {
		if (kept && boughs->at[kept - 1].node == bough->node)
			boughs->at[kept - 1].places |= bough->places;
		else
			boughs->at[kept++] = *bough;
	}
	boughs->count = kept;
	put_boughs(out, boughs->at, kept);
}

void pruning_encode(struct buffer *out, const struct pruning *pruning)
{
	put_boughs(out, pruning->boughs, pruning->count);
}

struct pruning *pruning_read(struct reader *in)
{
	size_t count = (size_t)read_varint(in, MIN(in->rest.size, PRUNING_MAX_BOUGHS));
	struct pruning *pruning = malloc(sizeof(*pruning) + count * sizeof(struct bough));
	uint32_t node = 0;

	in->failed |= !pruning;
	for (size_t i = 0; i < count && !in->failed; i++) {
		uint32_t step = (uint32_t)read_varint(in, UINT32_MAX - node);
		unsigned place = (unsigned)read_varint(in, MANY_PLACES);

		in->failed |= !step;
		node += step;
		pruning->boughs[i] =
			(struct bough){ node, place == MANY_PLACES ? read_u32(in) : BIT(place) };
	}
	if (in->failed) {
		free(pruning);
		return NULL;
	}
	pruning->references = 1;
	pruning->count = (uint32_t)count;
	return pruning;
}

struct pruning *pruning_hold(struct pruning *pruning)
{
	if (pruning)
		pruning->references++;
	return pruning;
}

void pruning_release(struct pruning *pruning)
{
	if (pruning && !--pruning->references)
		free(pruning);
}

uint32_t pruning_places(const struct pruning *pruning, uint32_t node)
{
	const struct bough *found = bsearch(&(struct bough){ node }, pruning->boughs,
	                                    pruning->count, sizeof(*found), compare_boughs);

	return found ? found->places : 0;
}
