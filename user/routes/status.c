/* GET /status. docs/api.md describes its members. */
#include "mesh/status.h"
#include "mesh/keeping.h"

#include "api/reply.h"
#include "cairn_version.h"
#include "changes/changes.h"
#include "routes/documents.h"
#include "routes/keep.h"
#include "routes/members.h"
#include "routes/routes.h"
#include "tile/set.h"

static void put_hops(struct buffer *body, unsigned hops)
{
	if (hops == NO_ROUTE)
		put_raw(body, "hops_to_origin", "null");
	else
		put_count(body, "hops_to_origin", hops);
}

static void put_capabilities(struct buffer *body, uint32_t capabilities)
{
	const char *separator = "";

	put_raw(body, "capabilities", "[");
	for_each_bit(bit, capabilities) {
		put_format(body, "%s\"%s\"", separator, capability_name(bit));
		separator = ",";
	}
	put_u8(body, ']');
}

static void put_neighbors(struct buffer *body, const struct mesh_status *status)
{
	put_raw(body, "neighbors", "[");
	for (unsigned i = 0; i < status->neighbor_count; i++) {
		const struct neighbor_status *neighbor = &status->neighbors[i];

		put_text(body, i ? ",{" : "{");
		put_string(body, "address", neighbor->address);
		PUT_FIELD(body, neighbor, slot);
		put_capabilities(body, neighbor->capabilities);
		put_hops(body, neighbor->hops_to_origin);
		put_flag(body, "next_hop", neighbor->next_hop);
		PUT_FIELD(body, neighbor, nodes);
		PUT_FIELD(body, neighbor, subtrees);
		put_flag(body, "in_sync", neighbor->in_sync);
		PUT_FIELD(body, neighbor, rejected_items);
		put_flag(body, "set_aside", neighbor->set_aside);
		put_count(body, "silent_ms", neighbor->silent_us / MILLISECOND_US);
		put_u8(body, '}');
	}
	put_u8(body, ']');
}

static void put_layers(struct buffer *body, const struct mesh *mesh, uint64_t now_us)
{
	const struct catalog *catalog = mesh_catalog(mesh);
	size_t count = 0;

	put_raw(body, "layers", "[");
	catalog_for_each_shown(layer, catalog) {
		const struct version *version = layer->versions[0];
		struct tile_set set;

		put_text(body, count++ ? ",{" : "{");
		put_string(body, "name", layer->id);
		put_count(body, "tag", version->layer);
		put_count(body, "origin", version->origin);
		put_flag(body, "name_clashes", layer->clashes);
		PUT_FIELD(body, &version->head, version);
		put_count(body, "features", version->description.count);
		if (tile_set_decode(&set, &version->description))
			PUT_FIELD(body, &set, tiles);
		put_count(body, "age_s", mesh_version_age_s(mesh, version, now_us));
		put_flag(body, "stale", mesh_version_is_stale(mesh, version, now_us));
		put_u8(body, '}');
	}
	put_u8(body, ']');
}

static void put_origins(struct buffer *body, const struct mesh *mesh)
{
	const struct mesh_settings *settings = mesh_settings(mesh);

	put_raw(body, "origins", "[");
	for (unsigned i = 0; i < settings->trusted_count; i++) {
		uint32_t tag = origin_tag(&settings->trusted[i]);

		put_text(body, i ? ",{\"key\":\"" : "{\"key\":\"");
		for (size_t at = 0; at < PUBLIC_KEY_BYTES; at++)
			put_format(body, "%02x", settings->trusted[i].bytes[at]);
		put_u8(body, '"');
		put_count(body, "tag", tag);
		put_hops(body, mesh_hops(mesh, tag));
		put_u8(body, '}');
	}
	put_u8(body, ']');
}

static void put_interfaces(struct buffer *body, const struct api_host *host)
{
	put_raw(body, "interfaces", "[");
	for (unsigned i = 0; i < host->interface_count; i++) {
		put_text(body, i ? ",{" : "{");
		put_string(body, "name", host->interfaces[i].name);
		put_string(body, "state", host->interfaces[i].state);
		put_string(body, "datapath", host->interfaces[i].datapath);
		put_string(body, "trouble", host->interfaces[i].trouble);
		put_u8(body, '}');
	}
	put_u8(body, ']');
}

