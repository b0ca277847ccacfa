#include "peers/beacons.h"

#include "peers/peers_internal.h"

/* Multicast runs at about 1 Mbit/s. Beacons may take a tenth of that, with a burst on credit. */
enum {
	PACKET_OVERHEAD_BYTES = 100,
	US_PER_BYTE = 80,
};
#define CREDIT_US (2 * SECOND_US)

size_t beacons_write(const struct peers *peers, const struct tuples *tuples, uint8_t flags,
                     uint8_t body[BEACON_MAX_BYTES])
{
	uint64_t interval_ds = (peers->context->settings.beacon_interval_us + 99999) / 100000;
	uint8_t *at = body + BEACON_HEADER_BYTES;

	le16_store(body + BEACON_AT_MAGIC, BEACON_MAGIC);
	body[BEACON_AT_VERSION] = BEACON_VERSION;
	body[BEACON_AT_FLAGS] = flags;
	body[BEACON_AT_ROUTE_COUNT] = 0;
	body[BEACON_AT_TUPLE_COUNT] = (uint8_t)tuples->count;
	le16_store(body + BEACON_AT_INTERVAL, (uint32_t)MIN(interval_ds, UINT16_MAX));
	le64_store(body + BEACON_AT_BOOT, peers->context->settings.boot);
	le64_store(body + BEACON_AT_COUNTER, peers->beacons.counter);
	le64_store(body + BEACON_AT_DIGEST, peers->holdings->digest);
	le32_store(body + BEACON_AT_HEADS, peers->catalog->digest);
	le32_store(body + BEACON_AT_LAYER, tuples->layer);
	for (unsigned i = 0; i < peers->context->settings.trusted_count; i++) {
		const struct peer_route *route = &peers->routes[i];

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

static void send_beacon(struct peers *peers, uint64_t now_us)
{
	uint64_t interval_us = peers->context->settings.beacon_interval_us;
	struct beacons *beacons = &peers->beacons;
	uint8_t body[BEACON_MAX_BYTES];
	bool samples = beacons->draining || now_us >= beacons->sample_due_us;
	struct tuples tuples = { 0 };
	size_t size;

	beacons->counter++;
	if (samples) {
		holdings_take_changes(peers->holdings, beacons->counter, &tuples);
		beacons->sample_due_us = now_us + peers->context->settings.sampling_us;
	}
	size = beacons_write(peers, &tuples, 0, body);
	for (unsigned i = 0; i < MAX_INTERFACES; i++) {
		if (!peers->context->interfaces[i].ifindex)
			continue;
		le64_store(body + size,
		           beacon_mac(&beacons->identity, peers->context->interfaces[i].address,
		                      BYTES(body, size)));
		peers->context->driver->multicast(peers->context->driver, i,
		                                  BYTES(body, size + BEACON_MAC_BYTES));
		peers->context->counters.beacons_sent++;
		peers->context->counters.beacon_bytes_sent += size + BEACON_MAC_BYTES;
	}
	beacons->paid_until_us =
		MAX(beacons->paid_until_us, now_us) + (size + PACKET_OVERHEAD_BYTES) * US_PER_BYTE;
	/* Jitter: up to an eighth early, so that neighbors do not send in step. */
	beacons->heartbeat_due_us =
		now_us + interval_us -
		mix64(peers->context->settings.boot + beacons->counter) % (interval_us / 8 + 1);
	beacons->urgent = false;
	beacons->newcomers = 0;
	beacons->draining = samples && holdings_changed(peers->holdings);
}

static bool is_due(const struct peers *peers, uint64_t now_us)
{
	const struct beacons *beacons = &peers->beacons;

	if (beacons->urgent || beacons->draining || now_us >= beacons->heartbeat_due_us)
		return true;
	return peers->context->settings.beacon_policy == BEACON_ADAPTIVE &&
	       (holdings_changed(peers->holdings) ||
	        (beacons->newcomers && 2 * beacons->newcomers >= neighbors_count(peers)));
}

void beacons_poll(struct peers *peers, uint64_t now_us)
{
	if (!peers->context->driver->sat)
		return;
	while (is_due(peers, now_us)) {
		if (peers->beacons.paid_until_us > now_us + CREDIT_US) {
			context_wake_at(peers->context, peers->beacons.paid_until_us - CREDIT_US);
			return;
		}
		send_beacon(peers, now_us);
	}
	context_wake_at(peers->context, peers->beacons.heartbeat_due_us);
}
