#include "cli/commands.h"
#include "cli/gateway_options.h"
#include "cli/log.h"
#include "io/resolver.h"

/* The kernel's events come in bursts; one look serves a whole burst. */
#define REFRESH_DELAY_US (20 * MILLISECOND_US)

/* Long enough to hear a heartbeat from each neighbor, if they beat as often as this gateway. */
#define TRIAL_US(settings) MIN((settings).beacon_interval_us * 3 / 2 + SECOND_US, 10 * SECOND_US)

struct gateway {
	struct daemon daemon;
	struct gateway_options options;
	struct resolver *resolvers[MAX_UPLINKS];
	struct datapath *datapath; /* NULL with no mesh interface */
	struct netlink *netlink;
};

static struct gateway *gateway_of(struct mesh_driver *driver)
{
	return container_of(driver, struct gateway, daemon.driver);
}

static void refresh_soon(struct gateway *gateway, uint64_t now_us)
{
	if (gateway->datapath)
		gateway->daemon.chore_due_us =
			MIN(gateway->daemon.chore_due_us, now_us + REFRESH_DELAY_US);
}

static struct stream *dial_neighbor(struct mesh_driver *driver, const struct peer_key *to)
{
	struct address address = { .v6 = { .sin6_family = AF_INET6,
		                           .sin6_port = htons(MESH_PORT),
		                           .sin6_scope_id = to->ifindex } };

	memcpy(&address.v6.sin6_addr, to->address, sizeof(to->address));
	return loop_connect(gateway_of(driver)->daemon.loop, &address);
}

static struct stream *dial_uplink(struct mesh_driver *driver, unsigned uplink)
{
	struct gateway *gateway = gateway_of(driver);
	const struct address *address = resolver_next(gateway->resolvers[uplink]);
	const char *error = resolver_take_error(gateway->resolvers[uplink]);

	if (error)
		log_line("origin %s: %s", gateway->options.settings.uplinks[uplink], error);
	refresh_soon(gateway, loop_now_us(gateway->daemon.loop));
	return address ? loop_connect(gateway->daemon.loop, address) : NULL;
}

static void multicast(struct mesh_driver *driver, unsigned interface, struct bytes beacon)
{
	datapath_multicast(gateway_of(driver)->datapath, interface, beacon);
}

/* Tells the mesh what the kernel now says of the interfaces and of the way to each origin. */
static void refresh(struct daemon *daemon, uint64_t now_us)
{
	struct gateway *gateway = container_of(daemon, struct gateway, daemon);

	if (!datapath_refresh(gateway->datapath, gateway->netlink, now_us))
		daemon->chore_due_us = now_us + SECOND_US;
	daemon->host.datapath = datapath_name(gateway->datapath);
	daemon->host.interface_count = gateway->options.interfaces.count;
	for (unsigned i = 0; i < daemon->host.interface_count; i++)
		datapath_describe(gateway->datapath, i, &daemon->host.interfaces[i]);
	for (unsigned i = 0; i < gateway->options.settings.uplink_count; i++) {
		const struct address *address = resolver_current(gateway->resolvers[i]);
		struct next_hop hop;
		bool known = address && netlink_next_hop(gateway->netlink, address, &hop);

		mesh_set_next_hop(daemon->mesh, i, known ? &hop : NULL, now_us);
	}
}

static void on_network_change(void *context, uint64_t now_us)
{
	struct gateway *gateway = context;

	netlink_drain_events(gateway->netlink);
	refresh_soon(gateway, now_us);
}