static void put_uplinks(struct buffer *body, const struct mesh_settings *settings,
                        const struct mesh_status *status)
{
	put_raw(body, "uplinks", "[");
	for (unsigned i = 0; i < settings->uplink_count; i++) {
		put_text(body, i ? ",{" : "{");
		put_string(body, "address", settings->uplinks[i]);
		put_flag(body, "connected", status->uplinks[i].connected);
		put_capabilities(body, status->uplinks[i].capabilities);
		put_string(body, "failure", status->uplinks[i].failure);
		put_u8(body, '}');
	}
	put_u8(body, ']');
}

static void put_queries(struct buffer *body, const struct api *api,
                        const struct mesh_status *status)
{
	put_raw(body, "queries", "{");
	PUT_FIELD(body, &api->counters, requests);
	PUT_FIELD(body, &api->counters, pages);
	PUT_FIELD(body, &api->counters, incomplete_pages);
	put_count(body, "waiting", status->searches);
	PUT_FIELD(body, &status->counters, writes_applied);
	PUT_FIELD(body, &status->counters, writes_refused);
	put_count(body, "connections", api->session_count);
	put_count(body, "connections_refused", api->counters.refused);
	PUT_FIELD(body, &api->counters, bytes_saved);
	put_raw(body, "from", "{");
	put_count(body, "local", api->counters.features[FROM_LOCAL]);
	put_count(body, "peers", api->counters.features[FROM_PEERS]);
	put_count(body, "origin", api->counters.features[FROM_ORIGIN]);
	put_text(body, "}}");
}

static void put_client_memory(struct buffer *body, const struct budget *budget)
{
	put_raw(body, "client_memory", "{");
	put_count(body, "bytes", budget->used);
	PUT_FIELD(body, budget, limit);
	put_count(body, "waiting", budget_waiting(budget));
	PUT_FIELD(body, budget, shed);
	put_u8(body, '}');
}

static void put_traffic(struct buffer *body, const struct mesh_status *status, uint64_t now_us)
{
	const struct mesh_counters *counters = &status->counters;

	put_raw(body, "links", "{");
	put_count(body, "open", status->links);
	PUT_FIELD(body, counters, uplink_bytes_sent);
	PUT_FIELD(body, counters, uplink_bytes_received);
	PUT_FIELD(body, counters, mesh_bytes_sent);
	PUT_FIELD(body, counters, mesh_bytes_received);
	PUT_FIELD(body, counters, help_asked);
	PUT_FIELD(body, counters, forwards_asked);
	PUT_FIELD(body, counters, remainders_served);
	PUT_FIELD(body, counters, shared_fetches);
	PUT_FIELD(body, counters, timeouts);
	PUT_FIELD(body, counters, rejected_items);
	PUT_FIELD(body, counters, bad_frames);
	put_u8(body, '}');
	put_raw(body, "beacons", "{");
	put_count(body, "sent", counters->beacons_sent);
	put_count(body, "bytes_sent", counters->beacon_bytes_sent);
	PUT_FIELD(body, status, advertised);
	PUT_FIELD(body, status, unadvertised);
	put_raw(body, "pending", status->adverts_pending ? "true" : "false");
	PUT_FIELD(body, counters, repairs_asked);
	PUT_FIELD(body, counters, repair_bytes_received);
	PUT_FIELD(body, &status->beacons, accepted);
	PUT_FIELD(body, &status->beacons, malformed);
	PUT_FIELD(body, &status->beacons, forged);
	PUT_FIELD(body, &status->beacons, replayed);
	PUT_FIELD(body, &status->beacons, unconfirmed);
	PUT_FIELD(body, &status->beacons, busy);
	PUT_FIELD(body, &status->beacons, tuples);
	PUT_FIELD(body, &status->beacons, mismatched);
	PUT_FIELD(body, &status->beacons, wakeups);
	PUT_FIELD(body, &status->beacons, records);
	PUT_FIELD(body, &status->beacons, overflowed);
	PUT_FIELD(body, &status->beacons, shed);
	put_raw(body, "last_forged", *status->forger ? "{" : "null");
	if (*status->forger) {
		put_string(body, "address", status->forger);
		put_count(body, "age_ms",
		          (now_us - MIN(now_us, status->beacons.forged_ns / 1000)) /
		                  MILLISECOND_US);
		put_u8(body, '}');
	}
	put_u8(body, '}');
}

