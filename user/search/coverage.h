/* Where in an area a window could be answered with no origin: by this cache, or a neighbor's. */
#pragma once

#include "base/list.h"
#include "cache/catalog.h"
#include "sat/sat.h"

enum {
	GRID_SIDE = 64
};

/* Equal steps of longitude and latitude. Bit n of a row is its nth cell from the west. */
struct grid {
	uint64_t rows[GRID_SIDE]; /* from the south */
};

struct coverage {
	struct list member;
	struct rect area; /* west is in [-180, 180]; east is up to 360 degrees further */
	uint32_t id;
	struct grid here, at_neighbor;
	signature_t awaited;
	uint64_t due_us;
};

struct cache;
struct peers;

/* The coverage requests in progress. */
struct coverages {
	struct context *context;
	struct peers *peers;
	const struct catalog *catalog;
	const struct cache *cache;
	struct list all;
	uint32_t last_id;
};

void coverages_init(struct coverages *coverages, struct peers *peers, const struct cache *cache);

/* `bbox` is a window, as window_init() takes it. NULL past MAX_COVERAGES. */
struct coverage *coverage_start(struct coverages *coverages, const struct layer *layer,
                                struct rect bbox, uint64_t now_us);
void coverage_free(struct coverage *coverage);

static inline bool coverage_is_done(const struct coverage *coverage, uint64_t now_us)
{
	return !coverage->awaited || now_us >= coverage->due_us;
}
