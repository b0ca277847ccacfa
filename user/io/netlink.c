#include "io/netlink.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdlib.h>

enum {
	MESSAGE_BYTES = 32 * KIB
};

struct netlink {
	struct mnl_socket *requests, *events;
	uint32_t sequence;
	uint32_t message[MESSAGE_BYTES / sizeof(uint32_t)];
};

struct netlink *netlink_open(struct fault *fault)
{
	struct netlink *netlink = calloc(1, sizeof(*netlink));

	if (netlink) {
		netlink->requests = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
		netlink->events = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
	}
	if (netlink && netlink->requests && netlink->events &&
	    !mnl_socket_bind(netlink->requests, 0, MNL_SOCKET_AUTOPID) &&
	    !mnl_socket_bind(netlink->events,
	                     RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE |
	                             RTMGRP_IPV6_ROUTE,
	                     MNL_SOCKET_AUTOPID))
		return netlink;
	fault_set(fault, "cannot open a netlink socket: %s; --mesh needs AF_NETLINK",
	          strerror(errno));
	netlink_close(netlink);
	return NULL;
}

void netlink_close(struct netlink *netlink)
{
	if (netlink && netlink->requests)
		mnl_socket_close(netlink->requests);
	if (netlink && netlink->events)
		mnl_socket_close(netlink->events);
	free(netlink);
}

int netlink_events(const struct netlink *netlink)
{
	return mnl_socket_get_fd(netlink->events);
}

void netlink_drain_events(struct netlink *netlink)
{
	for (unsigned left = 256; left; left--)
		if (recv(netlink_events(netlink), netlink->message, MESSAGE_BYTES, 0) < 0)
			return;
}

/* Starts a request, and returns its header of `size` bytes. */
static void *begin(struct netlink *netlink, uint16_t type, uint16_t flags, size_t size)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(netlink->message);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	message->nlmsg_seq = ++netlink->sequence;
	return mnl_nlmsg_put_extra_header(message, size);
}

static void add(struct netlink *netlink, uint16_t type, struct bytes value)
{
	mnl_attr_put((struct nlmsghdr *)netlink->message, type, value.size, value.data);
}

/* Sends the request, and passes each reply to `take`. False on an error. */
static bool exchange(struct netlink *netlink, mnl_cb_t take, void *context)
{
	const struct nlmsghdr *request = (struct nlmsghdr *)netlink->message;
	int state = MNL_CB_OK;

	if (mnl_socket_sendto(netlink->requests, request, request->nlmsg_len) < 0)
		return false;
	while (state == MNL_CB_OK) {
		ssize_t size =
			mnl_socket_recvfrom(netlink->requests, netlink->message, MESSAGE_BYTES);

		if (size <= 0)
			return false;
		/* What is left of a dump that was interrupted is skipped. */
		if (request->nlmsg_seq == netlink->sequence)
			state = mnl_cb_run(netlink->message, (size_t)size, 0, 0, take, context);
	}
	return state == MNL_CB_STOP;
}

/* Empty if the message lacks it. */
static struct bytes attribute(const struct nlmsghdr *message, size_t header_size, uint16_t type)
{
	const uint8_t *end = mnl_nlmsg_get_payload_tail(message);

	for (const struct nlattr *at = mnl_nlmsg_get_payload_offset(message, header_size);
	     mnl_attr_ok(at, (int)(end - (const uint8_t *)at)); at = mnl_attr_next(at))
		if (mnl_attr_get_type(at) == type)
			return BYTES(mnl_attr_get_payload(at), mnl_attr_get_payload_len(at));
	return LITERAL("");
}

static bool copy_exactly(void *out, size_t size, struct bytes value)
{
	if (value.size == size)
		memcpy(out, value.data, size);
	return value.size == size;
}

struct inquiry {
	struct mesh_interface *interface;
	enum interface_state state;
};

static int take_link(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct inquiry *inquiry = context;

	inquiry->interface->ifindex = (uint32_t)link->ifi_index;
	copy_exactly(inquiry->interface->hardware, HARDWARE_ADDRESS_BYTES,
	             attribute(message, sizeof(*link), IFLA_ADDRESS));
	inquiry->state = link->ifi_flags & IFF_UP ? INTERFACE_UNADDRESSED : INTERFACE_DOWN;
	return MNL_CB_OK;
}

