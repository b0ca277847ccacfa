#include "io/datapath.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/xdp.h"
#include "sat/sat_memory.h"

enum {
	DATAGRAMS_A_TURN = 64
};

struct port {
	struct mesh_interface interface; /* ifindex 0: it does not exist */
	enum interface_state state;
	enum datapath_mode mode;
	int link;
	struct fault trouble; /* why XDP is not on it */
};

struct datapath {
	struct datapath_settings settings;
	struct port ports[MAX_INTERFACES];
	struct xdp *xdp;      /* NULL if the SAT is in memory */
	struct fault trouble; /* why, unless that was asked for */
	struct sat *sat;
	struct in6_addr group;
	int socket;
	struct loop *loop;
	struct mesh *mesh;
};

static const char *const mode_names[] = { "xdp-native", "xdp-generic", "socket", "none" };

static bool open_socket(struct datapath *datapath, struct fault *fault)
{
	struct sockaddr_in6 any = { .sin6_family = AF_INET6, .sin6_port = htons(MESH_PORT) };
	int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	datapath->socket = fd;
	if (fd < 0)
		return fail(fault,
		            "cannot open an IPv6 socket: %s; beacons need IPv6 in the kernel",
		            strerror(errno));
	inet_pton(AF_INET6, BEACON_GROUP, &datapath->group);
	setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){ 1 }, sizeof(int));
	setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, &(int){ 0 }, sizeof(int));
	return !address_bind(fd, (struct sockaddr *)&any, sizeof(any)) ||
	       fail(fault,
	            "cannot use UDP port %d: %s; one gateway can serve several --mesh interfaces",
	            MESH_PORT, strerror(errno));
}

static bool open_sat(struct datapath *datapath, struct fault *fault)
{
	const struct datapath_settings *settings = &datapath->settings;
	struct fault warning;

	if (settings->best != DATAPATH_SOCKET) {
		datapath->xdp =
			xdp_load(&settings->identity, settings->sat_capacity, &datapath->trouble);
		if (!datapath->xdp)
			settings->log("warning: beacons will come by socket: %s",
			              datapath->trouble.text);
	}
	if (datapath->xdp && settings->pin_directory &&
	    !xdp_pin(datapath->xdp, settings->pin_directory, &warning))
		settings->log("warning: the maps are not pinned: %s (--pin-dir)", warning.text);
	datapath->sat = datapath->xdp ? xdp_sat(datapath->xdp)
	                              : sat_memory_new(&settings->identity, settings->sat_capacity);
	return datapath->sat || fail(fault, "out of memory");
}

struct datapath *datapath_open(const struct datapath_settings *settings, struct fault *fault)
{
	struct datapath *datapath = calloc(1, sizeof(*datapath));

	if (!datapath) {
		fault_set(fault, "out of memory");
		return NULL;
	}
	datapath->settings = *settings;
	for (unsigned i = 0; i < settings->interface_count; i++) {
		struct port *port = &datapath->ports[i];

		*port = (struct port){ .mode = DATAPATH_NONE, .link = -1 };
		snprintf(port->interface.name, sizeof(port->interface.name), "%s",
		         settings->interfaces[i]);
	}
	if (open_socket(datapath, fault) && open_sat(datapath, fault))
		return datapath;
	datapath_close(datapath);
	return NULL;
}

static void set_membership(struct datapath *datapath, const struct port *port, int option)
{
	struct ipv6_mreq request = { datapath->group, port->interface.ifindex };

	setsockopt(datapath->socket, IPPROTO_IPV6, option, &request, sizeof(request));
}

static void detach(struct datapath *datapath, struct port *port)
{
	if (port->interface.ifindex)
		set_membership(datapath, port, IPV6_LEAVE_GROUP);
	if (port->link >= 0)
		close(port->link);
	port->link = -1;
	port->mode = DATAPATH_NONE;
}

void datapath_close(struct datapath *datapath)
{
	if (!datapath)
		return;
	for (unsigned i = 0; i < datapath->settings.interface_count; i++)
		detach(datapath, &datapath->ports[i]);
	if (datapath->socket >= 0)
		close(datapath->socket);
	if (datapath->xdp)
		xdp_free(datapath->xdp);
	else
		sat_memory_free(datapath->sat);
	free(datapath);
}

