/* Orders a node's parts by a lower bound of their distance. */
#pragma once

#include "geo/sphere.h"
#include "tree/item.h"

/* A rank is a float's bits, rounded down to leave the lowest five for the part's index. */
struct ranking {
	int32_t ranks[NODE_MAX_ENTRIES]; /* nearest first, as many as the node has parts */
};

static inline unsigned rank_index(int32_t rank)
{
	return (unsigned)rank % NODE_MAX_ENTRIES;
}

static inline float rank_metres(int32_t rank)
{
	int32_t bits = rank & -NODE_MAX_ENTRIES;
	float metres;

	memcpy(&metres, &bits, sizeof(metres));
	return metres;
}

/* Uses AVX2 where the processor has it. */
void rank_parts(struct ranking *ranking, const struct item *node, const struct vantage *from);
/* The same, with only what every processor of the build's kind has: SSE2, or NEON on arm64. */
void rank_parts_plainly(struct ranking *ranking, const struct item *node,
                        const struct vantage *from);
