#include "mesh/neighbors.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "mesh/core.h"

/* In a crowd, slots change hands no faster than this. */
#define DISPLACE_GAP_US (10 * SECOND_US)

enum sat_outcome neighbors_command(struct link *link, enum sat_operation operation,
                                   struct bytes beacon, uint64_t now_us)
{
	struct sat_command command = { operation, link->slot, (uint32_t)beacon.size, link->peer };
	struct sat *sat = link->mesh->driver->sat;

	if (beacon.size > sizeof(command.body))
		return SAT_REFUSED;
	memcpy(command.body, beacon.data, beacon.size);
	return sat->execute(sat, &command, now_us);
}

static struct peer read_peer(const struct link *link)
{
	struct sat *sat = link->mesh->driver->sat;
	struct peer peer = { 0 };

	sat->peer(sat, &link->peer, &peer);
	return peer;
}

uint64_t neighbors_heard_us(const struct link *link)
{
	uint64_t beacon_us = read_peer(link).heard_ns / 1000;

	return MAX(link->heard_us, beacon_us);
}

uint64_t neighbors_overdue_us(const struct link *link)
{
	struct peer peer = read_peer(link);
	uint64_t interval_us = peer.interval_ds ? peer.interval_ds * (SECOND_US / 10)
	                                        : link->mesh->settings.beacon_interval_us;

	return MAX(link->heard_us, peer.heard_ns / 1000) + interval_us + interval_us / 8;
}

unsigned neighbors_count(const struct mesh *mesh)
{
	unsigned count = 0;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		count += mesh->neighbors[slot] != NULL;
	return count;
}

void neighbors_format(const struct mesh *mesh, const struct peer_key *peer, char *text, size_t size)
{
	const struct mesh_interface *interface = beacons_interface(mesh, peer->ifindex);
	char address[INET6_ADDRSTRLEN];

	inet_ntop(AF_INET6, peer->address, address, sizeof(address));
	if (interface)
		snprintf(text, size, "%s%%%s", address, interface->name);
	else
		snprintf(text, size, "%s%%%u", address, peer->ifindex);
}

void neighbors_link_gone(struct link *link, uint64_t now_us)
{
	if (link->slot == NO_SLOT)
		return;
	neighbors_command(link, SAT_FORGET, LITERAL(""), now_us);
	link->mesh->neighbors[link->slot] = NULL;
	offers_slot_gone(link->mesh, link->slot, now_us);
	group_on_change(link->mesh, link->slot, now_us);
	link->mesh->routes_changed = true;
	link->slot = NO_SLOT;
	link->repair_due_us = NEVER;
	memset(link->routes, 0, sizeof(link->routes));
}

/* A free slot, or that of the neighbor heard longest ago; NO_SLOT if it is too soon for that. */
static unsigned take_slot(struct mesh *mesh, uint64_t now_us)
{
	uint64_t oldest_us = NEVER;
	unsigned oldest = NO_SLOT;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		if (!mesh->neighbors[slot])
			return slot;
	if (now_us < mesh->displace_after_us)
		return NO_SLOT;
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		uint64_t heard_us = neighbors_heard_us(mesh->neighbors[slot]);

		if (heard_us < oldest_us && !routes_lead_over(mesh->neighbors[slot], now_us)) {
			oldest_us = heard_us;
			oldest = slot;
		}
	}
	if (oldest == NO_SLOT)
		return NO_SLOT;
	if (link_is_prompt(mesh->neighbors[oldest], now_us))
		mesh->displace_after_us = now_us + DISPLACE_GAP_US;
	neighbors_link_gone(mesh->neighbors[oldest], now_us);
	return oldest;
}

