/*
 * The protocol core of one gateway or origin, as its driver sees it. The core does no I/O: the
 * driver passes in bytes and the time, and provides streams. Times are monotonic microseconds, on
 * the clock that stamps the SAT (CLOCK_MONOTONIC under XDP). After any call, into this file or into
 * a stream's handler, the next deadline may have changed.
 */
#pragma once

#include "context/driver.h"
#include "context/settings.h"
#include "edit/ledger.h"
#include "edit/writes.h"
#include "link/codec.h"
#include "policy/seed.h"
#include "sat/sat.h"
#include "search/calls.h"
#include "search/coverage.h"
#include "search/search.h"

enum {
	ORIGIN_PORT = 7460
};

struct mesh;

/* The shipped settings, with no keys, uplinks or boot id. */
struct mesh_settings mesh_defaults(void);

/* Call sodium_init() first. The driver must outlive the mesh. NULL when out of memory. */
struct mesh *mesh_new(const struct mesh_settings *settings, struct mesh_driver *driver,
                      uint64_t now_us);
/* Closes every stream. Cancel the searches first. */
void mesh_free(struct mesh *mesh);

/* Changes the mesh keys, and closes the links to peers that hold neither key. */
void mesh_set_keys(struct mesh *mesh, const struct keyring *keys, uint64_t now_us);
void mesh_set_write_key(struct mesh *mesh, const struct write_key *key);

/* Sets interface `index`, below MAX_INTERFACES. NULL means that it cannot send beacons. */
void mesh_set_interface(struct mesh *mesh, unsigned index, const struct mesh_interface *interface,
                        uint64_t now_us);

/* Gives the next hop of the kernel's route to an uplink; NULL if it has none, or none is known. */
void mesh_set_next_hop(struct mesh *mesh, unsigned uplink, const struct next_hop *hop,
                       uint64_t now_us);

/* The wall clock serves only to tell when a version's time to live has run out. */
void mesh_set_wall_clock(struct mesh *mesh, uint64_t unix_s, uint64_t now_us);

/* Sets the gateway's position, which holds until the next. Out-of-range values are ignored. */
void mesh_set_position(struct mesh *mesh, struct point place, uint64_t now_us);

/* Starts hand-over before stopping. Keep driving the mesh until mesh_has_left(). */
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

/* Whether this program is the origin with the given tag. */
bool mesh_serves(const struct mesh *mesh, uint32_t origin);

/* Hops to the origin with this tag, or with 0 to the nearest origin; or NO_ROUTE. */
unsigned mesh_hops(const struct mesh *mesh, uint32_t origin);

const struct mesh_settings *mesh_settings(const struct mesh *mesh);

/* Whether a first attempt to reach an origin is under way, so that no layer is known yet. */
bool mesh_is_starting(const struct mesh *mesh);

/* The parts that take requests. Each lives as long as the mesh. */
struct searches *mesh_searches(const struct mesh *mesh);
struct calls *mesh_calls(const struct mesh *mesh);
struct coverages *mesh_coverages(struct mesh *mesh);
struct writes *mesh_writes(const struct mesh *mesh);
struct ledger *mesh_ledger(const struct mesh *mesh);
struct policies *mesh_policies(const struct mesh *mesh);
/* NULL unless it is an origin. */
struct mesh_store *mesh_own_store(const struct mesh *mesh);

/* The parts below those, for joins and for tools that look inside. */
struct peers *mesh_peers(struct mesh *mesh);
const struct cache *mesh_cache(const struct mesh *mesh);

const struct catalog *mesh_catalog(const struct mesh *mesh);

/* Whether every trusted origin's layers are known, so that an unlisted layer does not exist. */
bool mesh_knows_layers(const struct mesh *mesh);

uint64_t mesh_version_age_s(const struct mesh *mesh, const struct version *version,
                            uint64_t now_us);

/* Whether the version's time to live has run out, or a newer version is known. */
bool mesh_version_is_stale(const struct mesh *mesh, const struct version *version, uint64_t now_us);

/* Whether an origin in reach has deleted the version, so that only cached items remain. */
bool mesh_version_is_retired(const struct mesh *mesh, const struct version *version);

/* Keeps a version that a client will come back to, unless too many others are held longer. */
void mesh_hold_version(struct mesh *mesh, const struct version *version, uint64_t until_us);
