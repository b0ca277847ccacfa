/*
 * Kept areas: boxes whose features are fetched in the background, promised a place on the disk, and
 * refreshed when a layer has a new version. See docs/keeping.md.
 */
#pragma once

#include "cache/disk.h"
#include "tile/stored.h"

struct policies;

enum {
	MAX_AREAS = 32,
	AREA_NAME_MAX_BYTES = 64,
	KEPT_PERCENT = 80, /* of the disk, for all areas together */
};

/* One layer of an area. Up to two versions of it are promised; 0 stands for none. */
struct area_layer {
	uint32_t tag;
	uint64_t whole;  /* the newest that has been whole, and durable if it can be */
	uint64_t target; /* the one being fetched */
	struct kept_tally held, coming; /* of `whole` and of `target`, at the last review */
	bool is_whole;    /* `whole` is still all there, or this program is the origin */
	bool is_reviewed; /* `coming` is of the present target */
	bool was_in_reach;
	unsigned part; /* the first of the target's windows that had gaps; see keep_windows() */
	uint64_t needed_bytes; /* not 0 if the last target did not fit */
	unsigned failures;     /* fetches in a row that brought nothing */
	uint64_t retry_us;
	uint64_t first_target; /* in this outage, before older ones were tried; or 0 */
	bool has_tried_older;
};

struct area {
	char name[AREA_NAME_MAX_BYTES + 1];
	uint32_t serial; /* tells it from an earlier area of the same name */
	struct rect bbox;
	unsigned max_zoom; /* of the tiles that are kept; TILE_MAX_ZOOM for all */
	bool has_every_layer;
	bool is_accepted; /* it has been whole, so it can no longer be refused */
	bool is_replaced; /* it stays, unlisted, until its namesake is kept */
	VECTOR(struct area_layer) layers;
	/* For the time left: when the fetch last started, and the bytes that it had then. */
	uint64_t fetching_since_us, bytes_at_start;
};

/* An area that was dropped because it did not fit. */
struct refusal {
	char name[AREA_NAME_MAX_BYTES + 1];
	uint64_t needed_bytes, room_bytes;
};

struct kept_areas {
	VECTOR(struct area) areas;       /* oldest first */
	VECTOR(struct refusal) refusals; /* the last MAX_AREAS */
	uint32_t last_serial;

	/* keep_review.c */
	bool is_reviewing, wants_review;
	uint64_t reviewed_us, committed_us;
	/* The catalog's digest and the disk's figures, at the last review */
	uint32_t digest;
	unsigned disk_events;
	uint64_t kept_bytes;
	/* The areas' record is saved when these are equal. The first counts its changes. */
	uint32_t changes, changes_sent, changes_saved;
};

#define for_each_area_layer(area, layer, kept)                                                     \
	vector_for_each(area, &(kept)->areas)                                                      \
		vector_for_each(layer, &(area)->layers)

/* From the worst to the best. */
enum area_state {
	AREA_NO_ROOM,
	AREA_WAITING, /* for an origin, for its layers, or for the disk to work again */
	AREA_FETCHING,
	AREA_SAVING,
	AREA_KEPT,
};

struct area_report {
	enum area_state state;
	double share;
	bool is_current, is_saved;
	uint64_t bytes, features;
	/* Of the newest version that is wanted. Until that is whole, the total is an estimate. */
	uint64_t fetched_bytes, total_bytes;
	double seconds_left; /* negative if unknown */
};

/* The most that all areas together may take. */
static inline uint64_t keep_limit_bytes(const struct disk *disk)
{
	return disk_limit_bytes(disk) / 100 * KEPT_PERCENT;
}

static inline bool keep_is_unsaved(const struct kept_areas *kept)
{
	return kept->changes != kept->changes_saved;
}

/* keep.c: the list of areas */
struct kept_areas *kept_areas_of(const struct policies *policies);

/*
 * Adds an area, or replaces the one of that name. With no `tags` it has every layer. False past
 * MAX_AREAS, or when out of memory.
 */
bool keep_add(struct policies *policies, const char *name, struct rect bbox, unsigned max_zoom,
              const uint32_t *tags, size_t tag_count, uint64_t now_us);
/* False if there is neither an area nor a refusal of that name. */
bool keep_remove(struct policies *policies, const char *name, uint64_t now_us);

struct area *keep_find(const struct kept_areas *kept, const char *name, bool is_replaced);
struct area *keep_find_serial(const struct kept_areas *kept, uint32_t serial);
struct area_layer *area_find_layer(const struct area *area, uint32_t tag);
/* False if `area` is NULL. */
bool keep_drop(struct kept_areas *kept, struct area *area);
/* Drops an area that has never been whole. The one that it was to replace takes its place. */
void keep_refuse(struct kept_areas *kept, struct area *area, struct refusal refusal);

/* keep_review.c */
/* The areas, as of the last review. Starts another if one is due. */
const struct kept_areas *keep_look(struct policies *policies, uint64_t now_us);
/* Starts a review now, or as soon as the one under way has ended. */
void keep_review(struct policies *policies, uint64_t now_us);
void keep_review_on_time(struct policies *policies, uint64_t now_us);
/* Submits the record, if it has changed, even while a review is under way. */
void keep_save(struct policies *policies, uint64_t now_us);
/* Call after restoring each head, so that later ones cannot push out one that an area needs. */
void keep_hold_restored(struct policies *policies, const struct version *version);
/*
 * The *parts* of a version that an area needs, each with a promise of its own. A layer of features
 * has one, which is the area's box. A tile set has one or two for each zoom. Returns how many.
 */
unsigned keep_windows(const struct area *area, const struct version *version,
                      struct rect windows[TILE_MAX_WINDOWS]);
struct promise keep_promise(const struct area *area, const struct version *version,
                            struct rect window);

/* keep_report.c */
bool keep_is_current(const struct policies *policies, const struct area_layer *layer);
/* What a version of an area would take if it were whole: an estimate, unless it has no gaps. */
uint64_t tally_total_bytes(const struct kept_tally *tally);
struct area_report keep_report(const struct policies *policies, const struct area *area,
                               uint64_t now_us);

/* keep_record.c: the definitions, and the versions that each relies on. */
bool area_name_is_valid(struct bytes name);
void keep_encode(struct buffer *out, const struct kept_areas *kept);
/* Adds the areas of a record. If it is malformed, returns false, with those before the fault. */
bool keep_decode(struct kept_areas *kept, struct bytes record);