struct sat *datapath_sat(const struct datapath *datapath)
{
	return datapath->sat;
}

static void attach(struct datapath *datapath, struct port *port)
{
	const char *name = port->interface.name;

	port->mode = datapath->xdp ? datapath->settings.best : DATAPATH_SOCKET;
	for (; port->mode != DATAPATH_SOCKET; port->mode++) {
		port->link = xdp_attach(datapath->xdp, port->interface.ifindex,
		                        port->mode == DATAPATH_NATIVE);
		if (port->link >= 0)
			break;
	}
	port->trouble = datapath->trouble;
	if (!datapath->xdp || port->link >= 0) {
		datapath->settings.log("%s: beacons come by %s", name, mode_names[port->mode]);
		return;
	}
	fault_set(&port->trouble, "cannot attach XDP: %s",
	          port->link == -EBUSY || port->link == -EEXIST
	                  ? "another XDP program is on it ('bpftool net' names it)"
	                  : strerror(-port->link));
	datapath->settings.log("warning: %s: beacons will come by socket: %s", name,
	                       port->trouble.text);
}

static void report_state(const struct datapath *datapath, const struct port *port)
{
	static const char *const reasons[] = {
		[INTERFACE_ABSENT] = "no such interface (--mesh)",
		[INTERFACE_DOWN] = "it is down",
		[INTERFACE_UNADDRESSED] =
			"it has no IPv6 link-local address yet (if that lasts, check "
			"its carrier and the sysctl disable_ipv6)",
	};

	if (port->state == INTERFACE_READY)
		datapath->settings.log("%s: sending beacons", port->interface.name);
	else
		datapath->settings.log("%s%s: %s; waiting for it",
		                       port->state == INTERFACE_UNADDRESSED ? "" : "warning: ",
		                       port->interface.name, reasons[port->state]);
}

static bool refresh_port(struct datapath *datapath, struct netlink *netlink, unsigned index,
                         uint64_t now_us)
{
	struct port *port = &datapath->ports[index];
	struct mesh_interface found = { 0 };
	enum interface_state state;
	bool replaced;

	memcpy(found.name, port->interface.name, sizeof(found.name));
	state = netlink_interface(netlink, &found);
	if (state == INTERFACE_UNKNOWN)
		return false;
	replaced = found.ifindex != port->interface.ifindex;
	if (replaced)
		detach(datapath, port);
	port->interface = found;
	if (replaced && found.ifindex)
		attach(datapath, port);
	/* Without it, the radio and a snooping bridge would filter the beacons out. */
	if (state == INTERFACE_READY)
		set_membership(datapath, port, IPV6_JOIN_GROUP);
	if (state != port->state) {
		port->state = state;
		report_state(datapath, port);
	}
	mesh_set_interface(datapath->mesh, index, state == INTERFACE_READY ? &found : NULL, now_us);
	return true;
}

bool datapath_refresh(struct datapath *datapath, struct netlink *netlink, uint64_t now_us)
{
	bool known = true;

	for (unsigned i = 0; i < datapath->settings.interface_count; i++)
		known &= refresh_port(datapath, netlink, i, now_us);
	return known;
}

/* False unless the address is link-local, on a mesh interface. */
static bool peer_of(const struct datapath *datapath, const struct sockaddr_in6 *from,
                    struct peer_key *peer)
{
	peer->ifindex = from->sin6_scope_id;
	memcpy(peer->address, &from->sin6_addr, sizeof(peer->address));
	for (unsigned i = 0; peer->ifindex && i < datapath->settings.interface_count; i++)
		if (datapath->ports[i].interface.ifindex == peer->ifindex)
			return from->sin6_family == AF_INET6 &&
			       IN6_IS_ADDR_LINKLOCAL(&from->sin6_addr);
	return false;
}

static void pass_news(void *context, const struct sat_news *news)
{
	struct datapath *datapath = context;

	mesh_on_news(datapath->mesh, news, loop_now_us(datapath->loop));
}

static void on_ring_buffer(void *context, uint64_t now_us)
{
	struct datapath *datapath = context;

	xdp_take_news(datapath->xdp, pass_news, datapath);
}

