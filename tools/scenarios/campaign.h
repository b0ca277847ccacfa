/*
 * A campaign is one round of `cairn sim edits`. People edit a layer at the gateways of two
 * meshes, while everything goes wrong. Only one mesh ever reaches the origin, and a vehicle goes
 * between them. In the calm that follows, an audit accounts for every edit.
 */
#pragma once

#include "cli/backing.h"
#include "edit/authoring.h"
#include "link/frames.h"
#include "sim/scratch_store.h"
#include "sim/station.h"

enum {
	/* Station 0 is the origin, and those from FIRST_FAR on are the far mesh. */
	FIRST_FAR = 5,
	DISKLESS = 4,
	VEHICLE = 7,
	CAMPAIGN_STATIONS,
	CAMPAIGN_AUTHORS = 96,
	CAMPAIGN_TOKENS = 6, /* that are in use at once */
	REPORT_FIELDS = 3,   /* a, b and c */
};

/* Those before COUNT_ACKNOWLEDGED must stay 0. */
enum count {
	COUNT_LOST,
	COUNT_APPLIED_TWICE,
	COUNT_OUT_OF_ORDER,
	COUNT_FORGED,
	COUNT_REVOKED_APPLIED,
	COUNT_REFUSED_APPLIED,
	COUNT_WRONGLY_SETTLED,
	COUNT_STUCK,
	COUNT_DISAGREEMENTS,
	COUNT_ACKNOWLEDGED,
	COUNT_ACKNOWLEDGED_OFFLINE,
	COUNT_REFUSED,
	COUNT_RETRIES,
	COUNT_CONFLICTS,
	COUNT_REJECTED,
	COUNT_ORPHANS,
	COUNT_SOLE_COPIES_WRECKED,
	COUNT_PENDING_COMPARED,
	COUNT_PARTITIONS,
	COUNT_RESTARTS,
	COUNT_WRECKS,
	COUNT_TRIPS,
	COUNT_FULL_DISKS,
	COUNT_CLOCK_JUMPS,
	COUNT_REVOCATIONS,
	COUNT_ALTERED,
	COUNT_FORGERIES,
	COUNT_REPLAYED,
	COUNT_WITHHELD,
	COUNTS,
};

struct counts {
	uint64_t of[COUNTS];
};

/* Each breaks a promise that the product relies on, so that the audit can be seen to fail. */
enum control {
	CONTROL_NONE,
	CONTROL_DISK,       /* a journal is empty after a restart */
	CONTROL_KEYS,       /* a retry has a new Idempotency-Key */
	CONTROL_SIGNATURES, /* any signature of an edit passes */
};

#define CONTROL_NAMES "none|disk|keys|signatures"

/*
 * A change that somebody has asked for, and all that is known of it. Its serial, which is its index
 * in `deeds`, is the value that it writes, so the layer itself tells which deeds were applied.
 */
struct deed {
	enum authoring_kind kind;
	uint32_t report; /* the serial of the deed that creates its feature */
	unsigned field;  /* that a patch sets; a creation sets all */
	unsigned token;
	bool has_key;
	struct edit_id id;
	unsigned signings; /* a retry at another gateway may be signed again, with the same id */
	uint32_t saw;      /* the value that a patch replaces */

	bool is_acknowledged;
	bool is_doubtful;   /* it may or may not arrive */
	bool is_too_late;   /* its token had been revoked before it was asked for */
	bool is_orphan;     /* the gateway that acknowledged it is gone for good */
	unsigned station;   /* that gateway */
	unsigned states;    /* a bit for each enum edit_state that the origin has signed */
	bool has_appeared;  /* in a version at the origin */
	bool is_superseded; /* by an edit whose author saw it */

	/* For a creation */
	uint64_t feature_id;
	/* A later edit that arrived first, and made the feature with all the values it saw; or 0.
	 */
	uint32_t adopter;
	/* A patch arrived ahead of the one whose value it saw, and so met another value. */
	bool has_gap;
	uint32_t values[REPORT_FIELDS]; /* in the last version that had the feature */
	unsigned writers[REPORT_FIELDS], deleters, copies;
};

/* Somebody at a gateway, with one deed under way at a time. */
struct author {
	struct campaign *campaign;
	struct timer timer;
	struct station *station; /* NULL unless a request is under way */
	uint32_t serial;         /* 0 between deeds */
	unsigned tries;
};

struct issued_token {
	struct signing_key key;
	bool is_revoked;
};

struct campaign {
	struct world world;
	struct model model;
	struct mesh_settings settings;
	struct random random;
	enum control control;
	bool is_stormy;
	struct timer fault_timer;
	struct counts counts;
	struct buffer recordings[FRAME_TYPES]; /* an earlier payload of each type of frame */

	struct scratch_store store;
	struct backing backing;
	struct timer origin_timer;
	uint32_t layer;
	VECTOR(struct issued_token) tokens;
	unsigned tokens_in_use[CAMPAIGN_TOKENS];

	struct author authors[CAMPAIGN_AUTHORS];
	VECTOR(struct deed) deeds; /* the first is unused */
	VECTOR(uint32_t) reports;  /* the creations that have been acknowledged */
	struct table by_edit_id;   /* serials */
};

static inline struct campaign *campaign_of(const struct station *station)
{
	return container_of(station->world, struct campaign, world);
}

/* campaign.c: storms until this many edits have been acknowledged. */
struct counts campaign_run(unsigned seed, uint64_t edits, enum control control);

/* campaign_origin.c: a real store, in a temporary folder */
void origin_create(struct campaign *campaign);
/* Opens `backing`, and starts the station. Close that after the station has stopped. */
void origin_start(struct station *station, struct mesh_settings settings);
/* Revokes a token that is in use, and issues another in its place. */
void origin_replace_token(struct campaign *campaign, unsigned slot);

/* campaign_authors.c */
void authors_start(struct campaign *campaign);
/* Their gateway is about to stop, with no reply. */
void authors_interrupt(struct station *station);

/* campaign_audit.c. It listens in on what is signed, so one campaign runs at a time. */
void audit_begin(struct campaign *campaign);
/* The station's disk is about to be destroyed. */
void audit_note_wreck(struct station *station);
/* With all gateways in touch, and the origin out of reach. */
void audit_pending(struct campaign *campaign);
void audit_end(struct campaign *campaign);

/* campaign_forger.c */
void forger_tamper(struct station *station, struct stream *stream, size_t start);
