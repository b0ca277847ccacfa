/*
 * Makes one tile of a feature layer, in the cheapest way. It reads what this gateway holds first.
 * At a gap, or after a long read, it asks the origin, whose signed reply is an overview or says to
 * cut the tile from features. With no such reply, it fetches every feature. If a version cannot be
 * seen in any way, it tries the older ones.
 */
#pragma once

#include "search/calls.h"
#include "search/search.h"
#include "tile/overview.h"

enum cutter_state {
	CUTTER_READS_HERE, /* memory and the disk */
	CUTTER_ASKS,       /* for an overview, unless the features are few */
	CUTTER_FETCHES,    /* features, wherever they are */
	CUTTER_INSISTS, /* on an overview, as kept areas do, since the features are out of reach */
	/* It has ended. */
	CUTTER_MADE_EXACT,
	CUTTER_MADE_OVERVIEW,
	CUTTER_UNSEEN,
	CUTTER_BUSY,
};

struct cutter {
	/* The caller fills in these, leaves the rest zeros, and calls cutter_begin(). */
	struct searches *searches;
	struct calls *calls;
	uint32_t layer;
	void (*on_ready)(void *context, uint64_t now_us);
	void *context;
	bool shows_pending;

	enum cutter_state state;
	uint64_t version;
	struct mvt mvt;
	uint64_t tag;           /* the tile's ETag */
	enum provenance source; /* the farthest that anything came from */

	struct frame frame;
	struct overview *overview; /* NULL while the tile may be exact */
	struct position from;
	uint64_t features, bytes; /* that have been read */
	bool has_asked;
	struct search *search;
	struct call *call;
};

/* Starts on the newest version, and sets `tag` to what that version's tile will have. */
void cutter_begin(struct cutter *cutter, struct tile_address address);

static inline bool cutter_has_ended(const struct cutter *cutter)
{
	return cutter->state >= CUTTER_MADE_EXACT;
}

/* Does a bounded amount of work. False if it must wait for `on_ready`. */
bool cutter_step(struct cutter *cutter, uint64_t now_us);

/* `on_ready` will not be called. */
void cutter_free(struct cutter *cutter, uint64_t now_us);
