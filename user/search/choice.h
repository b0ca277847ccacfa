/*
 * Chooses the version in which to answer a query if the origin is out of reach. Caches hold
 * different places in different versions, and an answer of many pages must keep to one. So before
 * anything is sent, each version is tried in turn, newest first, by reading the query to its end.
 * The first that is whole wins. If none is, the one that got farthest does.
 *
 * A route may outlast its origin by some seconds. So while there is a route, a choice first reads
 * what has changed since the older data. If the mesh has all of that, no older version can do
 * better. If the origin sends some of it, the origin is alive. Either way no other is tried.
 */
#pragma once

#include "search/search.h"

struct choice {
	/* The caller fills in these, and leaves the rest zeros. */
	const struct catalog *catalog;
	uint32_t layer;
	uint64_t trying;    /* the version in hand; at first, the newest */
	struct query query; /* its limit is the size of a page */
	bool partial;
	bool needs_same_fields; /* as the newest version has */
	bool has_route;         /* to the origin */
	void (*on_ready)(void *context, uint64_t now_us);
	void *context;

	enum {
		CHOICE_IS_NEW,
		CHOICE_READS_CHANGES,
		CHOICE_TRIES_VERSIONS,
		CHOICE_IS_MADE,
	} state;
	uint64_t chosen, chosen_merit; /* the best version so far, or 0; and how far it got */
	bool found_none_whole;
	struct position from;
	uint64_t count; /* of the features that have been read before `from` */
	struct search *search;
};

enum choice_step {
	CHOICE_WAITS,  /* for `on_ready` */
	CHOICE_PAUSES, /* so that other clients get a turn; step again soon */
	CHOICE_MADE,   /* see `chosen` */
};

/* Whether there is any other version than the newest to choose. */
static inline bool choice_is_open(const struct layer *layer)
{
	return layer->versions[1];
}

/* Whether `layer->versions[age]` is worth a try. */
bool choice_may_take(const struct layer *layer, size_t age, bool needs_same_fields);

/* Before the first step: the version in hand has given `count` features, and then this gap. */
void choice_rule_out(struct choice *choice, uint64_t count, const struct answer *gap);

enum choice_step choice_step(struct choice *choice, struct searches *searches, uint64_t now_us);

/* `on_ready` will not be called. */
void choice_cancel(struct choice *choice, uint64_t now_us);
