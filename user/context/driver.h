/*
 * What the core borrows from the program that runs it. The core does no I/O of its own, so the
 * daemon and the simulator can both drive it.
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

/* What makes a mesh an origin. */
struct mesh_store {
	/* Appends a node's encoding or a feature's text; false if there is none. */
	bool (*load)(struct mesh_store *store, uint32_t layer, uint32_t id, struct buffer *body);
	/*
	 * The serial id of the feature whose id has this JSON text, in the version with this root
	 * if that can be told, and otherwise in the latest; 0 if there is none. If this is NULL,
	 * the whole tree is searched.
	 */
	uint32_t (*find)(struct mesh_store *store, uint32_t layer, uint32_t root,
	                 struct bytes feature_id);
	/* Makes an edit last, and then fills in the verdict. NULL if writes are off. */
	void (*write)(struct mesh_store *store, const struct edit *edit, struct verdict *verdict);
	/* Tells of a head that has this store's signature, and that the store has never had. May be
	 * NULL. */
	void (*rival)(struct mesh_store *store, const struct head *head);
	const struct signing_key *key; /* for what the origin computes; NULL if it has none */
};

/* None of these may call back into the mesh. */
struct mesh_driver {
	/* Each starts a connection, which takes output at once. NULL if it cannot even start. */
	struct stream *(*dial_neighbor)(struct mesh_driver *driver, const struct peer_key *to);
	struct stream *(*dial_uplink)(struct mesh_driver *driver, unsigned uplink);
	/* Sends to BEACON_GROUP from the address that mesh_set_interface() gave. */
	void (*multicast)(struct mesh_driver *driver, unsigned interface, struct bytes beacon);
	void (*random)(struct mesh_driver *driver, void *out, size_t size);
	void (*log)(struct mesh_driver *driver, const char *line);

	struct codec *codec;
	struct sat *sat;          /* NULL with no mesh interface */
	struct mesh_store *store; /* NULL unless it is an origin */
};
