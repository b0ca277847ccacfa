/* Assembles a gateway or origin from its parts, and decides in what order they run. */
#include <sodium.h>

#include "mesh/keeping.h"
#include "mesh/mesh_internal.h"
#include "policy/handover.h"
#include "policy/regions.h"
#include "policy/registry.h"
#include "search/helpers.h"

struct mesh_settings mesh_defaults(void)
{
	return (struct mesh_settings){ .cache_bytes = 64 * MIB,
		                       .save_interval_us = 60 * SECOND_US,
		                       .pending_bytes = 32 * MIB,
		                       .lambda = 3,
		                       .join_bytes = 64 * MIB,
		                       .background_rate = 128 * KIB,
		                       .region_m = 1000,
		                       .uplink_weight = 1,
		                       .origin_timeout_us = 5 * SECOND_US,
		                       .helper_timeout_us = SECOND_US,
		                       .beacon_interval_us = 2 * SECOND_US,
		                       .beacon_policy = BEACON_ADAPTIVE,
		                       .advertise = true,
		                       .relay_helpers = true,
		                       .relay_caches = true,
		                       .hoards_offline = true,
		                       .helpers = &helpers_by_signature,
		                       .replacement = &replacement_ccr };
}

static bool is_unsettled(const struct mesh *mesh)
{
	return mesh->links.some_failed || mesh->links.ways_changed ||
	       searches_are_runnable(mesh->searches) || writes_are_due(mesh->writes) ||
	       ledger_is_due(mesh->ledger) || calls_are_due(mesh->calls) ||
	       mesh->peers.announced_heads != mesh->catalog.digest;
}

static void update_routes(struct mesh *mesh, uint64_t now_us)
{
	routes_update(&mesh->peers, now_us);
	ledger_poll(mesh->ledger);
	calls_poll(mesh->calls);
}

/*
 * Does the work that a call from the driver has made due. Links are freed, and waiting searches
 * run, only here, so that neither is freed while other code is using it.
 */
static void settle(struct mesh *mesh, uint64_t now_us)
{
	while (is_unsettled(mesh)) {
		if (mesh->links.some_failed)
			links_reap(&mesh->links, now_us);
		else if (mesh->links.ways_changed)
			update_routes(mesh, now_us);
		else if (writes_are_due(mesh->writes))
			writes_run(mesh->writes, now_us);
		else if (ledger_is_due(mesh->ledger))
			ledger_run(mesh->ledger, now_us);
		else if (calls_are_due(mesh->calls))
			calls_run(mesh->calls, now_us);
		else if (!searches_run_one(mesh->searches, now_us))
			gossip_announce(&mesh->peers, now_us);
	}
	if (disk_is_durable(&mesh->disk) && !disk_is_failing(&mesh->disk))
		disk_send_heads(&mesh->disk, false, now_us);
	beacons_poll(&mesh->peers, now_us);
}

static void settle_links(struct links *links, uint64_t now_us)
{
	settle(container_of(links, struct mesh, links), now_us);
}

struct mesh *mesh_new(const struct mesh_settings *settings, struct mesh_driver *driver,
                      uint64_t now_us)
{
	struct mesh *mesh = calloc(1, sizeof(*mesh));

	if (!mesh)
		return NULL;
	context_init(&mesh->context, settings, driver, now_us);
	holdings_init(&mesh->holdings, settings->advertise ? driver->sat : NULL);
	cache_init(&mesh->cache, settings->cache_bytes, &mesh->holdings);
	mesh->cache.catalog = &mesh->catalog;
	if (driver->sat)
		driver->sat->stats->cache = mesh->cache.occupancy;
	disk_init(&mesh->disk, &mesh->context, &mesh->catalog, &mesh->cache);
	links_init(&mesh->links, &mesh->context, settle_links);
	peers_init(&mesh->peers, &mesh->links, &mesh->catalog, &mesh->holdings);
	mesh->searches = searches_new(&mesh->peers, &mesh->disk);
	mesh->calls = calls_new(&mesh->peers, &mesh->disk, mesh->searches);
	coverages_init(&mesh->coverages, &mesh->peers, &mesh->disk);
	mesh->writes = writes_new(&mesh->peers, mesh->searches);
	if (mesh->searches && mesh->calls && mesh->writes)
		mesh->ledger = ledger_new(&mesh->peers, mesh->searches, mesh->calls);
	if (mesh->ledger)
		mesh->policies =
			policies_new(&mesh->peers, &mesh->disk, mesh->searches, mesh->calls);
	if (mesh->policies)
		return mesh;
	mesh_free(mesh);
	return NULL;
}

void mesh_free(struct mesh *mesh)
{
	if (!mesh)
		return;
	/* Order matters: searches point to links, and link hooks to the parts freed later. */
	searches_free(mesh->searches);
	links_free(&mesh->links);
	policies_free(mesh->policies);
	ledger_free(mesh->ledger);
	writes_free(mesh->writes);
	calls_free(mesh->calls);
	cache_free(&mesh->cache);
	holdings_free(&mesh->holdings);
	catalog_free(&mesh->catalog);
	context_free(&mesh->context);
	sodium_memzero(mesh, sizeof(*mesh));
	free(mesh);
}

