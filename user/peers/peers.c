/* Connects the files of this folder to the links. */
#include "peers/peers_internal.h"

static void on_open(void *owner, struct link *link)
{
	contact_of(owner, link)->repair_due_us = NEVER;
}

static void greet(void *owner, struct hello *hello)
{
	const struct peers *peers = owner;

	hello->heads = peers->catalog->digest;
	hello->counter = peers->beacons.counter;
	if (context_is_origin(peers->context)) {
		hello->origin = peers->routes[0].origin;
		hello->writable = peers->routes[0].writable;
		hello->is_copy = peers->context->driver->store->is_copy;
	}
}

static void on_ready(void *owner, struct link *link, uint64_t now_us)
{
	if (link->kind == LINK_UPLINK)
		uplinks_link_ready(owner, link);
	else if (link->kind == LINK_NEIGHBOR)
		neighbors_link_ready(owner, link, now_us);
	gossip_note_heads(owner, link, link->hello.heads, now_us);
}

static void on_gone(void *owner, struct link *link, uint64_t now_us)
{
	if (link->kind == LINK_UPLINK)
		uplinks_link_gone(owner, link, now_us);
	else
		neighbors_link_gone(owner, link, now_us);
}

static bool needs(void *owner, const struct link *link)
{
	return contact_of(owner, link)->awaits_heads;
}

static uint64_t beacon_due_us(void *owner, const struct link *link)
{
	return neighbors_overdue_us(owner, link);
}

static const struct link_hooks hooks = {
	.state_bytes = sizeof(struct contact),
	.frames = {
		[FRAME_REPAIR_ASK] = repair_take_ask,
		[FRAME_REPAIR] = repair_take,
		[FRAME_CATALOG_NEWS] = gossip_take_news,
		[FRAME_CATALOG_ASK] = gossip_take_ask,
		[FRAME_HEAD] = gossip_take_head,
		[FRAME_CATALOG_END] = gossip_take_end,
		[FRAME_RIVAL_ASK] = rivals_take_ask,
		[FRAME_RIVAL] = rivals_take,
	},
	.on_open = on_open,
	.greet = greet,
	.on_ready = on_ready,
	.on_gone = on_gone,
	.needs = needs,
	.beacon_due_us = beacon_due_us,
};

void peers_init(struct peers *peers, struct links *links, struct catalog *catalog,
                struct holdings *holdings)
{
	struct context *context = links->context;

	*peers = (struct peers){ context, links, catalog, holdings };
	peers->link_offset = links_attach(links, &hooks, peers);
	peers->beacons.identity = sat_identity_of(&context->settings.keys, context->settings.boot);
	for (unsigned i = 0; i < context->settings.trusted_count; i++)
		peers->routes[i] = (struct peer_route){ context->origins[i], NO_ROUTE };
	if (context_is_origin(context)) {
		peers->routes[0].hops = 0;
		peers->routes[0].writable = context->driver->store->write != NULL;
	}
}

void peers_listen(struct peers *peers, neighbor_fn *on_neighbor, void *listener)
{
	peers->on_neighbor = on_neighbor;
	peers->listener = listener;
}

void peers_set_interface(struct peers *peers, unsigned index,
                         const struct mesh_interface *interface)
{
	struct mesh_interface *known = &peers->context->interfaces[index];
	struct link *link;

	list_for_each(link, &peers->links->all, member)
		if (link->kind == LINK_NEIGHBOR && link->peer.ifindex == known->ifindex)
			link_fail(link, "its interface went down or changed its address");
	*known = *interface;
	peers->beacons.urgent = true;
}

void peers_set_next_hop(struct peers *peers, unsigned uplink, const struct next_hop *hop)
{
	peers->uplinks[uplink].next_hop = hop ? *hop : (struct next_hop){ 0 };
	peers->links->ways_changed = true;
}

void peers_rekey(struct peers *peers, const struct keyring *keys, uint64_t now_us)
{
	struct sat_command command = { .operation = SAT_REKEY,
		                       .size = sizeof(struct sat_identity) };
	struct sat *sat = peers->context->driver->sat;

	peers->beacons.identity = sat_identity_of(keys, peers->context->settings.boot);
	memcpy(command.body, &peers->beacons.identity, command.size);
	if (sat)
		sat->execute(sat, &command, now_us);
}

void peers_on_time(struct peers *peers, uint64_t now_us)
{
	struct link *link;

	list_for_each(link, &peers->links->all, member) {
		const struct contact *contact = contact_of(peers, link);

		link_on_time(link, now_us);
		gossip_on_time(peers, link, now_us);
		if (now_us >= contact->repair_due_us)
			neighbors_review(peers, link, now_us);
		context_wake_at(peers->context, contact->repair_due_us);
	}
	routes_on_time(peers, now_us);
}

bool peers_await_heads(const struct peers *peers)
{
	const struct link *link;

	list_for_each(link, &peers->links->all, member)
		if (contact_of(peers, link)->awaits_heads && !link->silent)
			return true;
	return false;
}

bool peers_await_repair(const struct peers *peers, const struct link *link)
{
	return contact_of(peers, link)->repairing;
}
