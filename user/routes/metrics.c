/* GET /metrics, in Prometheus's text format. */
#include <stdio.h>

#include "api/reply.h"
#include "base/text.h"
#include "cairn_version.h"
#include "changes/changes.h"
#include "mesh/keeping.h"
#include "mesh/status.h"
#include "policy/keep.h"
#include "routes/routes.h"

struct family {
	struct buffer *body;
	const char *name;
};

/* Starts a metric; its name decides whether it is a counter or a gauge. */
static struct family begin(struct buffer *body, const char *name, const char *help)
{
	const char *type = strstr(name, "_total") ? "counter" : "gauge";

	put_format(body, "# HELP cairn_%s %s.\n# TYPE cairn_%s %s\n", name, help, name,
	           strstr(name, "_duration_") ? "histogram" : type);
	return (struct family){ body, name };
}

static void put_plain(struct buffer *body, const char *name, const char *help, uint64_t value)
{
	begin(body, name, help);
	put_format(body, "cairn_%s %llu\n", name, (unsigned long long)value);
}

static void put_labelled(struct family family, const char *label, const char *text, uint64_t value)
{
	put_format(family.body, "cairn_%s{%s=\"", family.name, label);
	for (; *text; text++) {
		if (strchr("\\\"\n", *text))
			put_u8(family.body, '\\');
		put_u8(family.body, (uint8_t)(*text == '\n' ? 'n' : *text));
	}
	put_format(family.body, "\"} %llu\n", (unsigned long long)value);
}

static void put_queries(struct buffer *body, const struct api *api)
{
	static const char *const outcomes[OUTCOMES] = { "local", "peers", "origin", "incomplete" };
	const struct api_counters *counters = &api->counters;
	struct family family;

	put_plain(body, "http_requests_total", "HTTP requests", counters->requests);
	put_plain(body, "http_connections", "Open HTTP connections", api->session_count);
	put_plain(body, "http_connections_refused_total", "Connections past the limit",
	          counters->refused);
	put_plain(body, "client_memory_bytes", "Memory that clients' buffers use",
	          api->budget.used);
	put_plain(body, "client_memory_limit_bytes", "Memory that they may use", api->budget.limit);
	put_plain(body, "client_memory_waiting", "Requests that wait for it",
	          budget_waiting(&api->budget));
	put_plain(body, "client_memory_shed_total", "Clients cut off to make room for others",
	          api->budget.shed);
	put_plain(body, "subscribers", "Open streams of changes",
	          changes_subscribers(api->changes));
	put_plain(body, "saved_bytes_total", "GeoJSON served from this cache or a neighbor's",
	          counters->bytes_saved);
	family = begin(body, "features_total", "Features served");
	for (size_t i = 0; i < PROVENANCES; i++)
		put_labelled(family, "source", outcomes[i], counters->features[i]);
	family = begin(body, "page_duration_seconds", "Time to answer, by the farthest source");
	for (size_t i = 0; i < OUTCOMES; i++) {
		unsigned long long count = 0;

		for (unsigned bucket = 0; bucket < LATENCY_BUCKETS; bucket++) {
			count += counters->latencies[i].counts[bucket];
			put_format(body, "cairn_%s_bucket{outcome=\"%s\",le=\"", family.name,
			           outcomes[i]);
			if (bucket + 1 < LATENCY_BUCKETS)
				put_number(body, (double)latency_bound_us(bucket) / 1e6);
			else
				put_text(body, "+Inf");
			put_format(body, "\"} %llu\n", count);
		}
		put_format(body, "cairn_%s_sum{outcome=\"%s\"} %.6f\n", family.name, outcomes[i],
		           (double)counters->latencies[i].sum_us / 1e6);
		put_format(body, "cairn_%s_count{outcome=\"%s\"} %llu\n", family.name, outcomes[i],
		           count);
	}
}

