/* What a mesh can say of itself, to the API and to its operator. */
#include "mesh/status.h"

#include "mesh/mesh_internal.h"
#include "policy/registry.h"

const struct catalog *mesh_catalog(const struct mesh *mesh)
{
	return &mesh->catalog;
}

const struct mesh_counters *mesh_counters(const struct mesh *mesh)
{
	return &mesh->context.counters;
}

const struct mesh_settings *mesh_settings(const struct mesh *mesh)
{
	return &mesh->context.settings;
}

bool mesh_serves(const struct mesh *mesh, uint32_t origin)
{
	return context_serves(&mesh->context, origin);
}

unsigned mesh_hops(const struct mesh *mesh, uint32_t origin)
{
	return routes_hops(&mesh->peers, origin);
}

static bool knows_origin(const struct mesh *mesh, uint32_t origin)
{
	vector_for_each(layer, &mesh->catalog.layers)
		if (layer->versions[0]->origin == origin)
			return true;
	return false;
}

bool mesh_knows_layers(const struct mesh *mesh)
{
	for (unsigned i = context_is_origin(&mesh->context);
	     i < mesh->context.settings.trusted_count; i++)
		if (!knows_origin(mesh, mesh->peers.routes[i].origin))
			return false;
	return !peers_await_heads(&mesh->peers);
}

bool mesh_is_starting(const struct mesh *mesh)
{
	if (mesh_knows_layers(mesh) && routes_hops(&mesh->peers, 0) != NO_ROUTE)
		return false;
	for (unsigned i = 0; i < mesh->context.settings.uplink_count; i++)
		if (!mesh->peers.uplinks[i].dial_gap_us)
			return true;
	return mesh->context.driver->sat;
}

/* A gateway's clock may say 1970, so a head is at least as old as its time here. */
uint64_t mesh_version_age_s(const struct mesh *mesh, const struct version *version, uint64_t now_us)
{
	uint64_t wall_s = context_wall_s(&mesh->context, now_us);

	return MAX(wall_s - MIN(wall_s, version->head.issued_s),
	           (now_us - version->learnt_us) / SECOND_US);
}

bool mesh_version_is_stale(const struct mesh *mesh, const struct version *version, uint64_t now_us)
{
	uint64_t wall_s = context_wall_s(&mesh->context, now_us);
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
	       routes_hops(&mesh->peers, version->origin) != NO_ROUTE;
}

void mesh_hold_version(struct mesh *mesh, const struct version *version, uint64_t until_us)
{
	catalog_hold(&mesh->catalog, version, until_us);
}

static struct neighbor_status describe(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct neighbor_status status = { .slot = link->slot, .hops_to_origin = NO_ROUTE };
	uint64_t heard_us = neighbors_heard_us(peers, link);
	struct sat *sat = link->context->driver->sat;
	struct peer peer = { 0 };

	sat->peer(sat, &link->peer, &peer);
	context_format_peer(link->context, &link->peer, status.address, sizeof(status.address));
	for (size_t i = 0; i < MAX_ORIGINS; i++)
		if (peer.routes[i].origin)
			status.hops_to_origin = MIN(status.hops_to_origin, peer.routes[i].hops);
	status.capabilities = link->capabilities;
	status.nodes = peer.records;
	status.subtrees = sat->stats->subtrees[link->slot];
	status.in_sync = !peers_await_repair(peers, link) && peer.digest == peer.claimed;
	status.next_hop = routes_lead_over(peers, link, now_us);
	status.set_aside = now_us < link->aside_until_us;
	status.rejected_items = offenders_rejected(link);
	status.silent_us = now_us - MIN(heard_us, now_us);
	return status;
}

void mesh_status(struct mesh *mesh, struct mesh_status *status, uint64_t now_us)
{
	*status = (struct mesh_status){ .is_origin = context_is_origin(&mesh->context),
		                        .hops_to_origin = routes_hops(&mesh->peers, 0),
		                        .cache = mesh->cache.occupancy,
		                        .forms = *searches_forms(mesh->searches),
		                        .links = mesh->links.count,
		                        .searches = searches_count(mesh->searches),
		                        .counters = mesh->context.counters };
	status->evictions = mesh->cache.evictions;
	status->advertised = mesh->holdings.held_count;
	status->unadvertised = mesh->holdings.sat ? mesh->holdings.waiting_count : 0;
	status->adverts_pending = holdings_changed(&mesh->holdings);
	if (mesh->context.driver->sat)
		status->beacons = *mesh->context.driver->sat->stats;
	if (status->beacons.forged)
		context_format_peer(&mesh->context, &status->beacons.forger, status->forger,
		                    sizeof(status->forger));
	for (unsigned i = 0; i < mesh->context.settings.uplink_count; i++) {
		const struct uplink *uplink = &mesh->peers.uplinks[i];

		status->uplinks[i] =
			(struct uplink_status){ link_is_usable(uplink->link, now_us),
			                        uplink->link ? uplink->link->capabilities : 0,
			                        uplink->failure };
	}
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		if (mesh->peers.neighbors[slot])
			status->neighbors[status->neighbor_count++] =
				describe(&mesh->peers, mesh->peers.neighbors[slot], now_us);
}

void mesh_policy_status(const struct mesh *mesh, struct policy_status *status)
{
	policies_report(mesh->policies, status);
}
