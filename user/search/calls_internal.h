/* What calls.c, which carries calls, shares with lasting.c, which looks for them in caches. */
#pragma once

#include "cache/disk.h"
#include "peers/peers.h"
#include "search/calls.h"

enum {
	/* A neighbor sends a reply this small at once. Of a larger one it says that it has it. */
	SMALL_REPLY_BYTES = KIB,
	SEEKS_REMEMBERED = 64,
};

/* A call goes through these in order. One that is not lasting skips the caches. */
enum call_stage {
	CALL_IS_NEW,
	CALL_FOLLOWS, /* it waits for an equal call */
	CALL_READS_DISK,
	CALL_ASKS_NEAR, /* the neighbors; or for a seek, all within its reach */
	CALL_ASKS_ORIGIN,
	CALL_ASKS_FAR, /* the origin is out of reach, so all within --lambda hops */
	CALL_HAS_ENDED,
	CALL_PINS, /* the disk is storing the reply for a keeper */
	CALL_HAS_PINNED,
};

/* What the asker wants. A *seek* is answered from caches only. */
enum call_aim {
	AIM_CALL,
	AIM_PROBE, /* a seek for a small reply, or for word of a large one */
	AIM_FETCH, /* a seek for a reply of any size */
};

/* Calls are limited in number by class, so that none can crowd out another. */
enum call_class {
	CLASS_WORKING,
	CLASS_SEEK,
	CLASS_LIGHT, /* it follows another, or was found in memory */
	CALL_CLASSES,
};

struct seen_seek {
	uint64_t flood;
	uint8_t reach;
};

struct calls {
	struct context *context;
	struct peers *peers;
	struct disk *disk;
	struct searches *searches;
	struct list all, services;
	unsigned counts[CALL_CLASSES], keeping_count;
	uint32_t last_id;
	bool due;
	struct seen_seek seen[SEEKS_REMEMBERED];
	unsigned seen_count;
	struct call_counters counters;
};

struct call {
	struct calls *calls;
	struct list member;
	enum call_stage stage;
	enum call_aim aim;
	enum call_class class;
	uint32_t origin;
	uint8_t reach;
	struct buffer request; /* empty in a light call */
	struct reply_key key;  /* if it `is_lasting` */
	bool is_lasting;
	bool is_own;        /* it, or a follower, was started here */
	bool is_background; /* only keepers want it */
	uint64_t started_us;
	uint64_t asked_us; /* when the disk or the neighbors were last asked */

	/* Who wants it: a caller here, or a link; and any followers */
	call_fn *on_result;
	void *caller;
	struct keeping keeping;
	struct link *asker;
	uint32_t asker_id;
	struct call *leader;
	unsigned followers;

	struct disk_job *job; /* only compared, since the disk owns it */

	/* The last probe, by slot: who has not answered yet, and who has a large reply */
	signature_t probed, holders;
	uint32_t probe_id;
	uint8_t probe_reach;
	uint64_t flood;

	/* The link that owes the reply: the way to the origin, or a holder */
	struct link *next_hop;
	uint32_t id;
	struct avoided avoided;
	unsigned failures;
	uint64_t heard_us; /* when an earlier way to the origin was last heard, or the start */
	uint64_t wire_bytes;

	struct call_service *service; /* at the origin, the service handling this call */
	void *state;                  /* the service's */

	/* The outcome */
	struct signed_reply *reply; /* NULL if it has failed */
	enum provenance source;
	bool is_offered; /* a probe has heard of a large reply */
	bool is_kept;
};

/* calls.c */
/* Takes over the reference to `reply`, which may be NULL. The followers end too. */
void call_end(struct call *call, struct signed_reply *reply, enum provenance source);
/* Tells the next hop, if there is one, that the reply is no longer wanted. */
void call_leave_next_hop(struct call *call, uint64_t now_us);
struct link *call_way(const struct call *call, uint64_t now_us);
/* NULL if this gateway does not trust that origin. */
const struct public_key *calls_signer(const struct calls *calls, uint32_t origin);

/* lasting.c */
/* Whether a request is that of a lasting call; if so, sets its key. */
bool lasting_key(struct reply_key *key, uint32_t origin, struct bytes request);

static inline bool reply_lasts(struct bytes reply)
{
	return reply.size && !reply.data[0];
}

/* Each starts a stage. If there is nobody to ask, the wait for that stage is over at once. */
void lasting_ask_disk(struct call *call, uint64_t now_us);
void lasting_ask_near(struct call *call, uint64_t now_us);
void lasting_ask_far(struct call *call, uint64_t now_us);
/* Each returns whether to wait any longer. */
bool lasting_await_disk(struct call *call, uint64_t now_us);
bool lasting_await_neighbors(struct call *call, uint64_t now_us);

/* Notes a seek's flood, and returns whether it has not been here yet with as much reach. */
bool lasting_note_flood(struct calls *calls, uint64_t flood, uint8_t reach);
/* Caches the reply that a call has ended with, if it lasts. */
void lasting_store(struct call *call, uint64_t now_us);
void lasting_pin(struct call *call, uint64_t now_us);