static void put_mesh(struct buffer *body, const struct mesh_status *status)
{
	const struct mesh_counters *counters = &status->counters;
	struct family family;

	put_plain(body, "cache_bytes", "Memory that the cache uses", status->cache.bytes);
	put_plain(body, "cache_limit_bytes", "Memory that it may use", status->cache.limit);
	put_plain(body, "cache_features", "Cached features", status->cache.features);
	put_plain(body, "cache_evictions_total", "Items evicted", status->evictions);
	put_plain(body, "neighbors", "Neighbors in the SAT", status->neighbor_count);
	put_plain(body, "searches", "Queries that wait for the mesh", status->searches);
	put_plain(body, "remainders_served_total", "Remainders answered for others",
	          counters->remainders_served);
	put_plain(body, "timeouts_total", "Remainders that timed out", counters->timeouts);
	put_plain(body, "rejected_items_total", "Items that failed verification",
	          counters->rejected_items);
	put_plain(body, "bad_frames_total", "Frames that closed their link", counters->bad_frames);
	put_plain(body, "writes_total", "Writes that this origin applied",
	          counters->writes_applied);
	family = begin(body, "sent_bytes_total", "Bytes sent");
	put_labelled(family, "link", "uplink", counters->uplink_bytes_sent);
	put_labelled(family, "link", "mesh", counters->mesh_bytes_sent);
	put_labelled(family, "link", "beacons", counters->beacon_bytes_sent);
	family = begin(body, "received_bytes_total", "Bytes received");
	put_labelled(family, "link", "uplink", counters->uplink_bytes_received);
	put_labelled(family, "link", "mesh", counters->mesh_bytes_received);
}

static void put_datapath(struct buffer *body, const struct sat_stats *stats)
{
	struct family family = begin(body, "xdp_beacons_total", "Datagrams that the parser took");

	put_labelled(family, "verdict", "accepted", stats->accepted);
	put_labelled(family, "verdict", "malformed", stats->malformed);
	put_labelled(family, "verdict", "forged", stats->forged);
	put_labelled(family, "verdict", "replayed", stats->replayed);
	put_labelled(family, "verdict", "unconfirmed", stats->unconfirmed);
	put_labelled(family, "verdict", "busy", stats->busy);
	put_plain(body, "xdp_tuples_total", "Changes applied to the SAT", stats->tuples);
	put_plain(body, "xdp_mismatches_total", "Beacons that showed a lost update",
	          stats->mismatched);
	put_plain(body, "xdp_wakeups_total", "Times that user space was woken", stats->wakeups);
	put_plain(body, "xdp_records", "Index nodes in the SAT", stats->records);
	put_plain(body, "xdp_overflows_total", "Changes that found the SAT full",
	          stats->overflowed);
	put_plain(body, "xdp_shed_total", "Records dropped to make room", stats->shed);
}

static void put_catalog(struct buffer *body, const struct mesh *mesh, uint64_t now_us)
{
	const struct catalog *catalog = mesh_catalog(mesh);
	const struct mesh_settings *settings = mesh_settings(mesh);
	struct family family =
		begin(body, "origin_hops", "Hops to each origin; 255 if out of reach");

	for (unsigned i = 0; i < settings->trusted_count; i++) {
		const uint8_t *key = settings->trusted[i].bytes;
		char name[9];

		snprintf(name, sizeof(name), "%02x%02x%02x%02x", key[0], key[1], key[2], key[3]);
		put_labelled(family, "key", name,
		             mesh_hops(mesh, origin_tag(&settings->trusted[i])));
	}
	family = begin(body, "layer_version", "The newest version known");
	catalog_for_each_shown(layer, catalog)
		put_labelled(family, "layer", layer->id, layer->versions[0]->head.version);
	family = begin(body, "layer_age_seconds", "Its age");
	catalog_for_each_shown(layer, catalog)
		put_labelled(family, "layer", layer->id,
		             mesh_version_age_s(mesh, layer->versions[0], now_us));
	family = begin(body, "layer_stale", "1 if its time to live has run out");
	catalog_for_each_shown(layer, catalog)
		put_labelled(family, "layer", layer->id,
		             mesh_version_is_stale(mesh, layer->versions[0], now_us));
}

static void put_disk(struct buffer *body, const struct disk *disk)
{
	const struct disk_status *status = &disk->status;

	put_plain(body, "disk_bytes", "In use in the state directory", status->bytes);
	put_plain(body, "disk_limit_bytes", "--disk-size", disk_limit_bytes(disk));
	put_plain(body, "disk_room_bytes", "That, or less if the file system is short",
	          status->room_bytes);
	put_plain(body, "disk_evictions_total", "Nodes evicted from the disk", status->evictions);
	put_plain(body, "disk_damaged_total", "Nodes that failed verification", status->damaged);
	put_plain(body, "disk_written_bytes_total", "Pages written, in bytes",
	          status->bytes_written);
}

