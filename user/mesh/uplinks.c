#include "mesh/uplinks.h"

#include <stdio.h>

#include "mesh/core.h"

#define LEAST_GAP_US (125 * MILLISECOND_US)
#define MOST_GAP_US (2 * SECOND_US)

static bool is_next_hop(const struct uplink *uplink, const struct link *link)
{
	return link && link->kind == LINK_NEIGHBOR &&
	       uplink->next_hop.ifindex == link->peer.ifindex &&
	       !memcmp(uplink->next_hop.hardware, link->hello.hardware, HARDWARE_ADDRESS_BYTES);
}

bool uplinks_route_through(const struct link *link)
{
	for (unsigned i = 0; i < link->mesh->settings.uplink_count; i++)
		if (is_next_hop(&link->mesh->uplinks[i], link))
			return true;
	return false;
}

static bool is_relayed(const struct mesh *mesh, const struct uplink *uplink, uint64_t now_us)
{
	uint32_t origin =
		mesh->settings.trusted_count == 1 ? mesh->routes[0].origin : uplink->origin;

	for (unsigned slot = 0; uplink->next_hop.ifindex && slot < MAX_NEIGHBORS; slot++)
		if (is_next_hop(uplink, mesh->neighbors[slot]))
			return routes_hops_over(mesh->neighbors[slot], origin, now_us) != NO_ROUTE;
	return false;
}

static void retry_later(struct mesh *mesh, unsigned index, const char *failure, uint64_t now_us)
{
	struct uplink *uplink = &mesh->uplinks[index];

	uplink->link = NULL;
	uplink->dial_gap_us = CLAMP(2 * uplink->dial_gap_us, LEAST_GAP_US, MOST_GAP_US);
	uplink->dial_due_us = now_us + uplink->dial_gap_us;
	mesh_wake_at(mesh, uplink->dial_due_us);
	if (*failure && strcmp(failure, uplink->failure) != 0)
		mesh_log(mesh, "origin %s: %s", mesh->settings.uplinks[index], failure);
	snprintf(uplink->failure, sizeof(uplink->failure), "%s", failure);
}

static void dial(struct mesh *mesh, unsigned index, uint64_t now_us)
{
	struct stream *stream = mesh->driver->dial_uplink(mesh->driver, index);
	struct link *link = stream ? link_new(mesh, stream, LINK_UPLINK, true, NULL, now_us) : NULL;

	mesh->uplinks[index].link = link;
	if (link)
		link->uplink = index;
	else
		retry_later(mesh, index, "", now_us);
}

void uplinks_poll(struct mesh *mesh, uint64_t now_us)
{
	for (unsigned i = 0; i < mesh->settings.uplink_count; i++) {
		struct uplink *uplink = &mesh->uplinks[i];

		if (is_relayed(mesh, uplink, now_us)) {
			if (uplink->link && list_empty(&uplink->link->asks) &&
			    !uplink->link->pulling && list_empty(&mesh->writes.all) &&
			    list_empty(&mesh->calls.all))
				link_fail(uplink->link, "");
		} else if (!uplink->link && now_us >= uplink->dial_due_us) {
			dial(mesh, i, now_us);
		} else if (!uplink->link) {
			mesh_wake_at(mesh, uplink->dial_due_us);
		}
	}
}

void uplinks_link_ready(struct link *link)
{
	struct uplink *uplink = &link->mesh->uplinks[link->uplink];

	if (!link->hello.origin) {
		link_fail(link, "it is a gateway, not an origin (--origin)");
	} else if (!mesh_trusts(link->mesh, link->hello.origin)) {
		link_fail(link,
		          "its key is not trusted; give --trust what 'cairn pubkey' prints there");
	} else {
		uplink->origin = link->hello.origin;
		uplink->dial_gap_us = 0;
		uplink->failure[0] = 0;
		link->mesh->routes_changed = true;
	}
}

void uplinks_link_gone(struct link *link, uint64_t now_us)
{
	retry_later(link->mesh, link->uplink, link->failure, now_us);
	link->mesh->routes_changed = true;
}