/* Of several, the last is the oldest, and so the least likely to change. */
static int take_address(const struct nlmsghdr *message, void *context)
{
	const struct ifaddrmsg *header = mnl_nlmsg_get_payload(message);
	struct bytes address = attribute(message, sizeof(*header), IFA_ADDRESS);
	struct inquiry *inquiry = context;

	if (header->ifa_index == inquiry->interface->ifindex &&
	    header->ifa_scope == RT_SCOPE_LINK &&
	    !(header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)) &&
	    copy_exactly(inquiry->interface->address, sizeof(inquiry->interface->address), address))
		inquiry->state = INTERFACE_READY;
	return MNL_CB_OK;
}

enum interface_state netlink_interface(struct netlink *netlink, struct mesh_interface *interface)
{
	struct inquiry inquiry = { interface, INTERFACE_UNKNOWN };
	struct ifaddrmsg *addresses;

	begin(netlink, RTM_GETLINK, NLM_F_ACK, sizeof(struct ifinfomsg));
	add(netlink, IFLA_IFNAME, BYTES(interface->name, strlen(interface->name) + 1));
	if (!exchange(netlink, take_link, &inquiry))
		return errno == ENODEV ? INTERFACE_ABSENT : INTERFACE_UNKNOWN;
	if (inquiry.state != INTERFACE_UNADDRESSED)
		return inquiry.state;
	addresses = begin(netlink, RTM_GETADDR, NLM_F_DUMP, sizeof(*addresses));
	addresses->ifa_family = AF_INET6;
	return exchange(netlink, take_address, &inquiry) ? inquiry.state : INTERFACE_UNKNOWN;
}

struct way {
	struct next_hop *hop;
	uint8_t gateway[16];
	size_t gateway_size;
	bool resolved;
};

static int take_route(const struct nlmsghdr *message, void *context)
{
	struct bytes gateway = attribute(message, sizeof(struct rtmsg), RTA_GATEWAY);
	struct bytes via = attribute(message, sizeof(struct rtmsg), RTA_VIA);
	struct way *way = context;

	/* An IPv4 route may have an IPv6 next hop, as babeld's do. */
	if (via.size > sizeof(struct rtvia))
		gateway = BYTES(via.data + sizeof(struct rtvia), via.size - sizeof(struct rtvia));
	if (gateway.size == 4 || gateway.size == 16) {
		way->gateway_size = gateway.size;
		memcpy(way->gateway, gateway.data, gateway.size);
	}
	copy_exactly(&way->hop->ifindex, sizeof(way->hop->ifindex),
	             attribute(message, sizeof(struct rtmsg), RTA_OIF));
	return MNL_CB_OK;
}

static int take_neighbor(const struct nlmsghdr *message, void *context)
{
	struct way *way = context;

	way->resolved = copy_exactly(way->hop->hardware, HARDWARE_ADDRESS_BYTES,
	                             attribute(message, sizeof(struct ndmsg), NDA_LLADDR));
	return MNL_CB_OK;
}

bool netlink_next_hop(struct netlink *netlink, const struct address *to, struct next_hop *hop)
{
	bool v4 = to->any.sa_family == AF_INET;
	struct bytes target = v4 ? BYTES(&to->v4.sin_addr, 4) : BYTES(&to->v6.sin6_addr, 16);
	struct rtmsg *route = begin(netlink, RTM_GETROUTE, NLM_F_ACK, sizeof(*route));
	struct way way = { .hop = hop, .gateway_size = target.size };
	struct ndmsg *neighbor;

	*hop = (struct next_hop){ 0 };
	memcpy(way.gateway, target.data, target.size);
	route->rtm_family = (uint8_t)to->any.sa_family;
	route->rtm_dst_len = (uint8_t)(8 * target.size);
	add(netlink, RTA_DST, target);
	if (!exchange(netlink, take_route, &way) || !hop->ifindex)
		return false;
	neighbor = begin(netlink, RTM_GETNEIGH, NLM_F_ACK, sizeof(*neighbor));
	neighbor->ndm_family = way.gateway_size == 4 ? AF_INET : AF_INET6;
	neighbor->ndm_ifindex = (int)hop->ifindex;
	add(netlink, NDA_DST, BYTES(way.gateway, way.gateway_size));
	return exchange(netlink, take_neighbor, &way) && way.resolved;
}
