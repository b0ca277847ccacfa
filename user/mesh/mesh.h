/*
 * The protocol core of one gateway or origin, as its driver sees it. It does no I/O: the driver
 * passes in bytes and the time, and lends it streams. Times are monotonic microseconds, on the
 * clock that stamps the SAT (CLOCK_MONOTONIC under XDP). After any call, into this file or into a
 * stream's handler, the next deadline may have changed.
 */
#pragma once

#include "base/stream.h"
#include "mesh/codec.h"
#include "mesh/forms.h"
#include "mesh/keys.h"
#include "mesh/sat.h"
#include "tree/edit.h"
#include "tree/head.h"

enum {
	ORIGIN_PORT = 7460,
	MAX_UPLINKS = 8,
	HARDWARE_ADDRESS_BYTES = 6,
};

struct mesh;
struct helper_policy;
struct replacement_policy;

enum beacon_policy {
	BEACON_ADAPTIVE, /* changes go out at once, and enough new neighbors bring a beacon early */
	BEACON_PERIODIC, /* changes wait for the next heartbeat */
};

enum handover_policy {
	HANDOVER_SOLE,     /* sole copies, to one neighbor at a time */
	HANDOVER_JETTISON, /* everything, to all; each adopts by chance */
	HANDOVER_OFF,
};

enum prefetch_policy {
	PREFETCH_OFF,
	PREFETCH_POPULAR,
	PREFETCH_ALL, /* around every result, and never throttled */
};

struct mesh_settings {
	struct keyring keys;
	struct write_key write_key;             /* of an origin whose store can `write` */
	struct public_key trusted[MAX_ORIGINS]; /* an origin's own key is the first */
	unsigned trusted_count;
	const char *uplinks[MAX_UPLINKS]; /* the names of the origins to dial, for messages */
	unsigned uplink_count;
	uint64_t boot; /* random, and new at each start */

	size_t cache_bytes;
	unsigned lambda;        /* how many hops away a helper may be, up to MAX_LAMBDA */
	unsigned uplink_weight; /* how many more hops than one the uplink counts for */
	uint64_t origin_timeout_us, helper_timeout_us, beacon_interval_us;
	enum beacon_policy beacon_policy;
	uint64_t sampling_us;   /* periodic changes wait at least this long after the last */
	bool advertise;         /* beacons say what the cache holds */
	bool relay_helpers;     /* a remainder that passes through is put to the helpers here too */
	bool relay_caches;      /* neighbors' queries fill and refresh this cache */
	bool hoards_offline;    /* with no origin in reach, queries evict nothing */
	size_t background_rate; /* bytes a second */
	enum handover_policy handover;
	unsigned region_m;
	bool tops_up;
	enum prefetch_policy prefetch;
	bool groups;
	enum form_policy forms;
	size_t join_bytes; /* for the tables of all attribute joins together */
	const struct helper_policy *helpers;
	const struct replacement_policy *replacement;
};

/* The shipped settings, with no keys, uplinks or boot id. */
struct mesh_settings mesh_defaults(void);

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

/* The driver outlives the mesh, and sodium_init() precedes it. NULL when memory has run out. */
struct mesh *mesh_new(const struct mesh_settings *settings, struct mesh_driver *driver,
                      uint64_t now_us);
/* Closes every stream. Cancel the searches first. */
void mesh_free(struct mesh *mesh);

/* Changes the mesh keys, and closes the links of those who hold neither. */
void mesh_set_keys(struct mesh *mesh, const struct keyring *keys, uint64_t now_us);
void mesh_set_write_key(struct mesh *mesh, const struct write_key *key);

struct mesh_interface {
	char name[16];
	uint32_t ifindex;
	uint8_t address[16]; /* IPv6 link-local */
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

/* Says that interface `index`, below MAX_INTERFACES, can send beacons; NULL, that it cannot. */
void mesh_set_interface(struct mesh *mesh, unsigned index, const struct mesh_interface *interface,
                        uint64_t now_us);

struct next_hop {
	uint32_t ifindex;
	uint8_t hardware[HARDWARE_ADDRESS_BYTES];
};

/* Gives the next hop of the kernel's route to an uplink; NULL if it has none, or none is known. */
void mesh_set_next_hop(struct mesh *mesh, unsigned uplink, const struct next_hop *hop,
                       uint64_t now_us);

/* The wall clock serves only to tell when a version's time to live has run out. */
void mesh_set_wall_clock(struct mesh *mesh, uint64_t unix_s, uint64_t now_us);

/* A place that is not on Earth is ignored. With no new one, the last stands. */
void mesh_set_position(struct mesh *mesh, struct point place, uint64_t now_us);

/* Starts to hand over what only this gateway holds. Drive the mesh until it has left. */
void mesh_leave(struct mesh *mesh, uint64_t now_us);
bool mesh_has_left(const struct mesh *mesh);

/* Adds a signed head and its layer's description; false unless it is valid and trusted. */
bool mesh_publish(struct mesh *mesh, struct bytes head, struct bytes description, uint64_t now_us);

/*
 * Takes over a stream that connected to the mesh or origin port, or closes it. `from` is NULL
 * unless it came from a link-local address on a mesh interface.
 */
void mesh_accept(struct mesh *mesh, struct stream *stream, const struct peer_key *from,
                 uint64_t now_us);

void mesh_on_news(struct mesh *mesh, const struct sat_news *news, uint64_t now_us);

void mesh_on_time(struct mesh *mesh, uint64_t now_us);
uint64_t mesh_next_deadline_us(const struct mesh *mesh);

/* Whether it is itself the origin with this tag. */
bool mesh_serves(const struct mesh *mesh, uint32_t origin);

/* How far it is to the origin with this tag, or with 0 to the nearest; or NO_ROUTE. */
unsigned mesh_hops(const struct mesh *mesh, uint32_t origin);

const struct mesh_settings *mesh_settings(const struct mesh *mesh);

/* Whether a first attempt to reach an origin is under way, so that no layer is known yet. */
bool mesh_is_starting(const struct mesh *mesh);
