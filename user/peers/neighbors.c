#include "peers/neighbors.h"

#include "peers/peers_internal.h"

/* When all slots are taken, a responsive neighbor is displaced at most this often. */
#define DISPLACE_GAP_US (10 * SECOND_US)

enum sat_outcome neighbors_command(struct peers *peers, struct link *link,
                                   enum sat_operation operation, struct bytes beacon,
                                   uint64_t now_us)
{
	struct sat_command command = { operation, link->slot, (uint32_t)beacon.size, link->peer };
	struct sat *sat = peers->context->driver->sat;

	if (beacon.size > sizeof(command.body))
		return SAT_REFUSED;
	memcpy(command.body, beacon.data, beacon.size);
	return sat->execute(sat, &command, now_us);
}

static struct peer read_peer(struct peers *peers, const struct link *link)
{
	struct sat *sat = peers->context->driver->sat;
	struct peer peer = { 0 };

	sat->peer(sat, &link->peer, &peer);
	return peer;
}

uint64_t neighbors_heard_us(struct peers *peers, const struct link *link)
{
	uint64_t beacon_us = read_peer(peers, link).heard_ns / 1000;

	return MAX(link->heard_us, beacon_us);
}

uint64_t neighbors_overdue_us(struct peers *peers, const struct link *link)
{
	struct peer peer = read_peer(peers, link);
	uint64_t interval_us = peer.interval_ds ? peer.interval_ds * (SECOND_US / 10)
	                                        : peers->context->settings.beacon_interval_us;

	return MAX(link->heard_us, peer.heard_ns / 1000) + interval_us + interval_us / 8;
}

unsigned neighbors_count(const struct peers *peers)
{
	unsigned count = 0;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		count += peers->neighbors[slot] != NULL;
	return count;
}

static void tell_listener(const struct peers *peers, unsigned slot, enum neighbor_event event,
                          uint64_t now_us)
{
	if (peers->on_neighbor)
		peers->on_neighbor(peers->listener, slot, event, now_us);
}

/* All neighbors hear the same beacons, so one that cannot read TUPLE_WHOLE decides for all. */
static void suit_adverts(struct peers *peers)
{
	bool itemizes = false;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		itemizes |= peers->neighbors[slot] &&
		            !(peers->neighbors[slot]->capabilities & CAPABILITY_SUBTREES);
	holdings_itemize(peers->holdings, itemizes);
}

void neighbors_link_gone(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);

	if (link->slot == NO_SLOT)
		return;
	neighbors_command(peers, link, SAT_FORGET, LITERAL(""), now_us);
	peers->neighbors[link->slot] = NULL;
	suit_adverts(peers);
	tell_listener(peers, link->slot, NEIGHBOR_LEFT, now_us);
	peers->links->ways_changed = true;
	link->slot = NO_SLOT;
	contact->repair_due_us = NEVER;
	memset(contact->routes, 0, sizeof(contact->routes));
}

/*
 * Returns a free slot, or else frees that of the neighbor heard least recently, sparing next hops.
 * NO_SLOT if no neighbor may be displaced yet.
 */
static unsigned take_slot(struct peers *peers, uint64_t now_us)
{
	uint64_t oldest_us = NEVER;
	unsigned oldest = NO_SLOT;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		if (!peers->neighbors[slot])
			return slot;
	if (now_us < peers->displace_after_us)
		return NO_SLOT;
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		uint64_t heard_us = neighbors_heard_us(peers, peers->neighbors[slot]);

		if (heard_us < oldest_us &&
		    !routes_lead_over(peers, peers->neighbors[slot], now_us)) {
			oldest_us = heard_us;
			oldest = slot;
		}
	}
	if (oldest == NO_SLOT)
		return NO_SLOT;
	if (link_is_prompt(peers->neighbors[oldest], now_us))
		peers->displace_after_us = now_us + DISPLACE_GAP_US;
	neighbors_link_gone(peers, peers->neighbors[oldest], now_us);
	return oldest;
}

/*
 * Gives a neighbor a slot. The handshake proved that its boot id is current and not a replay, so
 * the SAT can now accept its beacons.
 */
