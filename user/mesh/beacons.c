#include "mesh/beacons.h"

#include "mesh/core.h"

/* Multicast runs at about 1 Mbit/s. Beacons may take a tenth of that, with a burst on credit. */
enum {
	PACKET_OVERHEAD_BYTES = 100,
	US_PER_BYTE = 80,
};
#define CREDIT_US (2 * SECOND_US)

const struct mesh_interface *beacons_interface(const struct mesh *mesh, uint32_t ifindex)
{
	for (size_t i = 0; ifindex && i < MAX_INTERFACES; i++)
		if (mesh->beacons.interfaces[i].ifindex == ifindex)
			return &mesh->beacons.interfaces[i];
	return NULL;
}

size_t beacons_write(const struct mesh *mesh, const struct tuples *tuples, uint8_t flags,
                     uint8_t body[BEACON_MAX_BYTES])
{
	uint64_t interval_ds = (mesh->settings.beacon_interval_us + 99999) / 100000;
	uint8_t *at = body + BEACON_HEADER_BYTES;

	le16_store(body + BEACON_AT_MAGIC, BEACON_MAGIC);
	body[BEACON_AT_VERSION] = BEACON_VERSION;
	body[BEACON_AT_FLAGS] = flags;
	body[BEACON_AT_ROUTE_COUNT] = 0;
	body[BEACON_AT_TUPLE_COUNT] = (uint8_t)tuples->count;
	le16_store(body + BEACON_AT_INTERVAL, (uint32_t)MIN(interval_ds, UINT16_MAX));
	le64_store(body + BEACON_AT_BOOT, mesh->settings.boot);
	le64_store(body + BEACON_AT_COUNTER, mesh->beacons.counter);
	le64_store(body + BEACON_AT_DIGEST, mesh->holdings.digest);
	le32_store(body + BEACON_AT_HEADS, mesh->catalog.digest);
	le32_store(body + BEACON_AT_LAYER, tuples->layer);
	for (unsigned i = 0; i < mesh->settings.trusted_count; i++) {
		const struct peer_route *route = &mesh->routes[i];

		if (route->hops == NO_ROUTE)
			continue;
		le32_store(at + ROUTE_AT_ORIGIN, route->origin);
		le32_store(at + ROUTE_AT_HOPS,
		           route->hops | route->writable * ROUTE_WRITABLE | route->via << 8);
		at += ROUTE_BYTES;
		body[BEACON_AT_ROUTE_COUNT]++;
	}
	memcpy(at, tuples->bytes, (size_t)tuples->count * TUPLE_BYTES);
	return (size_t)(at - body) + (size_t)tuples->count * TUPLE_BYTES;
}

static void send_beacon(struct mesh *mesh, uint64_t now_us)
{
	uint64_t interval_us = mesh->settings.beacon_interval_us;
	struct beacons *beacons = &mesh->beacons;
	uint8_t body[BEACON_MAX_BYTES];
	bool samples = beacons->draining || now_us >= beacons->sample_due_us;
	struct tuples tuples = { 0 };
	size_t size;

	beacons->counter++;
	if (samples) {
		holdings_take_changes(&mesh->holdings, beacons->counter, &tuples);
		beacons->sample_due_us = now_us + mesh->settings.sampling_us;
	}
	size = beacons_write(mesh, &tuples, 0, body);
	for (unsigned i = 0; i < MAX_INTERFACES; i++) {
		if (!beacons->interfaces[i].ifindex)
			continue;
		le64_store(body + size,
		           beacon_mac(&beacons->identity, beacons->interfaces[i].address,
		                      BYTES(body, size)));
		mesh->driver->multicast(mesh->driver, i, BYTES(body, size + BEACON_MAC_BYTES));
		mesh->counters.beacons_sent++;
		mesh->counters.beacon_bytes_sent += size + BEACON_MAC_BYTES;
	}
	beacons->paid_until_us =
		MAX(beacons->paid_until_us, now_us) + (size + PACKET_OVERHEAD_BYTES) * US_PER_BYTE;
	/* A little early, and never in step with the neighbors. */
	beacons->heartbeat_due_us =
		now_us + interval_us -
		mix64(mesh->settings.boot + beacons->counter) % (interval_us / 8 + 1);
	beacons->urgent = false;
	beacons->newcomers = 0;
	beacons->draining = samples && holdings_changed(&mesh->holdings);
}

static bool is_due(const struct mesh *mesh, uint64_t now_us)
{
	const struct beacons *beacons = &mesh->beacons;

	if (beacons->urgent || beacons->draining || now_us >= beacons->heartbeat_due_us)
		return true;
	return mesh->settings.beacon_policy == BEACON_ADAPTIVE &&
	       (holdings_changed(&mesh->holdings) ||
	        (beacons->newcomers && 2 * beacons->newcomers >= neighbors_count(mesh)));
}

void beacons_poll(struct mesh *mesh, uint64_t now_us)
{
	if (!mesh->driver->sat)
		return;
	while (is_due(mesh, now_us)) {
		if (mesh->beacons.paid_until_us > now_us + CREDIT_US) {
			mesh_wake_at(mesh, mesh->beacons.paid_until_us - CREDIT_US);
			return;
		}
		send_beacon(mesh, now_us);
	}
	mesh_wake_at(mesh, mesh->beacons.heartbeat_due_us);
}