static bool join_mesh(struct gateway *gateway, struct fault *fault)
{
	const struct gateway_options *options = &gateway->options;
	struct daemon *daemon = &gateway->daemon;
	struct datapath_settings settings = {
		.interfaces = options->interfaces.at,
		.interface_count = options->interfaces.count,
		.best = options->datapath,
		.pin_directory = options->pin_directory,
		.identity = sat_identity_of(&options->settings.keys, options->settings.boot),
		.sat_capacity = options->sat_capacity,
		.log = log_line,
	};

	gateway->netlink = netlink_open(fault);
	gateway->datapath = gateway->netlink ? datapath_open(&settings, fault) : NULL;
	if (!gateway->datapath)
		return false;
	daemon->driver.sat = datapath_sat(gateway->datapath);
	daemon->chore = refresh;
	daemon->chore_due_us = 0;
	return daemon_make_mesh(daemon, &options->settings, fault) &&
	       datapath_start(gateway->datapath, daemon->loop, daemon->mesh, fault) &&
	       (loop_watch(daemon->loop, netlink_events(gateway->netlink), on_network_change,
	                   gateway) ||
	        fail(fault, "out of memory"));
}

static bool start(struct gateway *gateway, struct fault *fault)
{
	const struct gateway_options *options = &gateway->options;
	struct daemon *daemon = &gateway->daemon;

	daemon->driver.dial_neighbor = dial_neighbor;
	daemon->driver.dial_uplink = dial_uplink;
	daemon->driver.multicast = multicast;
	for (unsigned i = 0; i < options->settings.uplink_count; i++) {
		gateway->resolvers[i] = resolver_new(&options->origins[i]);
		if (!gateway->resolvers[i])
			return fail(fault, "out of memory");
	}
	if (options->interfaces.count)
		return join_mesh(gateway, fault);
	if (!options->settings.uplink_count && !daemon->driver.store)
		log_line("warning: with neither --origin nor --mesh, there is nobody to ask for "
		         "data");
	return daemon_make_mesh(daemon, &options->settings, fault);
}

static bool take_position(struct gateway *gateway, struct fault *fault)
{
	const struct gateway_options *options = &gateway->options;
	struct daemon *daemon = &gateway->daemon;

	if (options->has_position)
		mesh_set_position(daemon->mesh, options->position, loop_now_us(daemon->loop));
	if (!options->gpsd_name)
		return true;
	daemon->gpsd = (struct gpsd){ options->gpsd_name, resolver_new(&options->gpsd),
		                      daemon->loop, daemon->mesh };
	return daemon->gpsd.resolver || fail(fault, "out of memory");
}

/* Owes finish() even if it fails. */
static bool prepare(struct gateway *gateway, const struct endpoint *http, struct fault *fault)
{
	gateway->daemon.options = gateway->options.daemon;
	gateway->daemon.hosting = gateway->options.hosting;
	return daemon_open(&gateway->daemon, &gateway->options.settings, http, fault) &&
	       start(gateway, fault);
}

static void finish(struct gateway *gateway)
{
	daemon_close(&gateway->daemon);
	datapath_close(gateway->datapath);
	netlink_close(gateway->netlink);
	for (unsigned i = 0; i < MAX_UPLINKS; i++)
		resolver_free(gateway->resolvers[i]);
}

bool gateway_try(const struct gateway_options *options, struct buffer *status, struct fault *fault)
{
	struct gateway gateway = { .options = *options };
	struct daemon *daemon = &gateway.daemon;
	bool ran;

	gateway.options.hosting = (struct hosting){ 0 };
	gateway.options.pin_directory = NULL;
	gateway.options.daemon.state_directory = NULL;
	gateway.options.settings.disk_bytes = 0;
	ran = prepare(&gateway, NULL, fault);
	if (ran)
		daemon->stop_us = loop_now_us(daemon->loop) + TRIAL_US(options->settings);
	ran = ran && daemon_run(daemon, fault);
	if (ran)
		api_write_status(daemon->api, status, loop_now_us(daemon->loop));
	finish(&gateway);
	return ran;
}

int command_gateway(int argc, char **argv)
{
	struct gateway gateway = { 0 };
	struct fault fault;
	bool served;

	gateway_options_parse(&gateway.options, argc, argv);
	if (gateway.options.daemon.only_checks)
		return daemon_check(&gateway.options.daemon, &gateway.options.hosting);
	served = prepare(&gateway, &gateway.options.http, &fault) &&
	         take_position(&gateway, &fault) && daemon_run(&gateway.daemon, &fault);
	finish(&gateway);
	return served ? EXIT_DONE : log_failure(&fault);
}
