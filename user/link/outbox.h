/*
 * The long and the background replies that wait for their turn on one link. They leave in slices,
 * as fast as link/pace.h allows. Every other frame is sent at once, and so overtakes them.
 */
#pragma once

#include "base/buffer.h"
#include "base/list.h"
#include "link/pace.h"

struct link;

struct outbox {
	struct list replies;
	unsigned count;
	size_t bytes;
	double packing; /* bytes of records for each byte on the wire, in the last slice */
	struct pace pace;
};

void outbox_init(struct outbox *outbox);
void outbox_free(struct outbox *outbox);

/*
 * Adds to the records of a reply, which go in ITEMS frames. The link must have CAPABILITY_PACING.
 * This and the next function overwrite context_compose(), in which their argument may lie.
 */
void outbox_add(struct link *link, uint32_t ask_id, bool is_background, struct bytes records,
                uint64_t now_us);
/* Sends this payload as an END, after any of the reply that still waits. */
void outbox_end(struct link *link, uint32_t ask_id, struct bytes end, uint64_t now_us);

bool outbox_holds(const struct link *link, uint32_t ask_id);
/* Drops what is left of a reply, its END too. Returns whether there was any. */
bool outbox_drop(struct link *link, uint32_t ask_id);

/* For link.c. The first returns false if the frame is malformed. */
bool outbox_take_tracer(struct link *link, struct reader *in, uint64_t now_us);
void outbox_run(struct link *link, uint64_t now_us);
