/*
 * Chooses the version in which to answer a query while the origin is out of reach. Caches hold
 * different places in different versions, and an answer of many pages must keep to one. So before
 * anything is sent, each version is tried in turn, newest first, by reading the query to its end.
 * The first that is whole wins. If none is, the one that gave the most does.
 */
#pragma once

#include "search/search.h"

struct choice {
	/* The caller fills in these, and leaves the rest zeros. */
	const struct catalog *catalog;
	uint32_t layer;
	struct query query; /* a nearest query is read as far as its limit, any other to its end */
	bool partial;
	struct bytes name;      /* as in struct search_request; it must outlast the choice */
	bool needs_same_fields; /* as the newest version has */
	void (*on_ready)(void *context, uint64_t now_us);
	void *context;

	uint64_t chosen; /* the best version so far; 0 for none */
	uint64_t chosen_count;
	uint64_t trying, count; /* the version in hand, and how many features it has given */
	bool is_made;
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

/* Before the first step: this version is known to have a gap, after giving `count` features. */
void choice_rule_out(struct choice *choice, uint64_t version, uint64_t count);

enum choice_step choice_step(struct choice *choice, struct searches *searches, uint64_t now_us);

/* `on_ready` will not be called. */
void choice_cancel(struct choice *choice, uint64_t now_us);
