/*
 * A search from the inside, shared by the files that move it along. It serves a client, or relays
 * for a link: both walk what is here, ask for what is missing, merge it and walk again.
 */
#pragma once

#include "cache/cache.h"
#include "peers/peers.h"
#include "search/hooks.h"

enum {
	SEEN_SLOTS = 1024
};

/* Whom a search may ask. */
enum search_state {
	SEARCH_ONLINE,      /* helpers, and then the way to the origin */
	SEARCH_OFFLINE,     /* helpers alone, as far as they reach: the origin cannot be had */
	SEARCH_LOCAL,       /* nobody, as its caller wished */
	SEARCH_CROWDED_OUT, /* nobody, because MAX_SEARCHES are waiting already */
	SEARCH_BLOCKED,     /* nobody, until the link that it serves has read more */
	SEARCH_ABANDONED,   /* nobody: it lives on only to cache what it has already asked for */
};

/* What has become of the last remainder that it sent. */
enum search_stage {
	STAGE_ASKING,     /* nothing has come from the way to the origin */
	STAGE_FORWARDED,  /* the way to the origin has answered, with something new */
	STAGE_AT_HORIZON, /* the same, but the reply left out what lies behind the horizon */
};

struct search {
	struct searches *searches;
	struct context *context;
	struct list member;
	struct list in_line; /* to be run, or waiting for a lender */
	struct tree_source source;
	struct remainder task; /* a client's has the root as its one lead */
	struct view view;
	enum search_state state;
	enum search_stage stage;

	/* For a client */
	void (*on_answer)(void *caller, const struct answer *answer, uint64_t now_us);
	void *caller;
	bool partial;
	struct background_terms terms; /* zeros unless it is this gateway's own background work */
	size_t proven_at_once; /* results, before its first wait; SIZE_MAX if it has not waited */

	/* For a relay */
	struct link *asker;
	struct list in_asker;
	uint64_t asked_us;

	/* ask.c: what the asks sent together have brought */
	struct list asks;
	bool gained;     /* some item was new */
	bool cut;        /* a budget stopped the walk or a reply short */
	bool overflowed; /* the search needs more memory than it may have */
	uint64_t byte_hops;

	/* rounds.c */
	unsigned round, pass, failures;
	signature_t exhausted; /* helpers with nothing more to give in this round */
	bool asked_last_helpers;
	struct avoided avoided;
	uint64_t stalled_us; /* since when the way to the origin has given nothing; or NEVER */

	/* sharing.c */
	VECTOR(uint32_t) fetching;
	struct list borrowers;
	struct search *lender;
	const struct view *borrowed;
	unsigned waits;
	uint64_t progress_us;

	/* lookup.c */
	enum {
		LOOKUP_NONE,
		LOOKUP_NEW,
		LOOKUP_ASKING,
		LOOKUP_FOUND, /* the query now lists from its key */
		LOOKUP_ABSENT,
	} lookup;
};

struct searches {
	struct context *context;
	struct peers *peers;
	struct catalog *catalog;
	struct cache *cache;
	const struct search_hooks *hooks;
	void *hooks_owner;
	size_t link_offset;

	struct forms forms;
	struct list all, runnable;
	unsigned count, foreground;
	/* The last search to end. Its view backs the answer, and the next one reuses its memory. */
	struct search *recycled;
	struct walk walk, side_walk;
	struct remainder outgoing;
	struct answer answer;
	VECTOR(struct box) missing;
	struct table fetching;     /* by layer and id, the search that has asked for it */
	uint64_t seen[SEEN_SLOTS]; /* hashes of requests and of what was done for them */
	uint64_t requests;
};

/* The remainders under way on one link, in each direction. */
struct traffic {
	struct list asks, relays;
	uint32_t last_ask_id;
};

static inline struct traffic *traffic_of(const struct searches *searches, const struct link *link)
{
	return link_state_at(link, searches->link_offset);
}

static inline bool is_offline(const struct search *search)
{
	return search->state == SEARCH_OFFLINE;
}

static inline struct search_report report_of(struct search *search)
{
	return (struct search_report){ search, &search->task, &search->view, search->asker,
		                       search->proven_at_once != SIZE_MAX };
}

/* progress.c. Takes the search as far as it can go now, and returns whether it has ended. */
bool search_step(struct search *search, uint64_t now_us);

/* search.c */
/* A blank search, not yet counted among the searches. NULL when memory has run out. */
struct search *search_new(struct searches *searches);
void search_free(struct search *search);
/* Counts it in; false if there are too many. */
bool search_enlist(struct search *search);
void search_wake(struct search *search);

/* source.c */
extern const struct tree_source search_tree_source;
void search_walk(struct search *search, struct walk *walk);
/* Puts all that the walk touched in the view. */
void search_pin(struct search *search, const struct walk *walk);

/* outcome.c */
/* Caches what came, and counts a use of what the last walk, if there was one, touched. */
void outcome_keep(struct search *search, const struct walk *walk);
/* Leaves a client's answer in `searches`. `walk` is NULL if the search ends without one. */
void outcome_answer(struct search *search, const struct walk *walk, enum ask_end end);

/* rounds.c. Each returns whether it asked anyone about what the last walk missed. */
bool rounds_ask_helpers(struct search *search, uint64_t now_us);
bool rounds_forward(struct search *search, uint64_t now_us);
bool rounds_ask_everyone(struct search *search, uint8_t reach, uint64_t now_us);
/* Whether the search could still be forwarded over some other link. */
bool rounds_has_other_way(struct search *search, const struct link *link, uint64_t now_us);

/* ask.c */
/* Sends `searches.outgoing`, and waits at least `wait_us` for a word on it. */
bool ask_send(struct search *search, struct link *link, uint64_t wait_us, uint64_t now_us);
bool ask_take_items(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool ask_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us);
void asks_on_time(struct search *search, uint64_t now_us);
void asks_link_gone(struct searches *searches, struct link *link);
void asks_drop(struct search *search);

/* relay.c */
bool relay_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
/* Strikes from a pinned walk what is behind the asker's horizon: it is neither sent nor fetched. */
void relay_apply_horizon(struct search *search, struct walk *walk);
/* Sends the asker what the walk touched and it has not had. */
void relay_send_touched(struct search *search, const struct walk *walk, uint64_t now_us);
/* Passes on the view from `first`, which has just come from upstream. */
void relay_pass_on(struct search *search, struct viewed *first, uint64_t now_us);
void relay_end(struct search *search, enum ask_end end, uint64_t now_us);
void relay_on_time(struct search *search, uint64_t now_us);
void relay_unblock(struct searches *searches, struct link *link);
void relay_detach(struct search *search);
/* Keeps a request that starts here from being served here when it comes round again. */
void relay_note_own_request(struct searches *searches, uint64_t request);

/* sharing.c */
/* Waits for another search, if one has already asked for something that this one misses. */
bool sharing_wait(struct search *search, uint64_t now_us);
void sharing_offer(struct search *search, uint64_t now_us);
/* Ends all borrowing and lending; each borrower takes what it needs from the view. */
void sharing_end(struct search *search);
void sharing_on_time(struct search *search, uint64_t now_us);

/* lookup.c */
/* Goes on looking for the key of `task.name`. Returns whether it now waits. */
bool lookup_step(struct search *search, uint64_t now_us);
void lookup_found(struct search *search, uint64_t key);
