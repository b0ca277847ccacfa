/* The state of writes, shared by writes.c (their progress) and write_frames.c (their frames). */
#pragma once

#include "edit/catch_up.h"
#include "edit/writes.h"
#include "peers/peers.h"

struct write {
	struct list member;
	struct buffer edit;  /* encoded */
	struct buffer check; /* an EDIT_CHECK that goes first, if the edit is large */
	uint8_t reach;
	uint64_t started_us;

	/* For a client */
	struct write_key key;
	void (*on_verdict)(void *context, const struct verdict *verdict, uint64_t now_us);
	void *caller;
	struct catch_up catch_up;
	struct condition condition; /* it points into `etags` */
	struct buffer etags;
	struct bytes untried; /* the rest of `condition.match` */
	unsigned chases;      /* how often it was sent again with the origin's own tag */

	/* For a link */
	struct link *asker;
	uint32_t asker_id;

	/* On the way to the origin */
	struct link *next_hop;
	uint32_t id;
	uint64_t sent_us;

	void *in_store; /* at the origin, the store's state while it applies the edit */

	struct buffer verdict; /* encoded; empty until there is one */
};

enum {
	MAX_REMOVALS = 256
};

/* A removal that this gateway acknowledged. */
struct removal {
	uint64_t key; /* a hash of the layer and the feature's id */
	uint64_t version;
};

struct writes {
	struct context *context;
	struct peers *peers;
	struct catalog *catalog;
	struct searches *searches;
	size_t link_offset;

	struct list all;
	unsigned count;
	size_t bytes; /* of all edits, including those partly received */
	uint32_t last_id;
	uint64_t retry_us; /* the store was busy: do not retry before this time */
	bool due;

	struct removal removals[MAX_REMOVALS]; /* a ring of the latest */
	size_t removal_count;
};

/* The pieces received so far of the edit that is arriving on this link. */
static inline struct buffer *write_so_far(const struct writes *writes, const struct link *link)
{
	return link_state_at(link, writes->link_offset);
}

/* What a write has sent, or will send next. */
static inline struct bytes write_outgoing(const struct write *write)
{
	return buffer_bytes(write->check.size ? &write->check : &write->edit);
}

/* writes.c */
/*
 * Takes ownership of `edit`, whose size must already be in `writes->bytes`. If there is no room,
 * frees `edit` and returns NULL.
 */
struct write *write_enlist(struct writes *writes, struct buffer *edit, uint64_t now_us);

/* write_frames.c */
void write_send(struct writes *writes, struct write *write, struct link *link, uint64_t now_us);
void write_send_verdict(struct link *link, uint32_t id, struct bytes verdict, uint64_t now_us);
bool writes_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool writes_take_verdict(void *owner, struct link *link, struct reader *in, uint64_t now_us);
