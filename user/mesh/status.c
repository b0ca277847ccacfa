/* What a mesh can say of itself, to the API and to its operator. */
#include "mesh/core.h"

const struct catalog *mesh_catalog(const struct mesh *mesh)
{
	return &mesh->catalog;
}

const struct mesh_counters *mesh_counters(const struct mesh *mesh)
{
	return &mesh->counters;
}

const struct mesh_settings *mesh_settings(const struct mesh *mesh)
{
	return &mesh->settings;
}

unsigned mesh_hops(const struct mesh *mesh, uint32_t origin)
{
	return routes_hops(mesh, origin);
}

static bool knows_origin(const struct mesh *mesh, uint32_t origin)
{
	vector_for_each(layer, &mesh->catalog.layers)
		if (layer->versions[0]->origin == origin)
			return true;
	return false;
}

static bool is_pulling(const struct mesh *mesh)
{
	const struct link *link;

	list_for_each(link, &mesh->links, member)
		if (link->pulling && !link->silent)
			return true;
	return false;
}

bool mesh_knows_layers(const struct mesh *mesh)
{
	for (unsigned i = mesh_is_origin(mesh); i < mesh->settings.trusted_count; i++)
		if (!knows_origin(mesh, mesh->routes[i].origin))
			return false;
	return !is_pulling(mesh);
}

bool mesh_is_starting(const struct mesh *mesh)
{
	if (mesh_knows_layers(mesh) && routes_hops(mesh, 0) != NO_ROUTE)
		return false;
	for (unsigned i = 0; i < mesh->settings.uplink_count; i++)
		if (!mesh->uplinks[i].dial_gap_us)
			return true;
	return mesh->driver->sat;
}

/* A gateway's clock may say 1970, so a head is at least as old as its time here. */
uint64_t mesh_version_age_s(const struct mesh *mesh, const struct version *version, uint64_t now_us)
{
	uint64_t wall_s = mesh_wall_s(mesh, now_us);

	return MAX(wall_s - MIN(wall_s, version->head.issued_s),
	           (now_us - version->learnt_us) / SECOND_US);
}

bool mesh_version_is_stale(const struct mesh *mesh, const struct version *version, uint64_t now_us)
{
	uint64_t wall_s = mesh_wall_s(mesh, now_us);
	const struct head *head = &version->head;

	if (catalog_tagged(&mesh->catalog, version->layer)->versions[0] != version)
		return true;
	if (head->ttl_s && version->restored && wall_s < head->issued_s)
		return true;
	return head->ttl_s && (wall_s > head->issued_s + head->ttl_s ||
	                       now_us - version->learnt_us > head->ttl_s * SECOND_US);
}

bool mesh_version_is_retired(const struct mesh *mesh, const struct version *version)
{
	const struct version *newest = catalog_tagged(&mesh->catalog, version->layer)->versions[0];

	return version->head.version < newest->head.oldest &&
	       routes_hops(mesh, version->origin) != NO_ROUTE;
}

void mesh_hold_version(struct mesh *mesh, const struct version *version, uint64_t until_us)
{
	if (until_us > version->held_until_us)
		catalog_edit(&mesh->catalog, version)->held_until_us = until_us;
}

static struct neighbor_status describe(struct link *link, uint64_t now_us)
{
	struct neighbor_status status = { .slot = link->slot, .hops_to_origin = NO_ROUTE };
	uint64_t heard_us = neighbors_heard_us(link);
	struct sat *sat = link->mesh->driver->sat;
	struct peer peer = { 0 };

	sat->peer(sat, &link->peer, &peer);
	neighbors_format(link->mesh, &link->peer, status.address, sizeof(status.address));
	for (size_t i = 0; i < MAX_ORIGINS; i++)
		if (peer.routes[i].origin)
			status.hops_to_origin = MIN(status.hops_to_origin, peer.routes[i].hops);
	status.nodes = peer.records;
	status.in_sync = !link->repairing && peer.digest == peer.claimed;
	status.next_hop = routes_lead_over(link, now_us);
	status.set_aside = now_us < link->aside_until_us;
	status.rejected_items = offenders_rejected(link);
	status.silent_us = now_us - MIN(heard_us, now_us);
	return status;
}

void mesh_status(struct mesh *mesh, struct mesh_status *status, uint64_t now_us)
{
	*status = (struct mesh_status){ .is_origin = mesh_is_origin(mesh),
		                        .hops_to_origin = routes_hops(mesh, 0),
		                        .cache = mesh->cache.occupancy,
		                        .forms = mesh->forms,
		                        .links = mesh->link_count,
		                        .searches = mesh->searches.count,
		                        .counters = mesh->counters };
	status->evictions = mesh->cache.evictions;
	if (mesh->driver->sat)
		status->beacons = *mesh->driver->sat->stats;
	if (status->beacons.forged)
		neighbors_format(mesh, &status->beacons.forger, status->forger,
		                 sizeof(status->forger));
	for (unsigned i = 0; i < mesh->settings.uplink_count; i++)
		status->uplinks[i] =
			(struct uplink_status){ link_is_usable(mesh->uplinks[i].link, now_us),
			                        mesh->uplinks[i].failure };
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		if (mesh->neighbors[slot])
			status->neighbors[status->neighbor_count++] =
				describe(mesh->neighbors[slot], now_us);
}

void mesh_policy_status(const struct mesh *mesh, struct policy_status *status)
{
	const struct regions *regions = &mesh->regions;

	*status = (struct policy_status){
		.background = mesh->background.status,
		.adopted_bytes = mesh->cache.adopted_bytes,
		.has_position = regions->count,
		.position = regions->position,
		.region_count = regions->count,
		.region_changes = regions->changes,
		.positions_refused = regions->positions_refused,
		.regions_left = mesh->handover.areas_left,
		.features_given = mesh->handover.features_given,
		.refreshes_offered = regions->refreshes_offered,
		.tau_m = prefetch_tau_m(mesh),
		.volume = mesh->settings.prefetch ? mesh->prefetch.volume : 0,
		.prefetched = mesh->cache.prefetched,
		.prefetched_used = mesh->cache.prefetched_used,
		.riders_sent = mesh->prefetch.riders_sent,
		.shutdowns = mesh->prefetch.shutdowns,
		.group = mesh->group.status,
		.master_slot = mesh->group.master ? __builtin_ctz(mesh->group.master) : -1,
	};
	for (unsigned i = 0; i < regions->count; i++) {
		memcpy(status->regions[i].name, regions->at[i].square.name,
		       sizeof(status->regions[i].name));
		vector_for_each(stock, &regions->at[i].stocks)
			status->regions[i].features += stock->count;
	}
}
