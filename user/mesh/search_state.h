/*
 * A search from the inside, shared by the files that move it along. It serves a client, or relays
 * for a link: both walk what is here, ask for what is missing, merge it and walk again.
 */
#pragma once

#include "mesh/remainder.h"
#include "mesh/routes.h"
#include "mesh/search.h"
#include "mesh/view.h"

enum {
	SEEN_SLOTS = 1024
};

struct search {
	struct mesh *mesh;
	struct list member;
	struct list in_line; /* to be run, or waiting for a lender */
	struct tree_source source;
	struct remainder task; /* a client's has the root as its one lead */
	struct view view;

	/* For a client */
	void (*on_answer)(void *context, const struct answer *answer, uint64_t now_us);
	void *context;
	bool partial;
	bool local_only;
	struct background_terms terms; /* zeros unless it is this gateway's own background work */
	bool asked_master;
	size_t proven_at_once; /* results, before its first wait; SIZE_MAX if it has not waited */

	/* For a relay */
	struct link *asker;
	struct list in_asker;
	uint64_t asked_us;
	bool blocked; /* until the asker has read more */

	bool abandoned; /* it goes on only to cache what was already asked for */
	bool offline;
	bool must_not_wait;

	/* ask.c: what the asks sent together have brought */
	struct list asks;
	bool gained, cut, forwarded;
	bool stops_at_horizon;
	bool overflowed;
	uint64_t byte_hops;

	/* rounds.c */
	unsigned round, pass, failures;
	signature_t spent; /* helpers with nothing more to give in this round */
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
	struct list all, runnable;
	unsigned count, foreground;
	struct search *spent; /* the last one to end: its view backs the answer */
	struct walk walk, side_walk;
	struct remainder outgoing;
	struct answer answer;
	VECTOR(struct box) missing;
	struct table fetching;     /* by layer and id, the search that has asked for it */
	uint64_t seen[SEEN_SLOTS]; /* hashes of requests and of what was done for them */
	uint64_t requests;
};

/* search.c */
void searches_init(struct searches *searches);
void searches_free(struct mesh *mesh);
void searches_on_time(struct mesh *mesh, uint64_t now_us);
/* Moves the first runnable search along; false if there is none. */
bool searches_run_one(struct mesh *mesh, uint64_t now_us);
/* A blank search, not yet counted among the searches. NULL when memory has run out. */
struct search *search_new(struct mesh *mesh);
/* One that only lends its source, for a layer. Discard it. */
struct search *search_borrow(struct mesh *mesh, const struct version *version);
/* Counts it in; false if there are too many. */
bool search_enlist(struct search *search);
void search_discard(struct search *search);
void search_wake(struct search *search);
void search_walk(struct search *search, struct walk *walk);
/* Puts all that the walk touched in the view. */
void search_pin(struct search *search, const struct walk *walk);

/* rounds.c. Each returns whether it asked anyone about what the last walk missed. */
bool rounds_ask_helpers(struct search *search, uint64_t now_us);
bool rounds_forward(struct search *search, uint64_t now_us);
bool rounds_ask_everyone(struct search *search, uint8_t reach, uint64_t now_us);
/* Whether the search could still be forwarded over some other link. */
bool rounds_has_other_way(struct search *search, const struct link *link, uint64_t now_us);

/* ask.c */
/* Sends `searches.outgoing`, and waits at least `wait_us` for a word on it. */
bool ask_send(struct search *search, struct link *link, uint64_t wait_us, uint64_t now_us);
bool ask_take_items(struct link *link, struct reader *in, uint64_t now_us);
bool ask_take_end(struct link *link, struct reader *in, uint64_t now_us);
bool ask_take_riders(struct link *link, struct reader *in, uint64_t now_us);
void asks_on_time(struct search *search, uint64_t now_us);
void asks_link_gone(struct link *link, uint64_t now_us);
void asks_drop(struct search *search);

/* relay.c */
bool relay_take_ask(struct link *link, struct reader *in, uint64_t now_us);
/* Strikes from a pinned walk what is behind the asker's horizon: it is neither sent nor fetched. */
void relay_apply_horizon(struct search *search, struct walk *walk);
/* Sends the asker what the walk touched and it has not had. */
void relay_send_touched(struct search *search, const struct walk *walk, uint64_t now_us);
/* Passes on the view from `first`, which has just come from upstream. */
void relay_pass_on(struct search *search, struct viewed *first, uint64_t now_us);
void relay_end(struct search *search, enum ask_end end, uint64_t now_us);
void relay_on_time(struct search *search, uint64_t now_us);
void relay_unblock(struct link *link);
void relay_detach(struct search *search);
/* Keeps a request that starts here from being served here when it comes round again. */
void relay_note_own_request(struct mesh *mesh, uint64_t request);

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