static void put_areas(struct buffer *body, const struct mesh *mesh, uint64_t now_us)
{
	static const char *const gauges[][2] = {
		{ "area_share", "The fraction of a kept area that could be answered offline" },
		{ "area_current", "1 if it is whole in the newest version" },
		{ "area_saved", "1 if it is whole in the state directory" },
		{ "area_bytes", "What it takes" },
	};
	const struct kept_areas *kept = keep_look(mesh_policies(mesh), now_us);
	const struct disk *disk = mesh_disk(mesh);

	put_plain(body, "kept_bytes", "What kept areas take", disk->status.kept_bytes);
	put_plain(body, "kept_limit_bytes", "What they may take", keep_limit_bytes(disk));
	put_plain(body, "areas_refused", "Areas that did not fit", kept->refusals.count);
	put_plain(body, "disk_failing", "1 if writing to the disk fails", disk_is_failing(disk));
	if (disk_is_durable(disk))
		put_disk(body, disk);
	for (size_t i = 0; kept->areas.count && i < ARRAY_SIZE(gauges); i++) {
		begin(body, gauges[i][0], gauges[i][1]);
		vector_for_each(area, &kept->areas) {
			struct area_report report = keep_report(mesh_policies(mesh), area, now_us);
			const double values[] = { floor(report.share * 1000) / 1000,
				                  report.is_current, report.is_saved,
				                  (double)report.bytes };

			if (!area->is_replaced)
				put_format(body, "cairn_%s{area=\"%s\"} %.15g\n", gauges[i][0],
				           area->name, values[i]);
		}
	}
}

static void put_edits(struct buffer *body, const struct mesh *mesh)
{
	struct ledger_status status;

	ledger_status(mesh_ledger(mesh), &status);
	put_plain(body, "edits_pending", "Edits that await the origin", status.pending);
	put_plain(body, "edits_pending_bytes", "What they take", status.pending_bytes);
	put_plain(body, "edits_limit_bytes", "--pending-size", status.limit_bytes);
	put_plain(body, "edits_disk_failing", "1 if edits cannot be saved",
	          *status.disk_error != 0);
	put_plain(body, "edits_taken_total", "Edits made by this gateway's clients", status.taken);
	put_plain(body, "edits_delivered_total", "Edits that it has delivered", status.delivered);
}

static void put_replies(struct buffer *body, const struct mesh *mesh)
{
	const struct call_counters *counters = calls_counters(mesh_calls(mesh));
	const struct replies *replies = &mesh_cache(mesh)->replies;
	const struct disk_status *disk = &mesh_disk(mesh)->status;
	struct family family = begin(body, "replies_cached", "Signed replies that are held");

	put_labelled(family, "tier", "memory", replies->table.count);
	put_labelled(family, "tier", "disk", disk->replies);
	family = begin(body, "replies_cached_bytes", "What they take");
	put_labelled(family, "tier", "memory", replies->bytes);
	put_labelled(family, "tier", "disk", disk->reply_bytes);
	family = begin(body, "replies_total", "Replies to lasting calls");
	put_labelled(family, "source", "memory", counters->from_memory);
	put_labelled(family, "source", "disk", counters->from_disk);
	put_labelled(family, "source", "peers", counters->from_peers);
	put_labelled(family, "source", "origin", counters->from_origin);
	put_plain(body, "replies_served_total", "Cached replies sent to others", counters->served);
	put_plain(body, "calls_shared_total", "Calls that waited for an equal one",
	          counters->shared);
	put_plain(body, "calls_abandoned_total", "Calls that nobody wanted any longer",
	          counters->abandoned);
}

void document_metrics(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	struct buffer *body = &session->body;
	const struct api *api = session->api;
	struct mesh_status status;

	mesh_status(api->mesh, &status, now_us);
	begin(body, "info", "What is running");
	put_format(body, "cairn_info{version=\"" CAIRN_VERSION "\",datapath=\"%s\",io=\"%s\"} 1\n",
	           api->host->datapath, api->host->io);
	put_queries(body, api);
	put_mesh(body, &status);
	put_datapath(body, &status.beacons);
	put_catalog(body, api->mesh, now_us);
	put_areas(body, api->mesh, now_us);
	put_edits(body, api->mesh);
	put_replies(body, api->mesh);
	reply_end(session, 200, TYPE_METRICS, "Cache-Control: no-store\r\n");
}