/* The handshake has shown the boot id to be live, so its beacons can now be believed. */
static void admit(struct link *link, uint64_t now_us)
{
	uint8_t header[BEACON_HEADER_BYTES] = { [BEACON_AT_VERSION] = BEACON_VERSION };
	struct mesh *mesh = link->mesh;

	link->slot = take_slot(mesh, now_us);
	if (link->slot == NO_SLOT)
		return;
	le16_store(header + BEACON_AT_MAGIC, BEACON_MAGIC);
	le64_store(header + BEACON_AT_BOOT, link->hello.boot);
	le64_store(header + BEACON_AT_COUNTER, link->hello.counter);
	le32_store(header + BEACON_AT_HEADS, link->hello.heads);
	mesh->neighbors[link->slot] = link;
	if (neighbors_command(link, SAT_ADMIT, BYTES(header, sizeof(header)), now_us) != SAT_DONE) {
		link_fail(link, "the SAT has no room for it");
		return;
	}
	mesh->beacons.newcomers++;
	group_on_change(mesh, link->slot, now_us);
	repair_ask(link, 0, now_us);
}

static struct link *find_link(struct mesh *mesh, const struct peer_key *peer, enum link_state least,
                              const struct link *except)
{
	struct link *link;

	list_for_each(link, &mesh->links, member)
		if (link != except && link->kind == LINK_NEIGHBOR && link->state >= least &&
		    link->state != LINK_FAILED && !memcmp(&link->peer, peer, sizeof(*peer)))
			return link;
	return NULL;
}

/* When both sides have dialled, both keep the call of the lower boot id. Otherwise the newer. */
static bool outranks(const struct link *older, const struct link *newer)
{
	return older->hello.boot == newer->hello.boot && older->dialled != newer->dialled &&
	       older->dialled == (older->mesh->settings.boot < older->hello.boot);
}

void neighbors_link_ready(struct link *link, uint64_t now_us)
{
	struct link *rival;

	if (link->hello.boot == link->mesh->settings.boot) {
		link_fail(link, "it is this gateway");
		return;
	}
	/* An interface can have several addresses; beacons come from the one that it names. */
	memcpy(link->peer.address, link->hello.address, sizeof(link->peer.address));
	rival = find_link(link->mesh, &link->peer, LINK_READY, link);
	if (rival && outranks(rival, link)) {
		link_fail(link, "");
		return;
	}
	if (rival) {
		link_fail(rival, "");
		neighbors_link_gone(rival, now_us);
	}
	admit(link, now_us);
}

static void meet_stranger(struct mesh *mesh, const struct peer_key *from, uint64_t now_us)
{
	struct link *link = find_link(mesh, from, LINK_OPENING, NULL);
	struct stream *stream;

	if (!link) {
		stream = beacons_interface(mesh, from->ifindex)
		                 ? mesh->driver->dial_neighbor(mesh->driver, from)
		                 : NULL;
		if (stream)
			link_new(mesh, stream, LINK_NEIGHBOR, true, from, now_us);
	} else if (link->state == LINK_READY && link->slot == NO_SLOT) {
		admit(link, now_us);
	} else if (link->state == LINK_READY) {
		/* It has started anew, or this is a recording. The old link will tell which. */
		link_doubt(link, now_us, now_us);
	}
}

void neighbors_review(struct link *link, uint64_t now_us)
{
	struct peer peer;

	if (link->slot == NO_SLOT)
		return;
	peer = read_peer(link);
	link->mesh->routes_changed |= memcmp(link->routes, peer.routes, sizeof(peer.routes)) != 0;
	memcpy(link->routes, peer.routes, sizeof(peer.routes));
	gossip_note_heads(link, peer.heads, now_us);
	repair_review(link, &peer, now_us);
}

void neighbors_on_news(struct mesh *mesh, const struct sat_news *news, uint64_t now_us)
{
	struct link *link = find_link(mesh, &news->from, LINK_READY, NULL);

	if (news->kind == NEWS_STRANGER)
		meet_stranger(mesh, &news->from, now_us);
	else if (news->kind == NEWS_FULL)
		repair_shed(mesh, now_us);
	else if (link)
		neighbors_review(link, now_us);
}
