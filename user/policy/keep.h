/*
 * Kept areas: boxes whose features are fetched in the background, pinned in the cache, and
 * refreshed when a layer has a new version. See docs/keeping.md.
 */
#pragma once

#include "cache/pins.h"

struct policies;
struct pull;

enum {
	MAX_AREAS = 32,
	AREA_NAME_MAX_BYTES = 64,
	KEPT_PERCENT = 80, /* of the cache, for all areas together */
};

/* One layer of an area. Up to three versions of it are pinned; 0 stands for none. */
struct area_layer {
	uint32_t tag;
	uint64_t saved;            /* the newest that is whole in the state directory */
	uint64_t whole;            /* the newest that has been whole in the cache */
	uint64_t target;           /* the one being fetched */
	struct tally held, coming; /* of `whole` and of `target` */
	bool is_whole;             /* `whole` is still all there, or this program is the origin */
	bool is_current;
	bool is_pulled;
	bool was_in_reach;
	size_t needed_bytes; /* not 0 if the last target did not fit */
	size_t bytes_before_pull;
	unsigned failures; /* pulls in a row that brought nothing */
	uint64_t retry_us;
};

struct area {
	char name[AREA_NAME_MAX_BYTES + 1];
	struct rect bbox;
	bool has_every_layer;
	bool is_accepted; /* it has been whole, so it can no longer be refused */
	bool is_replaced; /* it stays pinned, and unlisted, until its namesake is kept */
	VECTOR(struct area_layer) layers;
	/* For the time left: when the fetch last started, and the bytes that it had then. */
	uint64_t fetching_since_us;
	size_t bytes_at_start;
};

/* An area that was dropped because it did not fit. */
struct refusal {
	char name[AREA_NAME_MAX_BYTES + 1];
	size_t needed_bytes, room_bytes;
};

struct kept_areas {
	VECTOR(struct area) areas;       /* oldest first */
	VECTOR(struct refusal) refusals; /* the last MAX_AREAS */
	struct pull *pull;
	uint32_t digest; /* the catalog's, at the last review */
	uint64_t reviewed_us;

	bool has_disk;
	bool is_unsaved;      /* keep_encode() would differ from what is saved */
	char disk_error[200]; /* empty unless the last save failed */
};

/* From the worst to the best. */
enum area_state {
	AREA_NO_ROOM,
	AREA_WAITING, /* for an origin, or for its layers */
	AREA_FETCHING,
	AREA_SAVING,
	AREA_KEPT,
};

struct area_report {
	enum area_state state;
	double share;
	bool is_current, is_saved;
	size_t bytes, features;
	/* Of the newest version that is wanted. Until the area is whole, the total is an estimate.
	 */
	size_t fetched_bytes, total_bytes;
	double seconds_left; /* negative if unknown */
};

bool area_name_is_valid(struct bytes name);

/* The most that all areas together may pin. */
static inline size_t keep_limit_bytes(const struct cache *cache)
{
	return (size_t)(cache->occupancy.limit * KEPT_PERCENT / 100);
}

/*
 * Adds an area, or replaces the one of that name. With no `tags` it has every layer. False past
 * MAX_AREAS, or when out of memory.
 */
bool keep_add(struct policies *policies, const char *name, struct rect bbox, const uint32_t *tags,
              size_t tag_count, uint64_t now_us);
/* False if there is neither an area nor a refusal of that name. */
bool keep_remove(struct policies *policies, const char *name, uint64_t now_us);

/* The areas, with their tallies brought up to date. */
const struct kept_areas *keep_look(struct policies *policies, uint64_t now_us);
struct area_report keep_report(const struct policies *policies, const struct area *area,
                               uint64_t now_us);

/* The rest is for saving and restoring. */
struct kept_areas *kept_areas_of(const struct policies *policies);

/* keep_record.c: the definitions, and the versions that each relies on. */
void keep_encode(struct buffer *out, const struct kept_areas *kept);
/* Adds the areas of a record. If it is malformed, returns false, with those before the fault. */
bool keep_decode(struct kept_areas *kept, struct bytes record);

static inline bool keep_relies_on(const struct version *version)
{
	return version->held_until_us == NEVER;
}

/* Call after restoring each head, so that later ones cannot push out one that an area needs. */
void keep_hold_restored(struct policies *policies, const struct version *version);

/* Pins the restored areas. If `sweep` can load, this brings their items into the cache. */
void keep_pin_restored(struct policies *policies, struct pin_sweep sweep);

/* Whether the record, or an item of a whole area, should be saved without delay. */
bool keep_awaits_saving(const struct policies *policies);
/* Call after each save, which must include the record if `is_unsaved`. NULL means no error. */
void keep_note_save(struct policies *policies, const char *error, uint64_t now_us);
