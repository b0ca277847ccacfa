/*
 * The I/O callbacks that the core needs from the program that runs it. The core does no I/O of its
 * own, so the daemon and the simulator can both drive it.
 */
#pragma once

#include "base/stream.h"
#include "sat_maps.h"
#include "tree/edit.h"
#include "tree/head.h"

enum {
	HARDWARE_ADDRESS_BYTES = 6
};

struct codec;
struct disk_job;
struct edit_report;
struct journal_job;
struct sat;

struct mesh_interface {
	char name[16];
	uint32_t ifindex;
	uint8_t address[16]; /* IPv6 link-local */
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

struct next_hop {
	uint32_t ifindex;
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

/* Returns whether to go on. */
typedef bool edit_visit_fn(void *context, const struct edit_report *report);

/* Access to the store. Only an origin has one. */
struct mesh_store {
	/* Appends a node's encoding or a feature's text; false if there is none. */
	bool (*load)(struct mesh_store *store, uint32_t layer, uint32_t id, struct buffer *body);
	/*
	 * Returns the serial id of the feature whose GeoJSON id has this JSON text, or 0. Looks in
	 * the version with this root if the store can tell, and otherwise in the latest. If `find`
	 * is NULL, the core searches the whole tree.
	 */
	uint32_t (*find)(struct mesh_store *store, uint32_t layer, uint32_t root,
	                 struct bytes feature_id);
	/*
	 * Commits an edit durably, fills in the verdict and returns true; or returns false to be
	 * called again after writes_poll(). `*state` starts as NULL and, if set, is later passed to
	 * `release_write`. NULL if there is no write token.
	 */
	bool (*write)(struct mesh_store *store, const struct edit *edit, void **state,
	              struct verdict *verdict);
	void (*release_write)(struct mesh_store *store, void *state);
	/*
	 * Visits the field edits that are settled, the latest first: of one layer and one enum
	 * edit_state, or with 0 of all. False if the store cannot be read. May be NULL.
	 */
	bool (*each_edit)(struct mesh_store *store, uint32_t layer, unsigned state,
	                  edit_visit_fn *visit, void *context);
	/* Reports a rival: a head signed with the store's key but not in the store. May be NULL. */
	void (*rival)(struct mesh_store *store, const struct head *head);
	const struct signing_key *key; /* signs replies to calls; may be NULL */
	bool is_copy;                  /* it takes no field edits */
};

/* None of these may call back into the mesh. */
struct mesh_driver {
	/* Each starts a connection, which can be written to at once. NULL on immediate failure. */
	struct stream *(*dial_neighbor)(struct mesh_driver *driver, const struct peer_key *to);
	struct stream *(*dial_uplink)(struct mesh_driver *driver, unsigned uplink);
	/* Sends to BEACON_GROUP from the address that mesh_set_interface() gave. */
	void (*multicast)(struct mesh_driver *driver, unsigned interface, struct bytes beacon);
	void (*random)(struct mesh_driver *driver, void *out, size_t size);
	void (*log)(struct mesh_driver *driver, const char *line);
	/* Queues a job for the disk; see mesh/keeping.h. NULL if areas cannot be kept at all. */
	void (*submit)(struct mesh_driver *driver, struct disk_job *job);
	/* The same for the journal of edits. NULL with no disk for them. */
	void (*journal)(struct mesh_driver *driver, struct journal_job *job);

	struct codec *codec;
	struct sat *sat;          /* NULL with no mesh interface */
	struct mesh_store *store; /* NULL unless it is an origin */
};
