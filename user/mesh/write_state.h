/* Writes from the inside: writes.c moves each along, and write_frames.c speaks for it on links. */
#pragma once

#include "mesh/link.h"
#include "mesh/writes.h"

struct write {
	struct list member;
	struct buffer edit;  /* encoded */
	struct buffer check; /* an EDIT_CHECK that goes first, if the edit is large */
	uint8_t reach;
	uint64_t started_us;

	/* For a client */
	struct write_key key;
	void (*on_verdict)(void *context, const struct verdict *verdict, uint64_t now_us);
	void *context;

	/* For a link */
	struct link *asker;
	uint32_t asker_id;

	/* On the way to the origin */
	struct link *next_hop;
	uint32_t id;
	uint64_t sent_us;

	struct buffer verdict; /* encoded; empty until there is one */
};

struct writes {
	struct list all;
	unsigned count;
	size_t bytes; /* of their edits, and of those that links have begun */
	uint32_t last_id;
	uint64_t retry_us; /* the store was busy, and is left alone until then */
	bool due;
};

/* What a write has sent, or will send next. */
static inline struct bytes write_outgoing(const struct write *write)
{
	return buffer_bytes(write->check.size ? &write->check : &write->edit);
}

/* writes.c */
/* Takes over `edit`, whose bytes are counted already. NULL, with it freed, if there is no room. */
struct write *write_enlist(struct mesh *mesh, struct buffer *edit, uint64_t now_us);
void writes_run(struct mesh *mesh, uint64_t now_us);
void writes_link_gone(struct link *link);
void writes_free(struct mesh *mesh);

/* write_frames.c */
void write_send(struct write *write, struct link *link, uint64_t now_us);
void write_send_verdict(struct link *link, uint32_t id, struct bytes verdict, uint64_t now_us);
bool writes_take(struct link *link, struct reader *in, uint64_t now_us);
bool writes_take_verdict(struct link *link, struct reader *in, uint64_t now_us);
