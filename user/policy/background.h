/*
 * Pulls and offers, which the policies share. A pull is an ordinary search, so what it fetches is
 * verified like any reply. Pulls run one at a time, within one rate limit, and only while no query
 * waits. An offer asks a neighbor to pull.
 */
#pragma once

#include "link/link.h"
#include "policy/status.h"
#include "search/search.h"

struct policies;

/* The features of one version, between two path keys, that meet a probe (all, if no probes). */
struct parcel {
	enum motive motive;
	uint32_t layer;
	uint64_t version;
	struct boxes probes;
	uint64_t from, until;
	bool urgent; /* the holder is stopping: ignore the rate limit and waiting queries */

	/* Progress so far. `from` advances too. */
	uint64_t features;
	bool is_whole;
	bool is_cut_off;       /* it ended at something that nobody in reach could supply */
	size_t uncached_bytes; /* the cost of a feature that the cache did not take */
};

typedef void parcel_fn(struct policies *policies, const struct parcel *parcel, uint64_t now_us);

struct pull {
	struct list member;
	struct parcel parcel;
	size_t room_bytes; /* the pull stops once its features cost this much cache */
	parcel_fn *on_end; /* may be NULL */

	uint32_t offerer, offer_id; /* `offerer` is a link's serial; 0 if not offered */
	uint64_t moved_us;
};

struct offer {
	struct list member;
	struct parcel parcel;
	bool is_regional; /* only gateways in the parcel's region should accept */
	/* If not 0, offer to all neighbors at once; each takes a probe with this chance in 255.. */
	uint8_t chance;
	parcel_fn *on_end; /* may be NULL */

	uint32_t id;
	signature_t tried, awaited;
	uint64_t heard_us, features_before;
};

struct background {
	struct list pulls, offers;
	struct pull *running;
	unsigned offer_count;
	uint32_t last_offer_id;
	uint64_t paid_until_us; /* when the rate limit has covered all bytes charged */
	bool is_leaving;        /* the gateway is stopping, so starts no more pulls */
	struct background_status status;
};

/* pulls.c */
/* Whether there is budget left. */
bool background_may_go(const struct policies *policies, uint64_t now_us);
void background_charge(struct policies *policies, uint64_t bytes, uint64_t now_us);

/* Queues a pull. Takes ownership of the probes, even on failure. NULL past MAX_PULLS. */
struct pull *pull_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                        uint64_t now_us);

/* offers.c */
/*
 * Queues an offer, which goes to one neighbor after another until the whole parcel is taken. Takes
 * ownership of the probes, even on failure. NULL past MAX_OFFERS.
 */
struct offer *offer_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                          uint64_t now_us);
/* Reports a pull's progress to the neighbor that offered the parcel. */
void offers_report(struct link *offerer, const struct pull *pull, bool has_ended, uint64_t now_us);

/* An offer that makes no progress for this long is dropped at both ends. */
#define OFFER_PATIENCE_US (60 * SECOND_US)

/* Adds the boxes of a window, as window_init() takes it. */
bool probes_add_window(struct boxes *probes, struct rect window);
