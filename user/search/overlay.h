/*
 * Pending edits, as reads see them. Each edited feature has a *patch*, which hides the signed
 * feature of that id and, unless it is a deletion, stands in for it.
 *
 * In a window or a listing, patches come after all signed features, under keys of their own. In a
 * nearest query they come by distance like any other.
 */
#pragma once

#include "base/table.h"
#include "search/search.h"

/* Above every path key */
#define FIRST_PATCH_KEY (UINT64_C(1) << 62)

struct patch {
	struct item *feature; /* NULL for a deletion */
	struct box box;
	/* It is shown over the versions before this one, which lack it; NEVER while it is pending.
	 */
	uint64_t until_version;
	bool is_new; /* those versions have no feature of this id */
	uint64_t key;
	size_t index; /* in `patches` */
};

struct layer_overlay {
	uint32_t layer;
	struct table by_key;
	uint64_t digest; /* changes with any patch */
	size_t pending;  /* patches whose `until_version` is NEVER */
	uint64_t latest; /* no other has a higher `until_version` */

	/* The first `sorted` are in the order of a space-filling curve. Any may be NULL. */
	VECTOR(struct patch *) patches;
	size_t sorted;
	struct boxes groups[2]; /* around each 32 of those, and around each 32 groups */
};

struct overlay {
	uint8_t hash_key[16];
	VECTOR(struct layer_overlay *) layers;
	VECTOR(struct result) found, merged; /* scratch */
};

void overlay_free(struct overlay *overlay);

/* A secret hash of a layer and a feature's id, as JSON text. 7 and "7" have the same. */
uint64_t overlay_key(const struct overlay *overlay, uint32_t layer, struct bytes id);

/* The `key` of a patch of the feature with this id, as JSON text. */
uint64_t patch_key(struct bytes id);

/* Adds or replaces a patch. `text` is empty for a deletion. False when memory has run out. */
bool overlay_set(struct overlay *overlay, uint32_t layer, struct bytes id, struct bytes text,
                 uint64_t until_version, bool is_new);
void overlay_remove(struct overlay *overlay, uint32_t layer, struct bytes id);

/* NULL if no patch is shown over this version. */
struct layer_overlay *overlay_over(const struct overlay *overlay, const struct version *version);
/* The patch that is shown over this version for that id; or NULL. */
const struct patch *overlay_find(const struct overlay *overlay, const struct version *version,
                                 struct bytes id);

/* The version's count and extent, with its patches. */
void overlay_describe(const struct overlay *overlay, const struct version *version, uint64_t *count,
                      struct rect *extent);

/* overlay_merge.c, for searches */
struct overlaid_query {
	struct layer_overlay *patches; /* NULL if the search shows none */
	uint64_t version;
	struct query asked;
	bool is_partial;  /* as in struct search_request */
	uint32_t to_drop; /* ties at the start, which earlier pages have had */
};

/* Returns the query that the signed version must answer. */
struct query overlay_begin(struct overlay *overlay, struct overlaid_query *overlaid);
/* Lays the patches over that query's answer. */
void overlay_merge(struct overlay *overlay, const struct overlaid_query *overlaid,
                   struct answer *answer);

/* overlay.c: brings `sorted` and the groups up to date, if they are far behind. */
void overlay_sort(struct layer_overlay *patches);
