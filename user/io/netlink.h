/* Asks the kernel about interfaces and routes. */
#pragma once

#include "io/address.h"
#include "mesh/mesh.h"

struct netlink;

/* NULL on failure. */
struct netlink *netlink_open(struct fault *fault);
void netlink_close(struct netlink *netlink);

/* Readable when an interface, an address, a route or a neighbor entry has changed. */
int netlink_events(const struct netlink *netlink);
void netlink_drain_events(struct netlink *netlink);

enum interface_state {
	INTERFACE_UNKNOWN,
	INTERFACE_ABSENT,
	INTERFACE_DOWN,
	INTERFACE_UNADDRESSED, /* it has no IPv6 link-local address that it may use yet */
	INTERFACE_READY,
};

/* Fills in the rest of `interface` from its name, as far as its state allows. */
enum interface_state netlink_interface(struct netlink *netlink, struct mesh_interface *interface);

/* False if there is no route, or the next hop's hardware address is not known. */
bool netlink_next_hop(struct netlink *netlink, const struct address *to, struct next_hop *hop);