void mesh_set_keys(struct mesh *mesh, const struct keyring *keys, uint64_t now_us)
{
	peers_rekey(&mesh->peers, keys, now_us);
	links_rekey(&mesh->links, keys, now_us);
	settle(mesh, now_us);
}

void mesh_set_write_key(struct mesh *mesh, const struct write_key *key)
{
	mesh->context.settings.write_key = *key;
}

void mesh_set_interface(struct mesh *mesh, unsigned index, const struct mesh_interface *interface,
                        uint64_t now_us)
{
	static const struct mesh_interface none;
	const struct mesh_interface *known = &mesh->context.interfaces[index];
	const struct mesh_interface *given = interface ? interface : &none;

	if (known->ifindex == given->ifindex &&
	    !memcmp(known->address, given->address, sizeof(given->address)) &&
	    !memcmp(known->hardware, given->hardware, sizeof(given->hardware)))
		return;
	peers_set_interface(&mesh->peers, index, given);
	settle(mesh, now_us);
}

void mesh_set_next_hop(struct mesh *mesh, unsigned uplink, const struct next_hop *hop,
                       uint64_t now_us)
{
	peers_set_next_hop(&mesh->peers, uplink, hop);
	settle(mesh, now_us);
}

void mesh_set_wall_clock(struct mesh *mesh, uint64_t unix_s, uint64_t now_us)
{
	mesh->context.wall_s = unix_s;
	mesh->context.wall_read_us = now_us;
}

void mesh_set_position(struct mesh *mesh, struct point place, uint64_t now_us)
{
	regions_set_position(mesh->policies, place, now_us);
}

void mesh_leave(struct mesh *mesh, uint64_t now_us)
{
	handover_leave(mesh->policies, now_us);
}

bool mesh_has_left(const struct mesh *mesh)
{
	return handover_has_left(mesh->policies);
}

bool mesh_publish(struct mesh *mesh, struct bytes head, struct bytes description, uint64_t now_us)
{
	return gossip_adopt(&mesh->peers, head, description, now_us) != CATALOG_REFUSED;
}

void mesh_accept(struct mesh *mesh, struct stream *stream, const struct peer_key *from,
                 uint64_t now_us)
{
	if (from && context_interface(&mesh->context, from->ifindex))
		link_new(&mesh->links, stream, LINK_NEIGHBOR, false, from, now_us);
	else if (context_is_origin(&mesh->context))
		link_new(&mesh->links, stream, LINK_DOWNLINK, false, NULL, now_us);
	else
		stream->driver->close(stream, false);
	settle(mesh, now_us);
}

void mesh_on_news(struct mesh *mesh, const struct sat_news *news, uint64_t now_us)
{
	neighbors_on_news(&mesh->peers, news, now_us);
	settle(mesh, now_us);
}

void mesh_on_disk(struct mesh *mesh, struct disk_job *job, uint64_t now_us)
{
	disk_on_done(&mesh->disk, job, now_us);
	/* What stands in for a disk in memory may have taken some of the cache's room. */
	if (mesh->cache.occupancy.bytes > mesh->cache.occupancy.limit)
		searches_trim_cache(mesh->searches, 0);
	settle(mesh, now_us);
}

void mesh_on_time(struct mesh *mesh, uint64_t now_us)
{
	if (now_us >= mesh->context.deadline_us) {
		mesh->context.deadline_us = NEVER;
		peers_on_time(&mesh->peers, now_us);
		searches_on_time(mesh->searches, now_us);
		disk_on_time(&mesh->disk, now_us);
		writes_poll(mesh->writes);
		ledger_poll(mesh->ledger);
		calls_poll(mesh->calls);
		uplinks_poll(&mesh->peers, now_us);
		policies_on_time(mesh->policies, now_us);
	}
	settle(mesh, now_us);
}

uint64_t mesh_next_deadline_us(const struct mesh *mesh)
{
	return is_unsettled(mesh) ? 0 : mesh->context.deadline_us;
}

struct searches *mesh_searches(const struct mesh *mesh)
{
	return mesh->searches;
}

struct calls *mesh_calls(const struct mesh *mesh)
{
	return mesh->calls;
}

struct writes *mesh_writes(const struct mesh *mesh)
{
	return mesh->writes;
}

struct ledger *mesh_ledger(const struct mesh *mesh)
{
	return mesh->ledger;
}

struct mesh_store *mesh_own_store(const struct mesh *mesh)
{
	return mesh->context.driver->store;
}

struct policies *mesh_policies(const struct mesh *mesh)
{
	return mesh->policies;
}

struct coverages *mesh_coverages(struct mesh *mesh)
{
	return &mesh->coverages;
}

struct peers *mesh_peers(struct mesh *mesh)
{
	return &mesh->peers;
}

const struct cache *mesh_cache(const struct mesh *mesh)
{
	return &mesh->cache;
}
