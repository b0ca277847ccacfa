/* The layers that a mesh knows: their last few heads, each with its description. Never evicted. */
#pragma once

#include "tree/description.h"
#include "tree/head.h"

/*
 * One version of a layer. A pointer is valid only until the mesh next receives bytes or a head;
 * across a wait, keep the layer's tag and the version number instead.
 */
struct version {
	struct head head;
	uint32_t layer, origin; /* tags */
	struct description description;
	struct buffer signed_head, encoded_description;
	uint64_t learnt_us;
	uint64_t held_until_us;
	/*
	 * About how many items were cached here on its account, and how many a gateway nearby says
	 * that it has. While either is above 0 the version is kept, since it may be the only one
	 * in which some place can be answered offline.
	 */
	uint64_t stock, heard_stock;
	uint8_t heard_hops; /* to the nearest gateway that has such data */
	bool used;          /* a client has queried this version, so some of it may be cached */
	bool restored;      /* it was learnt before the last start */
	bool is_saved;      /* this head has been sent to the disk */
	bool is_stored;     /* the disk has its root */
};

enum {
	/* An at sign, and the first eight digits of the origin's public key */
	LAYER_QUALIFIER_BYTES = 9
};

struct layer {
	struct version *versions[VERSIONS_HELD]; /* newest first; then NULL */
	/* The name that clients use, qualified if another origin has a layer of that name. */
	char id[LAYER_NAME_MAX_BYTES + LAYER_QUALIFIER_BYTES + 1];
	bool clashes;
	/*
	 * The version that this gateway's last write made, or 0; and the oldest version whose
	 * changes since have been fetched on that account, or given up on.
	 */
	uint64_t written, caught_up_from;
};

struct catalog {
	VECTOR(struct layer) layers;
	uint32_t digest;   /* of the newest heads; 0 with no layer */
	uint32_t revision; /* changes whenever the heads worth saving do */
};

/* A dropped layer stays in the catalog so that its head spreads, but clients must not see it. */
static inline bool layer_is_dropped(const struct layer *layer)
{
	return layer->versions[0]->description.rules.is_dropped;
}

#define catalog_for_each_shown(layer, catalog)                                                     \
	vector_for_each(layer, &(catalog)->layers)                                                 \
		if (!layer_is_dropped(layer))

/*
 * Each returns NULL if there is none. A qualified name works whether or not there is a clash. A
 * dropped layer is found only by its tag.
 */
const struct layer *catalog_named(const struct catalog *catalog, struct bytes name);
const struct layer *catalog_tagged(const struct catalog *catalog, uint32_t tag);
const struct version *layer_version(const struct layer *layer, uint64_t number);

static inline const struct version *catalog_version(const struct catalog *catalog, uint32_t tag,
                                                    uint64_t number)
{
	const struct layer *layer = catalog_tagged(catalog, tag);

	return layer ? layer_version(layer, number) : NULL;
}

/* Keeps a version until `until_us`, unless too many others are held for longer. */
void catalog_hold(struct catalog *catalog, const struct version *version, uint64_t until_us);

/* Counts items that have been cached on a version's account. */
void catalog_add_stock(struct catalog *catalog, const struct version *version, uint64_t items);

/* Whether a query that the origin cannot answer should try `layer->versions[age]`. */
static inline bool layer_may_have_data(const struct layer *layer, size_t age)
{
	/* A gateway of the first release does not say what it has, but keeps only recent versions.
	 */
	return age < 2 * VERSIONS_KEPT || layer->versions[age]->stock ||
	       layer->versions[age]->heard_stock;
}

/* The oldest version before `number` that has data here or nearby; NULL if there is none. */
static inline const struct version *layer_oldest_stocked(const struct layer *layer, uint64_t number)
{
	const struct version *oldest = NULL;

	for (struct version *const *at = layer->versions; *at; at++)
		if ((*at)->head.version < number && ((*at)->stock || (*at)->heard_stock))
			oldest = *at;
	return oldest;
}

/* Whether several origins have a layer of this name. */
bool catalog_has_clash(const struct catalog *catalog, struct bytes name);

/* The newest kept version that is older than `number`, or NULL. */
const struct version *layer_version_before(const struct layer *layer, uint64_t number);

/* Returns a writable pointer to `version`. Versions not marked `used` are dropped first. */
struct version *catalog_edit(struct catalog *catalog, const struct version *version);

/* Whether some kept version of the layer has a root with this hash. */
bool catalog_has_root(const struct catalog *catalog, uint32_t tag, const struct hash *hash);

enum catalog_added {
	CATALOG_ADDED,
	CATALOG_KNOWN, /* or older than what is known */
	CATALOG_REFUSED,
};

/*
 * `head` is the decoded and verified `signed_head`. An empty `description` means the same as that
 * of the newest known version.
 */
enum catalog_added catalog_add(struct catalog *catalog, const struct head *head,
                               struct bytes signed_head, struct bytes description, uint64_t now_us);

/*
 * The same for a head older than the layer's newest, which a gateway nearby has `heard_stock` items
 * of. It never becomes the current version.
 */
enum catalog_added catalog_add_older(struct catalog *catalog, const struct head *head,
                                     struct bytes signed_head, struct bytes description,
                                     uint64_t heard_stock, uint64_t now_us);
void catalog_free(struct catalog *catalog);
