/*
 * The state of a search, private to this folder. A search serves a client or relays for a link.
 * Either way it walks the local items, asks for what is missing, merges the replies and walks
 * again.
 */
#pragma once

#include "cache/disk.h"
#include "peers/peers.h"
#include "search/hooks.h"
#include "search/overlay.h"

enum {
	SEEN_SLOTS = 1024
};

/* Whom a search may ask. */
enum search_state {
	SEARCH_ONLINE,      /* helpers, and then the next hop */
	SEARCH_OFFLINE,     /* helpers only, up to lambda hops: no origin is in reach */
	SEARCH_LOCAL,       /* nobody: the request was `local_only` */
	SEARCH_CROWDED_OUT, /* nobody, because MAX_SEARCHES are waiting already */
	SEARCH_BLOCKED,     /* nobody, until the asker's link is no longer congested */
	SEARCH_ABANDONED,   /* nobody: cancelled, but still caches replies in flight */
};

/* The outcome of the search's last remainder. */
enum search_stage {
	STAGE_ASKING,     /* the next hop has not yet replied with new items */
	STAGE_FORWARDED,  /* the next hop has replied with new items */
	STAGE_AT_HORIZON, /* likewise, but the reply stopped at the ASK's `horizon` */
};

struct search {
	struct searches *searches;
	struct context *context;
	struct list member;
	struct list in_line; /* to be run, or waiting for a lender */
	struct tree_source source;
	struct remainder task; /* for a client, the only lead is the root */
	struct view view;
	enum search_state state;
	enum search_stage stage;

	/* For a client */
	void (*on_answer)(void *caller, const struct answer *answer, uint64_t now_us);
	void *caller;
	bool partial, reads_disk;
	struct overlaid_query overlaid;
	struct background_terms terms; /* zeros except in our own background searches */
	size_t proven_at_once; /* results proven before the first wait; SIZE_MAX until then */

	/* For a relay */
	struct link *asker;
	struct list in_asker;
	uint64_t asked_us;
	size_t replied_bytes;

	/* ask.c: the outstanding asks, and the outcome of the current pass */
	struct list asks;
	bool is_withdrawn; /* some of them have been cancelled */
	bool gained;       /* some item was new */
	bool cut;          /* a budget stopped the walk or a reply short */
	bool overflowed;   /* the search needs more memory than it may have */
	uint64_t byte_hops;
	struct lineups lineups; /* that came with compact nodes; unverified */

	/* stored.c */
	struct disk_job *disk_job; /* that it is waiting for */
	uint64_t disk_asked_us;
	bool disk_is_spent; /* it has none of what is missing now */
	bool disk_was_late;
	bool disk_read_is_new; /* it has read leaves that no other search has read lately */

	/* rounds.c */
	unsigned round, pass, failures;
	signature_t exhausted; /* helpers with nothing more to give in this round */
	bool asked_last_helpers;
	struct avoided avoided;
	uint64_t stalled_us; /* when we began waiting for data from the next hop; or NEVER */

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
		LOOKUP_FOUND, /* the query now selects the feature's key */
		LOOKUP_ABSENT,
	} lookup;
	enum testimony testimony;
};

struct searches {
	struct context *context;
	struct peers *peers;
	struct catalog *catalog;
	struct cache *cache;
	struct disk *disk;
	const struct search_hooks *hooks;
	void *hooks_owner;
	size_t link_offset;

	uint16_t leaves_read[4096]; /* marks of those read from the disk lately; see stored.c */

