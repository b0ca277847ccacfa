/* A simulated gateway or origin: the real core and beacon parser, driven by a radio. */
#pragma once

#include "base/table.h"
#include "mesh/mesh.h"
#include "search/calls.h"
#include "shelf/shelf.h"
#include "sim/radio.h"

struct world {
	struct air air;
	struct codec *codec;
	struct station *stations;
	unsigned count;
};

struct journal_disk {
	struct table records;
	struct list jobs;
	struct timer timer;
	bool is_full; /* so every job fails */
};

struct station {
	struct mesh_driver driver;
	struct radio radio;
	struct world *world;
	struct call_service selections; /* of an origin */
	struct mesh *mesh;
	struct random random;
	struct timer timer;
	uint64_t remainder_bytes; /* how many the mesh had sent at its last flush */
	uint64_t clock_ahead_us;
	/* Sees each frame as it is sent, from `start` in the stream's output, and may change it. */
	void (*tamper)(struct station *station, struct stream *stream, size_t start);

	struct shelf *shelf; /* NULL with no disk */
	uint64_t disk_bytes;
	struct list jobs;
	struct timer disk_timer;
	struct journal_disk journal;
};

/* The stations are all zeros until they are placed. */
void world_init(struct world *world, const struct model *model, unsigned count);
void world_free(struct world *world);
void world_run_for(struct world *world, uint64_t duration_us);

static inline uint64_t world_now_us(const struct world *world)
{
	return world->air.agenda.now_us;
}

static inline uint64_t station_now_us(const struct station *station)
{
	return world_now_us(station->world) + station->clock_ahead_us;
}

/* An origin, which has a `store`, stands still. `whose` picks the place and the way of moving. */
void station_place(struct world *world, unsigned index, unsigned whose, struct mesh_store *store);
void station_start(struct station *station, struct mesh_settings settings);

/* It loses all that is not committed to its disk. Start it again before any time passes. */
void station_stop(struct station *station);

/* Takes a beacon, whoever really sent it. */
void station_hear(struct station *station, const struct station *from, struct bytes beacon);

/* Follows every call into the station's mesh. */
void station_poll(struct station *station);

struct peer_key station_key(const struct station *station);

/* NULL if it has no way to an origin. */
struct station *station_next_hop(struct station *station);

/* drive.c. Gives a placed station a disk, before it first starts. */
void drive_fit(struct station *station, uint64_t bytes);
/* Call before station_stop() for a clean stop. */
void drive_save(struct station *station);
/* Runs all of the disk's jobs at once. */
void drive_finish(struct station *station);
void drive_restore(struct station *station);
void drive_cut_power(struct station *station);

/* journal_disk.c. Gives a placed station a journal for edits, before it first starts. */
void journal_disk_fit(struct station *station);
void journal_disk_restore(struct station *station);
void journal_disk_cut_power(struct station *station);
void journal_disk_wipe(struct station *station);
/* Whether that edit has been committed. */
bool journal_disk_has(const struct station *station, const struct edit_id *id);

/* pipe.c: starts a connection, as a driver does. */
struct stream *pipe_dial(struct station *from, struct station *to);
