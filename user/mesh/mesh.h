/*
 * The protocol core of one gateway or origin, as its driver sees it. It does no I/O: the driver
 * passes in bytes and the time, and lends it streams. Times are monotonic microseconds, on the
 * clock that stamps the SAT (CLOCK_MONOTONIC under XDP). After any call, into this file or into a
 * stream's handler, the next deadline may have changed.
 */
#pragma once

#include "context/driver.h"
#include "context/settings.h"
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

/* The driver outlives the mesh, and sodium_init() precedes it. NULL when memory has run out. */
struct mesh *mesh_new(const struct mesh_settings *settings, struct mesh_driver *driver,
                      uint64_t now_us);
/* Closes every stream. Cancel the searches first. */
void mesh_free(struct mesh *mesh);

/* Changes the mesh keys, and closes the links of those who hold neither. */
void mesh_set_keys(struct mesh *mesh, const struct keyring *keys, uint64_t now_us);
void mesh_set_write_key(struct mesh *mesh, const struct write_key *key);

/* Says that interface `index`, below MAX_INTERFACES, can send beacons; NULL, that it cannot. */
void mesh_set_interface(struct mesh *mesh, unsigned index, const struct mesh_interface *interface,
                        uint64_t now_us);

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

/* The parts that take requests. Each lives as long as the mesh. */
struct searches *mesh_searches(const struct mesh *mesh);
struct calls *mesh_calls(const struct mesh *mesh);
struct coverages *mesh_coverages(struct mesh *mesh);
struct writes *mesh_writes(const struct mesh *mesh);
struct policies *mesh_policies(const struct mesh *mesh);

/* The parts below those, for joins and for tools that look inside. */
struct peers *mesh_peers(struct mesh *mesh);
const struct cache *mesh_cache(const struct mesh *mesh);

const struct catalog *mesh_catalog(const struct mesh *mesh);

/* Whether an origin has been heard on the subject, so that a layer not listed does not exist. */
bool mesh_knows_layers(const struct mesh *mesh);

uint64_t mesh_version_age_s(const struct mesh *mesh, const struct version *version,
                            uint64_t now_us);

/* Whether its time to live has run out, or a newer version is known. */
bool mesh_version_is_stale(const struct mesh *mesh, const struct version *version, uint64_t now_us);

/* Whether an origin in reach has collected it, so that what is not cached is gone. */
bool mesh_version_is_retired(const struct mesh *mesh, const struct version *version);

/* Keeps a version that a client will come back to, unless many others are wanted for longer. */
void mesh_hold_version(struct mesh *mesh, const struct version *version, uint64_t until_us);