static void on_datagrams(void *context, uint64_t now_us)
{
	struct sat_command command = { .operation = SAT_DATAGRAM };
	struct datapath *datapath = context;
	struct sat_news news;

	for (unsigned i = 0; i < DATAGRAMS_A_TURN; i++) {
		struct sockaddr_in6 from = { 0 };
		ssize_t size =
			recvfrom(datapath->socket, command.body, sizeof(command.body), MSG_TRUNC,
		                 (struct sockaddr *)&from, &(socklen_t){ sizeof(from) });

		if (size < 0)
			return;
		if (!peer_of(datapath, &from, &command.from))
			continue;
		command.size = (uint32_t)size;
		datapath->sat->execute(datapath->sat, &command, now_us);
		while (!datapath->xdp && sat_memory_news(datapath->sat, &news))
			pass_news(datapath, &news);
	}
}

static void on_neighbor(void *context, struct stream *stream, int fd, uint64_t now_us)
{
	struct datapath *datapath = context;
	struct sockaddr_in6 from = { 0 };
	struct peer_key peer;
	bool is_neighbor =
		!getpeername(fd, (struct sockaddr *)&from, &(socklen_t){ sizeof(from) }) &&
		peer_of(datapath, &from, &peer);

	mesh_accept(datapath->mesh, stream, is_neighbor ? &peer : NULL, now_us);
}

bool datapath_start(struct datapath *datapath, struct loop *loop, struct mesh *mesh,
                    struct fault *fault)
{
	struct endpoint endpoint;
	int listener;

	datapath->loop = loop;
	datapath->mesh = mesh;
	endpoint_parse(&endpoint, "[::]", MESH_PORT);
	listener = address_listen(&endpoint, "--mesh", fault);
	if (listener < 0)
		return false;
	return (loop_listen(loop, listener, on_neighbor, datapath) &&
	        loop_watch(loop, datapath->socket, on_datagrams, datapath) &&
	        (!datapath->xdp ||
	         loop_watch(loop, xdp_news_fd(datapath->xdp), on_ring_buffer, datapath))) ||
	       fail(fault, "out of memory");
}

/* A beacon that cannot be sent is like one that is lost on the air. */
void datapath_multicast(struct datapath *datapath, unsigned interface, struct bytes beacon)
{
	const struct mesh_interface *from = &datapath->ports[interface].interface;
	struct sockaddr_in6 to = { .sin6_family = AF_INET6,
		                   .sin6_port = htons(MESH_PORT),
		                   .sin6_addr = datapath->group,
		                   .sin6_scope_id = from->ifindex };
	struct in6_pktinfo source = { 0 };
	union {
		struct cmsghdr header;
		uint8_t space[CMSG_SPACE(sizeof(struct in6_pktinfo))];
	} control = { .space = { 0 } };
	struct msghdr message = { .msg_name = &to,
		                  .msg_namelen = sizeof(to),
		                  .msg_iov = &(struct iovec){ (void *)beacon.data, beacon.size },
		                  .msg_iovlen = 1,
		                  .msg_control = &control,
		                  .msg_controllen = sizeof(control) };

	control.header.cmsg_len = CMSG_LEN(sizeof(source));
	control.header.cmsg_level = IPPROTO_IPV6;
	control.header.cmsg_type = IPV6_PKTINFO;
	memcpy(&source.ipi6_addr, from->address, sizeof(from->address));
	memcpy(CMSG_DATA(&control.header), &source, sizeof(source));
	sendmsg(datapath->socket, &message, 0);
}

void datapath_describe(const struct datapath *datapath, unsigned index,
                       struct interface_report *report)
{
	static const char *const states[] = { "unknown", "absent", "down", "unaddressed", "ready" };
	const struct port *port = &datapath->ports[index];

	*report = (struct interface_report){ port->interface.name, states[port->state],
		                             mode_names[port->mode], port->trouble.text };
}

const char *datapath_name(const struct datapath *datapath)
{
	enum datapath_mode worst = DATAPATH_NONE;

	for (unsigned i = 0; i < datapath->settings.interface_count; i++) {
		enum datapath_mode mode = datapath->ports[i].mode;

		if (mode != DATAPATH_NONE && (worst == DATAPATH_NONE || mode > worst))
			worst = mode;
	}
	return mode_names[worst];
}
