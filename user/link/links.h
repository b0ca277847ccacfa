/*
 * All the links of one gateway or origin. The parts above attach a table of hooks, through which
 * they get their frames and learn of each link's life. So this folder calls none of them by name.
 */
#pragma once

#include "link/link.h"
#include "link/offenders.h"

enum {
	MAX_LINK_USERS = 26
};

/* Returns false if the frame is malformed or has no business on this link, which then closes. */
typedef bool frame_fn(void *owner, struct link *link, struct reader *in, uint64_t now_us);

/* Any of the functions may be NULL. */
struct link_hooks {
	size_t state_bytes; /* kept in each link for this part; zeros at first */
	frame_fn *frames[FRAME_TYPES];

	void (*on_open)(void *owner, struct link *link);
	/* Fills in what this part knows of the HELLO that is about to be sent. */
	void (*greet)(void *owner, struct hello *hello);
	void (*on_ready)(void *owner, struct link *link, uint64_t now_us);
	/* A link that is owed replies has room for more of them. */
	void (*on_drained)(void *owner, struct link *link);
	/* The link is about to be freed. The part that attached last hears of it first. */
	void (*on_gone)(void *owner, struct link *link, uint64_t now_us);
	/* Frees this part's state in the link, after `on_gone` or when the mesh is freed. */
	void (*on_free)(void *owner, struct link *link);
	/* Whether this part has work under way that closing the link could lose. */
	bool (*needs)(void *owner, const struct link *link);
	/* For a link with a slot: when the neighbor's next beacon will be late. */
	uint64_t (*beacon_due_us)(void *owner, const struct link *link);
};

struct link_user {
	const struct link_hooks *hooks;
	void *owner;
};

struct links {
	struct context *context;
	/* Ends each call from a stream: the mesh does the work that the call has made due. */
	void (*settle)(struct links *links, uint64_t now_us);
	struct link_user users[MAX_LINK_USERS];
	unsigned user_count;
	size_t state_bytes;

	struct keyring keys;
	struct list all;
	unsigned count;
	uint32_t last_serial;
	bool some_failed;  /* so links_reap() is due */
	bool ways_changed; /* a link has become better or worse as a way to an origin */
	uint64_t complain_after_us;
	struct offender offenders[MAX_OFFENDERS];
	struct buffer expanded; /* scratch: the frame being read */
};

/* Visits the parts that have this hook, in the order in which they attached. */
#define links_for_each_user(user, links, hook)                                                     \
	for (const struct link_user *user = (links)->users;                                        \
	     user < (links)->users + (links)->user_count; user++)                                  \
		if (user->hooks->hook)

void links_init(struct links *links, struct context *context,
                void (*settle)(struct links *links, uint64_t now_us));
/* Closes every link. Of the hooks, only `on_free` is called. */
void links_free(struct links *links);

/*
 * Call before there is any link, and at most MAX_LINK_USERS times. Returns where this part's state
 * lies in each link, for link_state_at().
 */
size_t links_attach(struct links *links, const struct link_hooks *hooks, void *owner);

/* Changes the mesh keys, and fails the links of those who hold neither. */
void links_rekey(struct links *links, const struct keyring *keys, uint64_t now_us);

/* Whether some part has work under way that closing the link could lose. */
bool links_need(const struct links *links, const struct link *link);

/* Frees the links that have failed. */
void links_reap(struct links *links, uint64_t now_us);
