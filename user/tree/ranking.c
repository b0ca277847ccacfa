/* Every loop here has a fixed length and no branch, so that the compiler makes vectors of it. */
#include "tree/ranking.h"

#define INLINED static inline __attribute__((always_inline))

/* At most sin(x) for x from 0 to a right angle. */
INLINED float sine_floor(float x)
{
	return x - x * x * x * (1.0F / 6);
}

/*
 * As distance_floor_m(), and a little lower still. Gaps are taken exactly, in units of four so
 * that none overflows, less what that rounds away. An empty box gets any finite value.
 */
INLINED void find_floors(float *restrict floors_m, const struct box *restrict boxes,
                         const struct vantage *from)
{
	const int32_t degree = (int32_t)BOX_UNITS_PER_DEGREE / 4, slack = 2;
	const int32_t x = (int32_t)(from->at.lon * degree), y = (int32_t)(from->at.lat * degree);
	const float radians = (float)(DEGREE / degree), cos_lat = (float)from->cos_lat;

	for (size_t i = 0; i < NODE_MAX_ENTRIES; i++) {
		int32_t west = boxes[i].west >> 2, south = boxes[i].south >> 2;
		int32_t east = boxes[i].east >> 2, north = boxes[i].north >> 2;
		int32_t direct = MAX(west - x, x - east),
			around = 360 * degree - MAX(east - x, x - west);
		int32_t lon_gap = MIN(direct, around) - slack,
			lat_gap = MAX(south - y, y - north) - slack;
		int32_t to_pole = 90 * degree - MAX(-south, north) - slack;
		float across, up, cosines;

		lon_gap = CLAMP(lon_gap, 0, 180 * degree);
		lat_gap = CLAMP(lat_gap, 0, 180 * degree);
		to_pole = CLAMP(to_pole, 0, 90 * degree);
		across = sine_floor((float)lon_gap * (radians / 2));
		up = sine_floor((float)lat_gap * (radians / 2));
		cosines = cos_lat * sine_floor((float)to_pole * radians);
		floors_m[i] = (float)(2 * EARTH_RADIUS_M * 0.99999) *
		              sqrtf(up * up + cosines * across * across);
	}
}

INLINED void rank(struct ranking *ranking, const struct item *node, const struct vantage *from)
{
	int32_t count = (int32_t)(node->size / sizeof(struct entry));
	int32_t ranks[NODE_MAX_ENTRIES], positions[NODE_MAX_ENTRIES] = { 0 };
	float floors_m[NODE_MAX_ENTRIES];
	struct box boxes[NODE_MAX_ENTRIES];

	for (int32_t i = 0; i < NODE_MAX_ENTRIES; i++)
		boxes[i] = node->content[MIN(i, count - 1)].box;
	find_floors(floors_m, boxes, from);
	memcpy(ranks, floors_m, sizeof(ranks));
	for (int32_t i = 0; i < NODE_MAX_ENTRIES; i++)
		ranks[i] = ((i < count ? ranks[i] : INT32_MAX) & -NODE_MAX_ENTRIES) | i;
	/* No two are equal, so the number that are lower is a rank's position. */
	for (size_t other = 0; other < NODE_MAX_ENTRIES; other++)
#pragma GCC unroll 8
		for (size_t i = 0; i < NODE_MAX_ENTRIES; i++)
			positions[i] += ranks[other] < ranks[i];
	for (size_t i = 0; i < NODE_MAX_ENTRIES; i++)
		ranking->ranks[positions[i]] = ranks[i];
}

void rank_parts_plainly(struct ranking *ranking, const struct item *node,
                        const struct vantage *from)
{
	rank(ranking, node, from);
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void
rank_with_avx2(struct ranking *ranking, const struct item *node, const struct vantage *from)
{
	rank(ranking, node, from);
}
#endif

void rank_parts(struct ranking *ranking, const struct item *node, const struct vantage *from)
{
#ifdef __x86_64__
	if (__builtin_cpu_supports("avx2")) {
		rank_with_avx2(ranking, node, from);
		return;
	}
#endif
	rank_parts_plainly(ranking, node, from);
}
