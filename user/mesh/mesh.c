#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>

#include "mesh/core.h"
#include "mesh/helpers.h"

/* Anyone can connect and fail a handshake, so that is logged only now and then. */
#define COMPLAINT_GAP_US (10 * SECOND_US)

struct mesh_settings mesh_defaults(void)
{
	return (struct mesh_settings){ .cache_bytes = 64 * MIB,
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

struct mesh *mesh_new(const struct mesh_settings *settings, struct mesh_driver *driver,
                      uint64_t now_us)
{
	struct mesh *mesh = calloc(1, sizeof(*mesh));

	if (!mesh)
		return NULL;
	mesh->settings = *settings;
	mesh->driver = driver;
	mesh->link_keys = link_keys_of(&settings->keys);
	mesh->deadline_us = now_us;
	mesh->beacons.identity = sat_identity_of(&settings->keys, settings->boot);
	list_init(&mesh->writes.all);
	list_init(&mesh->links);
	list_init(&mesh->calls.all);
	list_init(&mesh->coverages);
	forms_init(&mesh->forms, settings->forms);
	background_init(&mesh->background);
	prefetch_init(&mesh->prefetch);
	searches_init(&mesh->searches);
	holdings_init(&mesh->holdings, settings->advertise ? driver->sat : NULL);
	cache_init(&mesh->cache, settings->cache_bytes, &mesh->holdings);
	if (driver->sat)
		driver->sat->stats->cache = mesh->cache.occupancy;
	for (unsigned i = 0; i < settings->trusted_count; i++)
		mesh->routes[i] =
			(struct peer_route){ origin_tag(&settings->trusted[i]), NO_ROUTE };
	if (driver->store) {
		mesh->routes[0].hops = 0;
		mesh->routes[0].writable = driver->store->write != NULL;
	}
	return mesh;
}

void mesh_free(struct mesh *mesh)
{
	struct link *link;

	if (!mesh)
		return;
	searches_free(mesh);
	background_free(&mesh->background);
	regions_free(&mesh->regions);
	group_free(&mesh->group);
	writes_free(mesh);
	calls_free(mesh);
	list_for_each(link, &mesh->links, member)
		link_free(link);
	cache_free(&mesh->cache);
	holdings_free(&mesh->holdings);
	catalog_free(&mesh->catalog);
	buffer_free(&mesh->composed);
	buffer_free(&mesh->expanded);
	buffer_free(&mesh->loaded);
	sodium_memzero(mesh, sizeof(*mesh));
	free(mesh);
}

void mesh_set_keys(struct mesh *mesh, const struct keyring *keys, uint64_t now_us)
{
	struct sat_command command = { .operation = SAT_REKEY,
		                       .size = sizeof(struct sat_identity) };
	struct link *link;

	mesh->link_keys = link_keys_of(keys);
	mesh->beacons.identity = sat_identity_of(keys, mesh->settings.boot);
	memcpy(command.body, &mesh->beacons.identity, command.size);
	if (mesh->driver->sat)
		mesh->driver->sat->execute(mesh->driver->sat, &command, now_us);
	list_for_each(link, &mesh->links, member)
		link_rekey(link, now_us);
	mesh_settle(mesh, now_us);
}

void mesh_set_write_key(struct mesh *mesh, const struct write_key *key)
{
	mesh->settings.write_key = *key;
}

void mesh_log(struct mesh *mesh, const char *format, ...)
{
	va_list arguments;
	char line[512];

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	mesh->driver->log(mesh->driver, line);
}

void mesh_trim_cache(struct mesh *mesh, uint32_t origin)
{
	unsigned hops = routes_hops(mesh, origin);

	cache_trim(&mesh->cache, mesh->settings.replacement, mesh->driver->sat,
	           MIN(hops, MAX_HOPS) + mesh->settings.uplink_weight);
	if (mesh->driver->sat)
		mesh->driver->sat->stats->cache = mesh->cache.occupancy;
}

bool mesh_serves(const struct mesh *mesh, uint32_t origin)
{
	return mesh_is_origin(mesh) && mesh->routes[0].origin == origin;
}

bool mesh_trusts(const struct mesh *mesh, uint32_t origin)
{
	for (unsigned i = 0; i < mesh->settings.trusted_count; i++)
		if (mesh->routes[i].origin == origin)
			return true;
	return false;
}

void mesh_link_ready(struct link *link, uint64_t now_us)
{
	if (link->kind == LINK_UPLINK)
		uplinks_link_ready(link);
	else if (link->kind == LINK_NEIGHBOR)
		neighbors_link_ready(link, now_us);
	offenders_link_ready(link, now_us);
	gossip_note_heads(link, link->hello.heads, now_us);
}

bool mesh_take_frame(struct link *link, uint8_t type, struct reader *in, uint64_t now_us)
{
	static bool (*const takers[])(struct link *, struct reader *, uint64_t) = {
		[FRAME_ASK] = relay_take_ask,
		[FRAME_ITEMS] = ask_take_items,
		[FRAME_END] = ask_take_end,
		[FRAME_REPAIR_ASK] = repair_take_ask,
		[FRAME_REPAIR] = repair_take,
		[FRAME_CATALOG_NEWS] = gossip_take_news,
		[FRAME_CATALOG_ASK] = gossip_take_ask,
		[FRAME_HEAD] = gossip_take_head,
		[FRAME_CATALOG_END] = gossip_take_end,
		[FRAME_RIVAL_ASK] = rivals_take_ask,
		[FRAME_RIVAL] = rivals_take,
		[FRAME_WRITE] = writes_take,
		[FRAME_WRITTEN] = writes_take_verdict,
		[FRAME_CALL] = calls_take,
		[FRAME_RETURN] = calls_take_return,
		[FRAME_OFFER] = offers_take,
		[FRAME_TAKEN] = offers_take_report,
		[FRAME_RIDERS] = ask_take_riders,
		[FRAME_ROLE] = group_take_role,
		[FRAME_USAGE] = group_take_usage,
		[FRAME_PLACEMENT] = group_take_placement,
		[FRAME_COVERAGE_ASK] = coverage_take_ask,
		[FRAME_COVERAGE] = coverage_take,
	};

	return type < ARRAY_SIZE(takers) && takers[type] && takers[type](link, in, now_us);
}

static void report_failure(struct link *link, uint64_t now_us)
{
	struct mesh *mesh = link->mesh;
	char name[160];

	if (!link->failure[0] || (!link->was_ready && now_us < mesh->complain_after_us))
		return;
	if (!link->was_ready)
		mesh->complain_after_us = now_us + COMPLAINT_GAP_US;
	link_name(link, name, sizeof(name));
	mesh_log(mesh, "%s: %s", name, link->failure);
}

static void reap_links(struct mesh *mesh, uint64_t now_us)
{
	struct search *search;
	struct link *link;

	mesh->links_failed = false;
	list_for_each(link, &mesh->links, member) {
		if (link->state != LINK_FAILED)
			continue;
		if (link->kind == LINK_UPLINK)
			uplinks_link_gone(link, now_us);
		else
			report_failure(link, now_us);
		asks_link_gone(link, now_us);
		writes_link_gone(link);
		calls_link_gone(link);
		list_for_each(search, &link->relays, in_asker)
			search_cancel(search, now_us);
		neighbors_link_gone(link, now_us);
		link_free(link);
	}
}

static bool is_unsettled(const struct mesh *mesh)
{
	return mesh->links_failed || mesh->routes_changed ||
	       !list_empty(&mesh->searches.runnable) || mesh->writes.due || mesh->calls.due ||
	       mesh->announced_heads != mesh->catalog.digest;
}

void mesh_settle(struct mesh *mesh, uint64_t now_us)
{
	while (is_unsettled(mesh)) {
		if (mesh->links_failed)
			reap_links(mesh, now_us);
		else if (mesh->routes_changed)
			routes_update(mesh, now_us);
		else if (mesh->writes.due)
			writes_run(mesh, now_us);
		else if (mesh->calls.due)
			calls_run(mesh, now_us);
		else if (!searches_run_one(mesh, now_us))
			gossip_announce(mesh, now_us);
	}
	beacons_poll(mesh, now_us);
}

void mesh_set_interface(struct mesh *mesh, unsigned index, const struct mesh_interface *interface,
                        uint64_t now_us)
{
	struct mesh_interface *known = &mesh->beacons.interfaces[index];
	struct mesh_interface given = interface ? *interface : (struct mesh_interface) {
		0
	};
	struct link *link;

	if (known->ifindex == given.ifindex &&
	    !memcmp(known->address, given.address, sizeof(given.address)) &&
	    !memcmp(known->hardware, given.hardware, sizeof(given.hardware)))
		return;
	list_for_each(link, &mesh->links, member)
		if (link->kind == LINK_NEIGHBOR && link->peer.ifindex == known->ifindex)
			link_fail(link, "its interface went down or changed its address");
	*known = given;
	mesh->beacons.urgent = true;
	mesh_settle(mesh, now_us);
}

void mesh_set_next_hop(struct mesh *mesh, unsigned uplink, const struct next_hop *hop,
                       uint64_t now_us)
{
	mesh->uplinks[uplink].next_hop = hop ? *hop : (struct next_hop){ 0 };
	mesh->routes_changed = true;
	mesh_settle(mesh, now_us);
}

void mesh_set_wall_clock(struct mesh *mesh, uint64_t unix_s, uint64_t now_us)
{
	mesh->wall_s = unix_s;
	mesh->wall_read_us = now_us;
}

bool mesh_publish(struct mesh *mesh, struct bytes head, struct bytes description, uint64_t now_us)
{
	return gossip_adopt(mesh, head, description, now_us) != CATALOG_REFUSED;
}

void mesh_accept(struct mesh *mesh, struct stream *stream, const struct peer_key *from,
                 uint64_t now_us)
{
	if (from && beacons_interface(mesh, from->ifindex))
		link_new(mesh, stream, LINK_NEIGHBOR, false, from, now_us);
	else if (mesh_is_origin(mesh))
		link_new(mesh, stream, LINK_DOWNLINK, false, NULL, now_us);
	else
		stream->driver->close(stream, false);
	mesh_settle(mesh, now_us);
}

void mesh_on_news(struct mesh *mesh, const struct sat_news *news, uint64_t now_us)
{
	neighbors_on_news(mesh, news, now_us);
	mesh_settle(mesh, now_us);
}

void mesh_on_time(struct mesh *mesh, uint64_t now_us)
{
	struct link *link;

	if (now_us >= mesh->deadline_us) {
		mesh->deadline_us = NEVER;
		list_for_each(link, &mesh->links, member) {
			link_on_time(link, now_us);
			gossip_on_time(link, now_us);
			if (now_us >= link->repair_due_us)
				neighbors_review(link, now_us);
			mesh_wake_at(mesh, link->repair_due_us);
		}
		searches_on_time(mesh, now_us);
		mesh->writes.due = !list_empty(&mesh->writes.all);
		mesh->calls.due = !list_empty(&mesh->calls.all);
		uplinks_poll(mesh, now_us);
		offers_on_time(mesh, now_us);
		handover_on_time(mesh, now_us);
		regions_on_time(mesh, now_us);
		group_on_time(mesh, now_us);
		pulls_on_time(mesh, now_us);
	}
	mesh_settle(mesh, now_us);
}

uint64_t mesh_next_deadline_us(const struct mesh *mesh)
{
	return is_unsettled(mesh) ? 0 : mesh->deadline_us;
}
