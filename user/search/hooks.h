/* How the policies follow searches and take part in them, without a search knowing of any. */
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
	/* A search that a user waits for ends with this walk. The cache has not yet counted it. */
	void (*on_used)(void *owner, const struct search_report *report, const struct walk *walk,
	                uint64_t now_us);
	/* The walk has been sent to an asker that wants riders: features that it did not ask for.
	 */
	void (*add_riders)(void *owner, const struct search_report *report, const struct walk *walk,
	                   uint64_t now_us);
	/* What to ask for beside a user's remainder, when it goes to helpers one hop away. */
	struct riders_wanted (*riders_wanted)(void *owner);
	/*
	 * The neighbors have been asked, and no wider round will follow. Returns whether a policy
	 * knows of others to ask, and sets `slots` to those of `usable` that will pass it on.
	 */
	bool (*last_helpers)(void *owner, signature_t usable, signature_t *slots);
};

/* Call before the first search. */
void searches_set_hooks(struct searches *searches, const struct search_hooks *hooks, void *owner);

/* Finds the search that asked this link for riders under that id. True only once for each ask. */
bool searches_claim_riders(struct searches *searches, struct link *link, uint64_t ask_id,
                           struct search_report *report);

/*
 * Walks what is here, asking nobody, and adds what it touches to the search's view. The walk is
 * valid until the next call into the searches.
 */
const struct walk *search_walk_aside(struct search *search, const struct walk_plan *plan);

/*
 * A search that asks nobody, for reading one layer from the cache or the store through
 * search_source(). End it with search_discard(). NULL when memory has run out.
 */
struct search *search_borrow(struct searches *searches, const struct version *version);
struct tree_source *search_source(struct search *search);
void search_discard(struct search *search);

/* Walks what is here of one version, asking nobody. NULL when memory has run out. */
const struct walk *searches_walk_here(struct searches *searches, const struct version *version,
                                      const struct walk_plan *plan);
