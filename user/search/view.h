/*
 * The part of a tree that one search has gathered. It holds a reference to each item, so none of
 * them is evicted from under the search. Merging partial results is adding them here.
 */
#pragma once

#include "base/table.h"
#include "cache/holders.h"

struct viewed {
	struct sighting sighting;
	struct viewed *next;  /* in the order of adding, so parents come first */
	bool sent;            /* to the neighbor that the search serves */
	uint32_t sent_starts; /* the `starts` of the form that was sent */
	bool withheld;        /* not sent, because of the ASK's `horizon` */
};

/* A zeroed struct is an empty view. */
struct view {
	struct table by_id;
	struct viewed *first, *last;
	size_t bytes;
};

static inline struct viewed *view_get(const struct view *view, uint32_t id)
{
	return table_get(&view->by_id, id);
}

/*
 * Adds the item unless it is there. Two forms of a node merge into a third, which is added anew.
 * NULL past VIEW_MAX_BYTES, or when memory has run out.
 */
struct viewed *view_add(struct view *view, const struct sighting *sighting);
void view_clear(struct view *view);

/* Like holders_init(), for questions about items whose ancestors may be in the view alone. */
void view_init_holders(const struct view *view, struct holders *holders, const struct cache *cache,
                       struct sat *sat);

enum merge_outcome {
	MERGE_ADDED,
	MERGE_DUPLICATE,
	MERGE_REJECTED, /* the hash does not match, or the parent is unknown */
	MERGE_FULL,
};

/* Checks a body against the entry at `where`, in a node of the view or among `leads`. */
enum merge_outcome view_merge(struct view *view, const struct lead *leads, size_t lead_count,
                              struct sighting where, struct bytes body);
