/*
 * An overview is a small picture of all the features in a tile. Points, and shapes too small to
 * draw, are gathered into a cluster for each cell of a grid. Other shapes are simplified. Origins
 * and gateways both make overviews with this code. docs/feature-tiles.md has the encoding.
 */
#pragma once

#include "cache/catalog.h"
#include "tile/cover.h"

enum {
	CALL_OVERVIEW = 33, /* a lasting call; see search/calls.h */
	CLUSTER_SIDE = 32,  /* cells across a tile */
};

struct overview_question {
	uint32_t layer;
	uint64_t version;
	struct hash root; /* two copies of a store may give one number to different versions */
	struct tile_address address;
	bool insists; /* on an overview, however few the features */
};

/* The first byte of a reply */
enum overview_status {
	OVERVIEW_DONE = 0,
	OVERVIEW_NOT_UNDERSTOOD = 1, /* an origin that makes no overviews says this too */
	OVERVIEW_BUSY = 3,
	OVERVIEW_FAILED = 4,
};

/* The second byte, after OVERVIEW_DONE */
enum overview_verdict {
	VERDICT_CUT_EXACTLY = 0,
	VERDICT_OVERVIEW = 1, /* its records follow */
};

void overview_ask(struct buffer *out, const struct version *version, struct tile_address address,
                  bool insists);
bool overview_read_question(struct overview_question *question, struct bytes request);

struct overview;

/*
 * The frame must outlast it. An overview of pending edits `is_small`, so that it fits in one tile
 * with another. NULL when out of memory.
 */
struct overview *overview_new(const struct frame *frame, const struct description *description,
                              bool is_small);
void overview_free(struct overview *overview);

/* Adds a feature by its box alone, if that is enough. If not, call overview_add(). */
bool overview_add_box(struct overview *overview, struct box box);
/*
 * Returns false if the overview has grown too large. It is then empty again, and coarser, and all
 * the features must be added anew. That happens at most a few times.
 */
bool overview_add(struct overview *overview, struct bytes feature);
/* Appends the records, which fit a reply. */
void overview_finish(struct overview *overview, struct buffer *out);

/* How records become the features of a tile. */
struct overview_style {
	const struct description *description;
	bool is_pending;
	/* Whether to leave out the feature with this id, as JSON. May be NULL. */
	bool (*hides)(void *context, struct bytes id);
	void *context;
};

/* False if the records are malformed, or the tile is overfull. */
bool overview_draw(struct mvt *mvt, struct bytes records, const struct overview_style *style);
