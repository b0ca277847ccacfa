/* One kept-open connection to a neighbor, an origin or a gateway: handshake, frames, liveness. */
#pragma once

#include "base/list.h"
#include "context/context.h"
#include "link/frames.h"
#include "link/outbox.h"
#include "link/seal.h"

enum link_kind {
	LINK_NEIGHBOR,
	LINK_UPLINK,   /* from a gateway to an origin */
	LINK_DOWNLINK, /* the same, as the origin sees it */
};

enum link_state {
	LINK_OPENING,
	LINK_GREETING,
	LINK_READY,
	LINK_FAILED, /* it is freed when the mesh next settles */
};

enum {
	NO_SLOT = MAX_NEIGHBORS
};

/* What the other side said of itself. */
struct hello {
	uint64_t boot, counter;
	uint32_t origin; /* its tag; 0 for a gateway */
	bool writable;   /* it is an origin that takes writes */
	bool is_copy;    /* it is an origin that takes no field edits */
	uint32_t heads;
	uint8_t address[16];
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

struct links;

struct link {
	struct links *links;
	struct context *context;
	struct list member;
	struct stream *stream; /* NULL once it is gone */
	enum link_kind kind;
	enum link_state state;
	bool dialled, was_ready;
	uint32_t serial; /* never 0 */
	char failure[128];
	struct seal seal;
	struct buffer in;
	struct outbox outbox;
	uint64_t sent_bytes;
	size_t frame_bytes; /* what the frame in hand took on the wire */
	struct hello hello;
	uint32_t capabilities; /* that both sides have; 0 until it is ready */
	unsigned uplink;

	uint64_t opened_us, heard_us, sent_us;
	uint64_t ping_due_us; /* as last worked out */
	uint64_t progress_us; /* when items, or part of a frame, last came */
	uint64_t awaited_us;  /* since when an answer has been awaited; or NEVER */
	bool absent; /* an answer is late and its beacons have stopped, so other routes win */
	bool silent; /* an answer is so late that no route leads over it */

	uint64_t aside_until_us; /* it has sent forged data, and is not used until then */

	struct peer_key peer;  /* a neighbor's address */
	unsigned slot;         /* the neighbor's bit in signatures, once it has one; or NO_SLOT */
	unsigned replies_owed; /* remainders that it has sent, and that are being served here */

	/* What the parts above keep about this link: see link_hooks.state_bytes. */
	_Alignas(uint64_t) uint8_t states[];
};

/* `offset` is what links_attach() returned. */
static inline void *link_state_at(const struct link *link, size_t offset)
{
	return (void *)(link->states + offset);
}

/* Takes over the stream. NULL, with the stream closed, if there is no room. `peer` may be NULL. */
struct link *link_new(struct links *links, struct stream *stream, enum link_kind kind, bool dialled,
                      const struct peer_key *peer, uint64_t now_us);
void link_free(struct link *link);

void link_fail(struct link *link, const char *reason);
void link_send(struct link *link, enum frame_type type, struct bytes payload, uint64_t now_us);
/* Sends what was written to context_compose(). */
void link_send_composed(struct link *link, enum frame_type type, uint64_t now_us);

/* Whether so much waits to be sent that new work for it should wait too. */
bool link_is_congested(const struct link *link);

/* Pings the other side, and counts it as not having answered since `since_us`. */
void link_doubt(struct link *link, uint64_t since_us, uint64_t now_us);

/*
 * Call after the mesh key has changed. Proves to the other side that this one has the new key, and
 * fails the link if the other side's key is no longer accepted.
 */
void link_rekey(struct link *link, uint64_t now_us);

/* For a link whose other side waits on work that goes on here: sends a frame at least this often.
 */
void link_keep_alive(struct link *link, uint64_t since_us, uint64_t gap_us, uint64_t now_us);

/* Whether a remainder may be forwarded over it. */
bool link_is_usable(const struct link *link, uint64_t now_us);
/* Whether it is usable and no answer from it is late. Only such a link is asked for help. */
bool link_is_prompt(const struct link *link, uint64_t now_us);

void link_on_time(struct link *link, uint64_t now_us);

/* For messages: "neighbor fe80::1%wlan0". */
void link_name(const struct link *link, char *name, size_t size);
