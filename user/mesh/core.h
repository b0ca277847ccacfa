/* The state of a mesh, for the files in this directory alone. */
#pragma once

#include "mesh/beacons.h"
#include "mesh/cache.h"
#include "mesh/call_state.h"
#include "mesh/coverage.h"
#include "mesh/gossip.h"
#include "mesh/group.h"
#include "mesh/handover.h"
#include "mesh/neighbors.h"
#include "mesh/offenders.h"
#include "mesh/prefetch.h"
#include "mesh/regions.h"
#include "mesh/repair.h"
#include "mesh/rivals.h"
#include "mesh/search_state.h"
#include "mesh/seed.h"
#include "mesh/status.h"
#include "mesh/uplinks.h"
#include "mesh/write_state.h"

struct mesh {
	struct mesh_settings settings;
	struct mesh_driver *driver;
	struct keyring link_keys;
	struct mesh_counters counters;
	uint64_t deadline_us, draws;
	uint64_t wall_s, wall_read_us;

	struct catalog catalog;
	uint32_t announced_heads, saved_heads;
	struct cache cache;
	struct forms forms;
	struct holdings holdings;
	struct beacons beacons;
	struct searches searches;
	struct writes writes;
	struct calls calls;
	struct background background;
	struct handover handover;
	struct regions regions;
	struct seeding seeding;
	struct prefetch prefetch;
	struct group group;
	struct list coverages;
	uint32_t last_coverage_id;

	struct list links;
	unsigned link_count;
	uint32_t last_link_serial;
	struct link *neighbors[MAX_NEIGHBORS]; /* by slot */
	uint64_t displace_after_us;
	struct uplink uplinks[MAX_UPLINKS];
	struct peer_route routes[MAX_ORIGINS]; /* by trusted key; hops may be NO_ROUTE */
	uint64_t complain_after_us;
	struct offender offenders[MAX_OFFENDERS];

	/* Work for mesh_settle() */
	bool links_failed, routes_changed;

	/* Scratch: the frame being written, the frame being read, and an item's body */
	struct buffer composed, expanded, loaded;
};

static inline bool mesh_is_origin(const struct mesh *mesh)
{
	return mesh->driver->store;
}

static inline void mesh_wake_at(struct mesh *mesh, uint64_t due_us)
{
	mesh->deadline_us = MIN(mesh->deadline_us, due_us);
}

/* How long a silent origin is waited for. The rest of the timeout is for the way back. */
static inline uint64_t mesh_patience_us(const struct mesh *mesh)
{
	return mesh->settings.origin_timeout_us / 10 * 9;
}

/* Below `bound`. Not for secrets; a boot id replays it. */
static inline unsigned mesh_draw(struct mesh *mesh, unsigned bound)
{
	return (unsigned)(mix64(mesh->settings.boot - ++mesh->draws) % bound);
}

static inline uint64_t mesh_wall_s(const struct mesh *mesh, uint64_t now_us)
{
	return mesh->wall_s + (now_us - mesh->wall_read_us) / SECOND_US;
}

/* NULL if it is not kept. */
static inline const struct version *mesh_version(const struct mesh *mesh, uint32_t tag,
                                                 uint64_t number)
{
	const struct layer *layer = catalog_tagged(&mesh->catalog, tag);

	return layer ? layer_version(layer, number) : NULL;
}

/* Starts the payload of a frame. */
static inline struct buffer *mesh_compose(struct mesh *mesh)
{
	buffer_clear(&mesh->composed);
	return &mesh->composed;
}

/* `origin` is the tag of the one whose distance counts, or 0 for the nearest. */
void mesh_trim_cache(struct mesh *mesh, uint32_t origin);

bool mesh_trusts(const struct mesh *mesh, uint32_t origin);
void mesh_log(struct mesh *mesh, const char *format, ...) PRINTF_LIKE(2);

void mesh_link_ready(struct link *link, uint64_t now_us);
/* False if the frame is malformed or has no business on this link. */
bool mesh_take_frame(struct link *link, uint8_t type, struct reader *in, uint64_t now_us);

/*
 * Ends each entry from the driver. Links are freed and searches run only here, so no other code
 * has to fear that what it holds has gone.
 */
void mesh_settle(struct mesh *mesh, uint64_t now_us);