	struct forms forms;
	struct overlay overlay;
	struct list all, runnable;
	unsigned count, foreground;
	/*
	 * The last search to end. The answer points into its view, and the next search reuses its
	 * memory.
	 */
	struct search *recycled;
	struct walk walk, side_walk;
	struct remainder outgoing;
	struct answer answer;
	struct result patched; /* the answer to a lookup that a patch has settled */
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
/* Adds the search to the active list and caps its budget; false at MAX_SEARCHES. */
bool search_enlist(struct search *search);
void search_wake(struct search *search);

/* source.c */
extern const struct tree_source search_tree_source;
void search_walk(struct search *search, struct walk *walk);
/* Puts all that the walk touched in the view. */
void search_pin(struct search *search, const struct walk *walk);

/* outcome.c */
/* Caches the items received, and counts a use of each item in `walk`, which may be NULL. */
void outcome_keep(struct search *search, const struct walk *walk, uint64_t now_us);
/* Leaves a client's answer in `searches`. `walk` is NULL if the search ends without one. */
void outcome_answer(struct search *search, const struct walk *walk, enum ask_end end);

/* stored.c. The first two return whether the search now waits for the disk. */
bool stored_ask(struct search *search, const struct walk *walk, uint64_t now_us);
bool stored_find(struct search *search, uint64_t now_us);
void stored_on_time(struct search *search, uint64_t now_us);
void stored_drop(struct search *search);

/* saving.c. Gives the disk the search's view, if any of it has come over a link. */
void search_save(struct search *search, uint64_t now_us);
/* Whether all that it has gathered came from the disk, and for the first time lately. */
bool search_is_passing(const struct search *search);

/* rounds.c. Each returns whether it asked anyone about what the last walk missed. */
bool rounds_ask_helpers(struct search *search, uint64_t now_us);
bool rounds_forward(struct search *search, uint64_t now_us);
bool rounds_ask_everyone(struct search *search, uint8_t reach, uint64_t now_us);
/* Whether the search could still be forwarded over some other link. */
bool rounds_has_other_way(struct search *search, const struct link *link, uint64_t now_us);

/* ask.c */
/* Sends `searches.outgoing`. The ask times out if the link is silent for `wait_us`. */
bool ask_send(struct search *search, struct link *link, uint64_t wait_us, uint64_t now_us);
bool ask_take_items(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool ask_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us);
void asks_on_time(struct search *search, uint64_t now_us);
void asks_link_gone(struct searches *searches, struct link *link);
/* Cancels the asks of an abandoned search, unless another search waits for their replies. */
void asks_withdraw(struct search *search, uint64_t now_us);
void asks_drop(struct search *search);

/* relay.c */
bool relay_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool relay_take_cancel(void *owner, struct link *link, struct reader *in, uint64_t now_us);
/*
 * Removes from a pinned walk the items that the ASK's `horizon` excludes, so that they are neither
 * sent nor fetched.
 */
void relay_apply_horizon(struct search *search, struct walk *walk);
/* Sends the asker the items that the walk touched, except those already sent. */
void relay_send_touched(struct search *search, const struct walk *walk, uint64_t now_us);
/* Sends the asker the view's items from `first` on, just received from the next hop. */
void relay_pass_on(struct search *search, struct viewed *first, uint64_t now_us);
void relay_end(struct search *search, enum ask_end end, uint64_t now_us);
void relay_on_time(struct search *search, uint64_t now_us);
void relay_unblock(struct searches *searches, struct link *link);
void relay_detach(struct search *search);
/* Records our own request id, so that we do not serve the request if it loops back. */
void relay_note_own_request(struct searches *searches, uint64_t request);

/* sharing.c */
/* If another search is already fetching a missing entry, waits for that search and returns true. */
bool sharing_wait(struct search *search, uint64_t now_us);
/* Registers this search as the lender of its missing entries. */
void sharing_offer(struct search *search, uint64_t now_us);
/* Stops lending. Each borrower takes the items it needs from this search's view, and wakes. */
void sharing_end(struct search *search);
/* Wakes a search, and cancels the fetch that it waited for if nobody else wants that. */
void sharing_leave(struct search *search, uint64_t now_us);
void sharing_on_time(struct search *search, uint64_t now_us);

/* lookup.c */
/* Continues the lookup of `task.name`. Returns whether the search must wait for a reply. */
bool lookup_step(struct search *search, uint64_t now_us);
void lookup_found(struct search *search, uint64_t key);
