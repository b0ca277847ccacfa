/* Hooks through which policies observe and extend searches, so that searches need not know them. */
#pragma once

#include "link/link.h"
#include "search/remainder.h"
#include "search/search.h"
#include "search/view.h"

/* What a hook may see of a search. Valid until the hook returns. */
struct search_report {
	struct search *search;
	const struct remainder *task;
	struct view *view;
	struct link *asker; /* NULL if the search is this gateway's own */
	bool has_waited;
};

/* All must be set. */
struct search_hooks {
	/* Called with a foreground search's last walk, before the cache counts the uses. */
	void (*on_used)(void *owner, const struct search_report *report, const struct walk *walk,
	                uint64_t now_us);
	/* Called after the walk's items were sent to an asker that wants riders. */
	void (*add_riders)(void *owner, const struct search_report *report, const struct walk *walk,
	                   uint64_t now_us);
	/* The riders to request with a user's remainder to helpers one hop away. */
	struct riders_wanted (*riders_wanted)(void *owner);
	/*
	 * Called when the neighbors have been asked and no wider round will follow. Returns whether
	 * a policy knows more gateways to ask, and sets `slots` to the neighbors in `usable` that
	 * will relay the remainder to them.
	 */
	bool (*last_helpers)(void *owner, signature_t usable, signature_t *slots);
};

/* Call before the first search. */
void searches_set_hooks(struct searches *searches, const struct search_hooks *hooks, void *owner);

/* Finds the search that asked this link for riders under that id. True only once for each ask. */
bool searches_claim_riders(struct searches *searches, struct link *link, uint64_t ask_id,
                           struct search_report *report);

/*
 * Walks local items only, and adds those touched to the search's view. The walk is valid until the
 * next call into this folder.
 */
const struct walk *search_walk_aside(struct search *search, const struct walk_plan *plan);

/* The box of an item, from its parent in the view or in the cache; empty if that is in neither. */
struct box search_box(const struct search *search, const struct sighting *sighting);

/*
 * A temporary search, used only to read one layer from the cache or the store through
 * search_source(). End it with search_discard(). NULL when out of memory.
 */
struct search *search_borrow(struct searches *searches, const struct version *version);
struct tree_source *search_source(struct search *search);
void search_discard(struct search *search);

/* Walks the local items of one version. NULL when out of memory. */
const struct walk *searches_walk_here(struct searches *searches, const struct version *version,
                                      const struct walk_plan *plan);
