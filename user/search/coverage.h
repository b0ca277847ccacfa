/* Where in an area a window could be answered with no origin: by this gateway, or a neighbor. */
#pragma once

#include "base/list.h"
#include "cache/catalog.h"
#include "geo/grid.h"
#include "sat/sat.h"

struct coverage {
	struct list member;
	struct rect area; /* west is in [-180, 180]; east is up to 360 degrees further */
	uint32_t id;
	struct grid here, at_neighbor;
	signature_t awaited;
	uint64_t due_us;           /* for the neighbors */
	struct disk_job *disk_job; /* NULL unless the disk is awaited */
	uint64_t disk_due_us;
};

struct disk;
struct peers;

/* The coverage requests in progress. */
struct coverages {
	struct context *context;
	struct peers *peers;
	const struct catalog *catalog;
	struct disk *disk;
	size_t link_offset;
	struct list all;
	uint32_t last_id;
};

void coverages_init(struct coverages *coverages, struct peers *peers, struct disk *disk);

/* A window in the form of `area`. */
struct rect coverage_area_of(struct rect bbox);

/* `bbox` is a window, as window_init() takes it. NULL past MAX_COVERAGES. */
struct coverage *coverage_start(struct coverages *coverages, const struct layer *layer,
                                struct rect bbox, uint64_t now_us);
void coverage_free(struct coverage *coverage);

static inline bool coverage_is_done(const struct coverage *coverage, uint64_t now_us)
{
	return (!coverage->awaited || now_us >= coverage->due_us) &&
	       (!coverage->disk_job || now_us >= coverage->disk_due_us);
}
