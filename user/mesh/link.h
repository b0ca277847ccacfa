/* One kept-open connection to a neighbor, an origin or a gateway: handshake, frames, liveness. */
#pragma once

#include "base/list.h"
#include "mesh/frames.h"
#include "mesh/mesh.h"
#include "mesh/remainder.h"
#include "mesh/seal.h"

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
	uint32_t heads;
	uint8_t address[16];
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

/* What a neighbor has said of its place in a group. */
struct group_role {
	bool is_master;
	bool is_told; /* of this gateway's present role */
	unsigned degree;
	size_t room_bytes;
	uint64_t member_until_us; /* of this gateway's group */
};

struct link {
	struct mesh *mesh;
	struct list member;
	struct stream *stream; /* NULL once it is gone */
	enum link_kind kind;
	enum link_state state;
	bool dialled, was_ready;
	uint32_t serial; /* never 0 */
	char failure[128];
	struct seal seal;
	struct buffer in;
	uint64_t sent_bytes;
	size_t frame_bytes; /* what the frame in hand took on the wire */
	struct hello hello;
	unsigned uplink;

	uint64_t opened_us, heard_us, sent_us;
	uint64_t ping_due_us; /* as last worked out */
	uint64_t progress_us; /* when items, or part of a frame, last came */
	uint64_t awaited_us;  /* since when it has owed a word; NEVER if it does not */
	bool absent;          /* and its beacons have stopped too, so other routes are preferred */
	bool silent;          /* for so long that no route leads over it */

	/* neighbors.c */
	struct peer_key peer;
	unsigned slot;
	struct peer_route routes[MAX_ORIGINS];
	/* repair.c */
	uint64_t repair_due_us, repair_asked_us, repair_gap_us;
	bool repairing;
	/* gossip.c */
	uint32_t pulled_heads, shown_heads; /* its digest and this side's, at the last pull */
	uint64_t pulled_us;
	bool pulling;
	/* ask.c and relay.c */
	struct list asks, relays;
	uint32_t last_ask_id;
	unsigned relay_count;

	/* prefetch.c */
	struct distance_history history;
	/* group.c */
	struct group_role role;

	/* offenders.c */
	uint64_t aside_until_us;

	/* writes.c: one that has not all come yet */
	struct buffer write_so_far;
};

/* Takes over the stream. NULL, with the stream closed, if there is no room. `peer` may be NULL. */
struct link *link_new(struct mesh *mesh, struct stream *stream, enum link_kind kind, bool dialled,
                      const struct peer_key *peer, uint64_t now_us);
void link_free(struct link *link);

void link_fail(struct link *link, const char *reason);
void link_send(struct link *link, enum frame_type type, struct bytes payload, uint64_t now_us);
/* Sends what was written to mesh_compose(). */
void link_send_composed(struct link *link, enum frame_type type, uint64_t now_us);

/* Whether so much waits to be sent that new work for it should wait too. */
bool link_is_congested(const struct link *link);

/* Notes that it has owed a word since then, and asks for one. */
void link_doubt(struct link *link, uint64_t since_us, uint64_t now_us);
/* After the mesh key has changed: proves the new one, and fails unless the other side's still
 * counts. */
void link_rekey(struct link *link, uint64_t now_us);

/* For a link whose other side waits on work that goes on here: says a word at least this often. */
void link_keep_alive(struct link *link, uint64_t since_us, uint64_t gap_us, uint64_t now_us);

/* Whether a remainder may be forwarded over it. */
bool link_is_usable(const struct link *link, uint64_t now_us);
/* Whether it has also met its last deadline, as a helper must have. */
bool link_is_prompt(const struct link *link, uint64_t now_us);

void link_on_time(struct link *link, uint64_t now_us);

/* For messages: "neighbor fe80::1%wlan0". */
void link_name(const struct link *link, char *name, size_t size);
