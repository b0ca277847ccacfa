/*
 * What the policies share. All that a gateway adopts comes by a pull: a search like any other, so
 * verified like any reply. Pulls run one at a time, within one budget, and only while no query
 * waits. An offer asks a neighbor to pull.
 */
#pragma once

#include "link/link.h"
#include "policy/status.h"
#include "search/search.h"

struct policies;

/* The features of one version that meet a probe, or with none all, between two path keys. */
struct parcel {
	enum motive motive;
	uint32_t layer;
	uint64_t version;
	struct boxes probes;
	uint64_t from, until;
	bool urgent; /* its holder is about to stop, so it waits for nothing */

	/* As it goes. `from` moves up too. */
	uint64_t features;
	bool is_whole;
};

typedef void parcel_fn(struct policies *policies, const struct parcel *parcel, uint64_t now_us);

struct pull {
	struct list member;
	struct parcel parcel;
	size_t room_bytes; /* it stops when what it has met costs this much */
	parcel_fn *on_end; /* may be NULL */

	uint32_t offerer, offer_id; /* a link's serial; or 0 */
	uint64_t moved_us;
};

struct offer {
	struct list member;
	struct parcel parcel;
	bool is_regional; /* only those who take part in the region are to take it */
	uint8_t chance;   /* if not 0 it goes to all at once, who adopt each probe by this chance */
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
	uint64_t paid_until_us; /* the budget used so far is earned by then */
	bool is_leaving;        /* the gateway is about to stop, so it takes on nothing more */
	struct background_status status;
};

/* pulls.c */
/* Whether there is budget left. */
bool background_may_go(const struct policies *policies, uint64_t now_us);
void background_charge(struct policies *policies, uint64_t bytes, uint64_t now_us);

/* Takes over the probes, even if it fails. NULL past MAX_PULLS. */
struct pull *pull_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                        uint64_t now_us);

/* offers.c */
/* The same, past MAX_OFFERS. It is put to one neighbor after another until it is whole. */
struct offer *offer_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                          uint64_t now_us);
/* Tells the offerer how far its pull has come. */
void offers_report(struct link *offerer, const struct pull *pull, bool has_ended, uint64_t now_us);

/* An offer that has not moved for this long is dropped at both ends. */
#define OFFER_PATIENCE_US (60 * SECOND_US)

/* Adds the boxes of a window, as window_init() takes it. */
bool probes_add_window(struct boxes *probes, struct rect window);