static void admit(struct peers *peers, struct link *link, uint64_t now_us)
{
	uint8_t header[BEACON_HEADER_BYTES] = { [BEACON_AT_VERSION] = BEACON_VERSION };

	link->slot = take_slot(peers, now_us);
	if (link->slot == NO_SLOT)
		return;
	le16_store(header + BEACON_AT_MAGIC, BEACON_MAGIC);
	le64_store(header + BEACON_AT_BOOT, link->hello.boot);
	le64_store(header + BEACON_AT_COUNTER, link->hello.counter);
	le32_store(header + BEACON_AT_HEADS, link->hello.heads);
	peers->neighbors[link->slot] = link;
	if (neighbors_command(peers, link, SAT_ADMIT, BYTES(header, sizeof(header)), now_us) !=
	    SAT_DONE) {
		link_fail(link, "the SAT has no room for it");
		return;
	}
	peers->beacons.newcomers++;
	suit_adverts(peers);
	tell_listener(peers, link->slot, NEIGHBOR_JOINED, now_us);
	repair_ask(peers, link, 0, now_us);
}

static struct link *find_link(struct peers *peers, const struct peer_key *peer,
                              enum link_state least, const struct link *except)
{
	struct link *link;

	list_for_each(link, &peers->links->all, member)
		if (link != except && link->kind == LINK_NEIGHBOR && link->state >= least &&
		    link->state != LINK_FAILED && !memcmp(&link->peer, peer, sizeof(*peer)))
			return link;
	return NULL;
}

/*
 * Of two links to one neighbor, whether to keep the older. If each side dialled the other, both
 * keep the link dialled by the lower boot id. Otherwise the newer link wins.
 */
static bool outranks(const struct link *older, const struct link *newer)
{
	return older->hello.boot == newer->hello.boot && older->dialled != newer->dialled &&
	       older->dialled == (older->context->settings.boot < older->hello.boot);
}

void neighbors_link_ready(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct link *twin;

	if (link->hello.boot == peers->context->settings.boot) {
		link_fail(link, "it is this gateway");
		return;
	}
	/* An interface can have several addresses; beacons come from the one in the hello. */
	memcpy(link->peer.address, link->hello.address, sizeof(link->peer.address));
	twin = find_link(peers, &link->peer, LINK_READY, link);
	if (twin && outranks(twin, link)) {
		link_fail(link, "");
		return;
	}
	if (twin) {
		link_fail(twin, "");
		neighbors_link_gone(peers, twin, now_us);
	}
	admit(peers, link, now_us);
}

static void meet_stranger(struct peers *peers, const struct peer_key *from, uint64_t now_us)
{
	struct link *link = find_link(peers, from, LINK_OPENING, NULL);
	struct stream *stream;

	if (!link) {
		stream = context_interface(peers->context, from->ifindex)
		                 ? peers->context->driver->dial_neighbor(peers->context->driver,
		                                                         from)
		                 : NULL;
		if (stream)
			link_new(peers->links, stream, LINK_NEIGHBOR, true, from, now_us);
	} else if (link->state == LINK_READY && link->slot == NO_SLOT) {
		admit(peers, link, now_us);
	} else if (link->state == LINK_READY) {
		/*
		 * Either the neighbor restarted or the beacon is a replay. Test the existing link
		 * to find out which.
		 */
		link_doubt(link, now_us, now_us);
	}
}

void neighbors_review(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);
	struct peer peer;

	if (link->slot == NO_SLOT)
		return;
	peer = read_peer(peers, link);
	peers->links->ways_changed |=
		memcmp(contact->routes, peer.routes, sizeof(peer.routes)) != 0;
	memcpy(contact->routes, peer.routes, sizeof(peer.routes));
	gossip_note_heads(peers, link, peer.heads, now_us);
	repair_review(peers, link, &peer, now_us);
}

void neighbors_on_news(struct peers *peers, const struct sat_news *news, uint64_t now_us)
{
	struct link *link = find_link(peers, &news->from, LINK_READY, NULL);

	if (news->kind == NEWS_STRANGER)
		meet_stranger(peers, &news->from, now_us);
	else if (news->kind == NEWS_FULL)
		repair_shed(peers, now_us);
	else if (link)
		neighbors_review(peers, link, now_us);
}
