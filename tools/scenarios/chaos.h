/*
 * One round of the chaos scenario: a small mesh that is read and written while everything goes
 * wrong, and then a calm in which every query must complete. A second mesh, with roomy caches,
 * then checks what can be answered offline.
 */
#pragma once

#include "link/frames.h"
#include "sim/history.h"
#include "sim/station.h"

enum {
	CHAOS_COLUMNS = 4,
	CHAOS_STATIONS = 3 * CHAOS_COLUMNS, /* on a grid; the first and the last are origins */
	CHAOS_VISITORS = 2 * (CHAOS_STATIONS - 2),
};

/* Those before TALLY_ANSWERS must stay 0. */
enum tally {
	TALLY_WRONG_ANSWERS,
	TALLY_INCOMPLETE_IN_CALM,
	TALLY_VERSIONS_GONE_BACK,
	TALLY_WRITES_LOST,
	TALLY_OFFLINE_ANSWERS_LOST,
	TALLY_OFFLINE_CELLS_LOST,
	TALLY_OFFLINE_WRITES_HIDDEN,
	TALLY_KEPT_AREAS_LOST,
	TALLY_ANSWERS,
	TALLY_COMPLETE,
	TALLY_ANSWERS_IN_CALM,
	TALLY_FEATURES_LOCAL,
	TALLY_FEATURES_PEERS,
	TALLY_FEATURES_ORIGIN,
	TALLY_REPLIES_CHECKED,
	TALLY_REPLIES_PEERS,
	TALLY_WRITES_ACKNOWLEDGED,
	TALLY_WRITES_FAILED,
	TALLY_PARTITIONS,
	TALLY_RESTARTS,
	TALLY_CLOCK_JUMPS,
	TALLY_BEACONS_REORDERED,
	TALLY_FRAMES_ALTERED,
	TALLY_FRAMES_OMITTED,
	TALLY_FRAMES_REPLAYED,
	TALLY_FALSE_ADVERTS,
	TALLY_ITEMS_REJECTED,
	TALLY_KEPT_AREAS_CHECKED,
	TALLY_OFFLINE_ANSWERS_CHECKED,
	TALLY_OFFLINE_PAGED_CHECKED,
	TALLY_OFFLINE_IDS_CHECKED,
	TALLY_OFFLINE_JOINS_CHECKED,
	TALLY_OFFLINE_CELLS_CHECKED,
	TALLY_OFFLINE_WRITES_CHECKED,
	TALLY_OFFLINE_BEFORE_OWN_WRITE,
	TALLIES,
};

struct tallies {
	uint64_t of[TALLIES];
	uint64_t traffic_bytes, latency_us, remainders;
};

/* A user of a gateway, with one query or write under way at a time, and perhaps a call. */
struct visitor {
	struct chaos *chaos;
	struct station *station;
	struct timer timer;
	struct spot spot;
	struct search *search;
	struct write *write;
	struct query query;
	uint64_t asked_us, version, newest_seen;
	struct truth got;
	bool complete, altered, in_calm;
	uint32_t name; /* of the feature being written */
	struct buffer body;
	struct call *call;
	struct buffer riddle;
	bool calls_in_calm;
};

/* A beacon that is heard late, out of order, and perhaps twice. */
struct echo {
	struct timer timer;
	struct station *from, *to;
	struct buffer beacon;
};

struct chaos {
	struct world world;
	struct model model;
	struct history history;
	struct mesh_settings settings;
	struct random random;
	struct visitor visitors[CHAOS_VISITORS];
	struct echo echoes[32];
	struct buffer recordings[FRAME_TYPES]; /* an earlier payload of each type of frame */
	struct call_service riddles[2];        /* of each origin */
	struct timer fault_timer, copy_timer;
	struct truth truth;
	bool stormy, calm, roomy;
	struct tallies tallies;
};

/* A mesh that has just started, with no faults. One with roomy caches has no visitors. */
struct chaos *chaos_new(unsigned seed, bool roomy);
void chaos_free(struct chaos *chaos);

/* Storms until there have been this many answers, and then checks the calm. */
struct tallies chaos_run(unsigned seed, uint64_t answers);

static inline struct chaos *chaos_of(const struct station *station)
{
	return container_of(station->world, struct chaos, world);
}

/* It loses its cache, its heads and its visitors' requests. */
void chaos_restart(struct station *station);

/* chaos_visitor.c */
void visitor_start(struct visitor *visitor, struct chaos *chaos, struct station *station);
void visitor_interrupt(struct visitor *visitor);
void visitor_free(struct visitor *visitor);
/* Has an origin answer the visitors' calls. */
void riddles_serve(struct station *origin);

/* chaos_offline.c: adds to the tallies. */
void offline_check(unsigned seed, struct tallies *tallies);

/* chaos_kept.c: each gateway that has a small disk keeps an area. */
void kept_area_add(struct station *station);
/* The version in which the gateway says that its area is whole and saved; 0 if it does not. */
uint64_t kept_area_reported(struct station *station);
/* Call just after a start, before any link is made. */
void kept_area_check(struct station *station, uint64_t reported);

/* chaos_faults.c */
void faults_start(struct chaos *chaos);
void faults_end(struct chaos *chaos);
void clocks_jump(struct station *station, struct random *random);

/* chaos_liar.c */
/* Changes a payload, which is not empty, and returns the type to send it as. */
typedef uint8_t lie_fn(struct station *station, uint8_t type, struct buffer *payload);
/* Passes the frame that has just been sealed through `lie`, and seals it again. */
void liar_rewrite(struct station *station, struct stream *stream, size_t start, lie_fn *lie);
void liar_tamper(struct station *station, struct stream *stream, size_t start);
void liar_advertise(struct station *station);

/* gullible.c, which only the simulator links: all features hash alike, so none fails verification.
 */
void verification_turn_off(void);
/* Likewise: no query tries an older version offline. */
void older_versions_turn_off(void);
/* key_memo.c: any signature of a field edit passes. */
void signatures_turn_off(void);