static void put_disk(struct buffer *body, const struct disk *disk)
{
	const struct disk_status *status = &disk->status;

	put_raw(body, "disk", disk_is_durable(disk) ? "{" : "null");
	if (!disk_is_durable(disk))
		return;
	PUT_FIELD(body, status, bytes);
	put_count(body, "limit", disk_limit_bytes(disk));
	PUT_FIELD(body, status, room_bytes);
	PUT_FIELD(body, status, kept_bytes);
	PUT_FIELD(body, status, evictions);
	PUT_FIELD(body, status, damaged);
	PUT_FIELD(body, status, commits);
	PUT_FIELD(body, status, bytes_written);
	put_flag(body, "saved", !status->is_dirty && !disk->jobs && !disk_is_failing(disk));
	put_u8(body, '}');
}

static void put_replies(struct buffer *body, const struct mesh *mesh)
{
	const struct call_counters *counters = calls_counters(mesh_calls(mesh));
	const struct replies *replies = &mesh_cache(mesh)->replies;
	const struct disk_status *disk = &mesh_disk(mesh)->status;

	put_raw(body, "replies", "{");
	PUT_FIELD(body, &replies->table, count);
	PUT_FIELD(body, replies, bytes);
	PUT_FIELD(body, replies, evictions);
	put_count(body, "disk_count", disk->replies);
	put_count(body, "disk_bytes", disk->reply_bytes);
	put_count(body, "kept_bytes", disk->kept_reply_bytes);
	PUT_FIELD(body, counters, from_memory);
	PUT_FIELD(body, counters, from_disk);
	PUT_FIELD(body, counters, from_peers);
	PUT_FIELD(body, counters, from_origin);
	PUT_FIELD(body, counters, shared);
	PUT_FIELD(body, counters, served);
	PUT_FIELD(body, counters, abandoned);
	put_u8(body, '}');
}

void api_write_status(const struct api *api, struct buffer *body, uint64_t now_us)
{
	struct mesh_status status;

	mesh_status(api->mesh, &status, now_us);
	put_u8(body, '{');
	put_string(body, "role", status.is_origin ? "origin" : "gateway");
	put_string(body, "version", CAIRN_VERSION);
	put_string(body, "datapath", api->host->datapath);
	put_string(body, "io", api->host->io);
	put_hops(body, status.hops_to_origin);
	put_interfaces(body, api->host);
	put_uplinks(body, mesh_settings(api->mesh), &status);
	put_neighbors(body, &status);
	put_raw(body, "cache", "{");
	PUT_FIELD(body, &status.cache, bytes);
	PUT_FIELD(body, &status.cache, limit);
	PUT_FIELD(body, &status.cache, features);
	PUT_FIELD(body, &status.cache, nodes);
	PUT_FIELD(body, &status, evictions);
	put_u8(body, '}');
	put_disk(body, mesh_disk(api->mesh));
	put_replies(body, api->mesh);
	put_raw(body, "index", "{");
	PUT_FIELD(body, &status.forms, depth);
	put_count(body, "cached_results", status.forms.cached);
	PUT_FIELD(body, &status.forms, false_misses);
	put_u8(body, '}');
	put_origins(body, api->mesh);
	put_layers(body, api->mesh, now_us);
	put_queries(body, api, &status);
	put_count(body, "subscribers", changes_subscribers(api->changes));
	put_client_memory(body, &api->budget);
	put_traffic(body, &status, now_us);
	document_policies(body, api->mesh);
	document_ledger(body, api->mesh);
	put_key(body, "keep");
	keep_write(body, api->mesh, now_us);
	put_text(body, "}\n");
}

void document_status(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	api_write_status(session->api, &session->body, now_us);
	reply_end(session, 200, TYPE_JSON, "Cache-Control: no-store\r\n");
}
