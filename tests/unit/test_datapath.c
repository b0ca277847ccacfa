/* The same beacons through the real XDP program and through the socket path's SAT in memory. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <unistd.h>

#include "context/keys.h"
#include "io/xdp.h"
#include "sat/holdings.h"
#include "sat/sat_memory.h"
#include "support.h"

enum {
	SENDERS = MAX_NEIGHBORS,
	NODES = 200,
	LAYER = 77,
	LOOPBACK = 1, /* where a test run's packets seem to come from */
	HEADERS_BYTES = 14 + 40 + 8,
};

#define WHOLE (UINT64_C(1) << 32)

struct sender {
	struct peer_key key;
	struct holdings holdings;
	uint64_t counter;
	uint64_t holds[NODES]; /* the model: 0, or 1 plus the mask of children; or WHOLE */
};

struct rig {
	struct sat_identity identity;
	struct xdp *xdp;
	struct sat *sats[2];
	struct sender senders[SENDERS];
	struct sender *repairing;
};

struct datagram {
	uint8_t bytes[BEACON_MAX_BYTES + 8];
	size_t size;
};

static struct datagram write_beacon(const struct sender *sender, const struct tuples *tuples,
                                    uint8_t flags)
{
	struct datagram beacon = { { 'C', 'b', 1, flags, 0, (uint8_t)tuples->count },
		                   40 + 13 * (size_t)tuples->count };

	le64_store(beacon.bytes + 8, 1000 + sender->key.address[15]);
	le64_store(beacon.bytes + 16, sender->counter);
	le64_store(beacon.bytes + 24, sender->holdings.digest);
	le32_store(beacon.bytes + 36, tuples->layer);
	memcpy(beacon.bytes + 40, tuples->bytes, beacon.size - 40);
	return beacon;
}

static struct datagram sealed(const struct rig *rig, const struct sender *sender,
                              struct datagram beacon)
{
	le64_store(beacon.bytes + beacon.size, beacon_mac(&rig->identity, sender->key.address,
	                                                  BYTES(beacon.bytes, beacon.size)));
	beacon.size += BEACON_MAC_BYTES;
	return beacon;
}

static struct datagram next_beacon(const struct rig *rig, struct sender *sender)
{
	struct tuples tuples;

	holdings_take_changes(&sender->holdings, ++sender->counter, &tuples);
	return sealed(rig, sender, write_beacon(sender, &tuples, 0));
}

static void command(struct sat *sat, enum sat_operation operation, uint32_t argument,
                    const struct sender *sender, struct datagram body)
{
	struct sat_command made = { operation, argument, (uint32_t)body.size, sender->key };

	memcpy(made.body, body.bytes, MIN(body.size, sizeof(made.body)));
	assert_true(sat->execute(sat, &made, 1) == SAT_DONE || operation == SAT_DATAGRAM);
}

static void command_both(struct rig *rig, enum sat_operation operation, uint32_t argument,
                         const struct sender *sender, struct datagram body)
{
	command(rig->sats[0], operation, argument, sender, body);
	command(rig->sats[1], operation, argument, sender, body);
}

static size_t frame(uint8_t *packet, const struct sender *sender, const struct datagram *payload)
{
	static const uint8_t headers[HEADERS_BYTES] = {
		[12] = 0x86,     0xdd, 0x60, [20] = 17, [38] = 0xff, 2, [56] = MESH_PORT >> 8,
		MESH_PORT & 0xff
	};

	memcpy(packet, headers, sizeof(headers));
	memcpy(packet + 22, sender->key.address, 16);
	packet[18] = packet[58] = (uint8_t)((payload->size + 8) >> 8);
	packet[19] = packet[59] = (uint8_t)(payload->size + 8);
	memcpy(packet + HEADERS_BYTES, payload->bytes, payload->size);
	return HEADERS_BYTES + payload->size;
}

static unsigned run_xdp(const struct rig *rig, const uint8_t *packet, size_t size)
{
	uint8_t after[2048];
	struct bpf_test_run_opts run = { .sz = sizeof(run),
		                         .data_in = packet,
		                         .data_size_in = (uint32_t)size,
		                         .data_out = after,
		                         .data_size_out = sizeof(after) };

	assert_return_code(bpf_prog_test_run_opts(xdp_program(rig->xdp), &run), 0);
	assert_int_equal(run.data_size_out, size);
	assert_memory_equal(after, packet, size);
	return run.retval;
}

static void hear(struct rig *rig, const struct sender *sender, struct datagram beacon)
{
	uint8_t packet[2048];

	assert_int_equal(run_xdp(rig, packet, frame(packet, sender, &beacon)), XDP_DROP);
	command(rig->sats[1], SAT_DATAGRAM, 0, sender, beacon);
}

static void take_repair(void *context, const struct tuples *tuples, uint8_t flags)
{
	struct rig *rig = context;

	command_both(rig, SAT_REPAIR, 0, rig->repairing,
	             write_beacon(rig->repairing, tuples, flags));
}

static struct peer peer_of(const struct rig *rig, const struct sender *sender)
{
	struct peer kernel, memory;

	assert_true(rig->sats[0]->peer(rig->sats[0], &sender->key, &kernel));
	assert_true(rig->sats[1]->peer(rig->sats[1], &sender->key, &memory));
	assert_memory_equal(&kernel, &memory, offsetof(struct peer, heard_ns));
	return kernel;
}

static void repair_if_needed(struct rig *rig, struct sender *sender)
{
	struct peer peer = peer_of(rig, sender);

	rig->repairing = sender;
	if (peer.digest != peer.claimed)
		holdings_repair(&sender->holdings, peer.synced, take_repair, rig);
}

static void set_holding(struct sender *sender, uint32_t node, uint64_t value)
{
	struct holding holding = { node / 8, node % 8, (uint32_t)(value - 1), value == WHOLE };

	if (node < NODES)
		sender->holds[node] = value;
	holdings_set(&sender->holdings, (struct node_key){ LAYER, node }, value ? &holding : NULL);
}

static void assert_both_match_the_model(struct rig *rig)
{
	struct sat_stats counts[2] = { *rig->sats[0]->stats, *rig->sats[1]->stats };
	uint32_t subtrees[SENDERS] = { 0 };

	for (uint32_t at = 0; at < 2 * NODES; at++) {
		struct sat *sat = rig->sats[at % 2];
		struct sat_record record = { 0 };

		sat->record(sat, (struct node_key){ LAYER, at / 2 }, &record);
		for (unsigned slot = 0; slot < SENDERS; slot++) {
			uint64_t value = rig->senders[slot].holds[at / 2];

			assert_int_equal((record.signature >> slot & 1) +
			                         (uint64_t)record.held[slot],
			                 value);
			assert_int_equal(record.whole >> slot & 1, value == WHOLE);
			subtrees[slot] += at % 2 && value == WHOLE;
		}
	}
	assert_memory_equal(counts[0].subtrees, subtrees, sizeof(subtrees));
	/* Only the kernel's side has a clock. */
	counts[0].forged_ns = counts[1].forged_ns;
	counts[0].wakeups = counts[1].wakeups;
	assert_memory_equal(&counts[0], &counts[1], sizeof(counts[0]));
}

static int rig_start(void **state)
{
	struct rig *rig = calloc(1, sizeof(*rig));
	struct fault fault;

	*state = rig;
	rig->identity = sat_identity_of(&(struct keyring){ { { 1, 2, 3 } }, { { 4 } } }, 5);
	if (geteuid() && !getenv("CI"))
		return 0;
	rig->xdp = xdp_load(&rig->identity, SAT_MAX_RECORDS, &fault);
	if (!rig->xdp)
		fail_msg("%s", fault.text);
	rig->sats[0] = xdp_sat(rig->xdp);
	rig->sats[1] = sat_memory_new(&rig->identity, SAT_MAX_RECORDS);
	for (unsigned slot = 0; slot < SENDERS; slot++) {
		struct sender *sender = &rig->senders[slot];

		sender->key = (struct peer_key){ LOOPBACK, { 0xfe, 0x80, [15] = (uint8_t)slot } };
		holdings_init(&sender->holdings, rig->sats[1]);
		command_both(rig, SAT_ADMIT, slot, sender,
		             write_beacon(sender, &(struct tuples){ 0 }, 0));
	}
	return 0;
}

static int rig_end(void **state)
{
	struct rig *rig = *state;

	for (unsigned slot = 0; slot < SENDERS; slot++)
		holdings_free(&rig->senders[slot].holdings);
	sat_memory_free(rig->sats[1]);
	xdp_free(rig->xdp);
	free(rig);
	return 0;
}

/* Loading BPF takes root. */
static struct rig *rig_or_skip(void **state)
{
	struct rig *rig = *state;

	if (!rig->xdp)
		skip();
	return rig;
}

static void churn(struct rig *rig, unsigned beacons, unsigned lost_in_100)
{
	uint64_t seed = lost_in_100;

	while (beacons--) {
		struct sender *sender = &rig->senders[draw(&seed, SENDERS)];
		struct datagram beacon;

		for (uint64_t left = draw(&seed, BEACON_MAX_TUPLES); left; left--) {
			uint64_t values[] = { 0, WHOLE, 1 + draw(&seed, UINT32_MAX) };
			uint32_t node = 1 + (uint32_t)draw(&seed, NODES - 1);

			set_holding(sender, node, values[draw(&seed, ARRAY_SIZE(values))]);
		}
		beacon = next_beacon(rig, sender);
		if (draw(&seed, 100) >= lost_in_100)
			hear(rig, sender, beacon);
		if (!draw(&seed, 3))
			repair_if_needed(rig, sender);
	}
}

static void both_paths_leave_the_same_sat_and_wake_nobody(void **state)
{
	struct rig *rig = rig_or_skip(state);

	churn(rig, 600, 0);
	assert_both_match_the_model(rig);
	assert_int_equal(rig->sats[0]->stats->accepted, 600);
	assert_int_equal(rig->sats[0]->stats->wakeups, 0);
}

static void with_a_fifth_lost_repairs_restore_the_sat(void **state)
{
	struct rig *rig = rig_or_skip(state);

	churn(rig, 600, 20);
	for (struct sender *sender = rig->senders; sender < rig->senders + SENDERS; sender++) {
		hear(rig, sender, next_beacon(rig, sender));
		repair_if_needed(rig, sender);
	}
	assert_true(rig->sats[0]->stats->mismatched);
	assert_both_match_the_model(rig);
}

static void a_repair_costs_what_was_lost(void **state)
{
	struct rig *rig = rig_or_skip(state);
	struct sender *sender = rig->senders;
	uint64_t tuples;

	churn(rig, 300, 0);
	set_holding(sender, 9, 12345);
	next_beacon(rig, sender);
	hear(rig, sender, next_beacon(rig, sender));
	tuples = rig->sats[0]->stats->tuples;
	repair_if_needed(rig, sender);
	assert_int_equal(rig->sats[0]->stats->tuples, tuples + 1);
	assert_both_match_the_model(rig);
}

static void bad_beacons_change_nothing_and_are_counted(void **state)
{
	struct rig *rig = rig_or_skip(state);
	const struct sat_stats *stats = rig->sats[0]->stats;
	struct sender *sender = rig->senders, stranger = *sender;
	struct datagram old, lie, damaged;

	set_holding(sender, 9, 1);
	hear(rig, sender, old = next_beacon(rig, sender));
	set_holding(sender, 9, 2);
	hear(rig, sender, next_beacon(rig, sender));
	set_holding(sender, 9, 3);
	lie = next_beacon(rig, sender);
	sender->holds[9] = 2;
	for (damaged = lie; damaged.size--;)
		hear(rig, sender, damaged);
	assert_int_equal(stats->malformed, lie.size);
	for (size_t bit = 0; bit < 8 * lie.size; bit++) {
		damaged = lie;
		damaged.bytes[bit / 8] ^= (uint8_t)BIT(bit % 8);
		hear(rig, sender, damaged);
	}
	hear(rig, sender + 1, lie);
	assert_int_equal(stats->malformed + stats->forged, 9 * lie.size + 1);
	hear(rig, sender, old);
	assert_int_equal(stats->replayed, 1);
	/* Authentic, but of a boot or from an address that no link has vouched for. */
	lie.size -= BEACON_MAC_BYTES;
	stranger.key.address[8] = 1;
	hear(rig, &stranger, sealed(rig, &stranger, lie));
	lie.bytes[BEACON_AT_BOOT + 7] = 1;
	hear(rig, sender, sealed(rig, sender, lie));
	assert_int_equal(stats->unconfirmed, 2);
	assert_int_equal(stats->accepted, 2);
	assert_both_match_the_model(rig);
}

static void options_are_skipped_if_flagged_and_authentic(void **state)
{
	static const uint8_t option[] = { 77, 3, 'n', 'e', 'w' };
	struct rig *rig = rig_or_skip(state);
	struct sender *sender = rig->senders;
	struct datagram beacon, altered;

	set_holding(sender, 9, 5);
	beacon = next_beacon(rig, sender);
	beacon.size -= BEACON_MAC_BYTES;
	memcpy(beacon.bytes + beacon.size, option, sizeof(option));
	beacon.size += sizeof(option);
	hear(rig, sender, sealed(rig, sender, beacon));
	beacon.bytes[3] = 4;
	altered = beacon = sealed(rig, sender, beacon);
	altered.bytes[altered.size - BEACON_MAC_BYTES - 1] ^= 1;
	hear(rig, sender, altered);
	hear(rig, sender, beacon);
	for (size_t path = 0; path < 2; path++) {
		assert_int_equal(rig->sats[path]->stats->malformed, 1);
		assert_int_equal(rig->sats[path]->stats->forged, 1);
		assert_int_equal(rig->sats[path]->stats->accepted, 1);
	}
	assert_both_match_the_model(rig);
}

static void other_traffic_passes_untouched(void **state)
{
	/* The EtherType, the IP version, the protocol, the source's prefix and the port */
	static const size_t fields[] = { 12, 13, 14, 20, 22, 56, 57 };
	struct rig *rig = rig_or_skip(state);
	struct datagram beacon = next_beacon(rig, rig->senders);
	uint8_t packet[2048];

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		size_t size = frame(packet, rig->senders, &beacon);

		packet[fields[i]] ^= 0x20;
		assert_int_equal(run_xdp(rig, packet, size), XDP_PASS);
	}
	frame(packet, rig->senders, &beacon);
	for (size_t size = 14; size < HEADERS_BYTES; size++)
		assert_int_equal(run_xdp(rig, packet, size), XDP_PASS);
	assert_memory_equal(rig->sats[0]->stats, &(struct sat_stats){ 0 },
	                    sizeof(struct sat_stats));
}

static void a_forgotten_neighbor_leaves_no_bit_in_its_slot(void **state)
{
	struct rig *rig = rig_or_skip(state);

	churn(rig, 300, 0);
	for (unsigned slot = 0; slot < SENDERS; slot++) {
		command_both(rig, SAT_FORGET, 0, &rig->senders[slot], (struct datagram){ 0 });
		memset(rig->senders[slot].holds, 0, sizeof(rig->senders[slot].holds));
		assert_both_match_the_model(rig);
	}
	assert_int_equal(rig->sats[0]->stats->records, 0);
}

static void a_lost_change_of_wholeness_alone_is_repaired(void **state)
{
	struct rig *rig = rig_or_skip(state);
	struct sender *sender = rig->senders;
	struct node_key key = { LAYER, 9 };

	for (uint32_t step = 0; step < 4; step++) {
		struct sat_record record;

		holdings_set(&sender->holdings, key,
		             &(struct holding){ 1, 1, UINT32_MAX, step % 2, 2 });
		next_beacon(rig, sender);
		hear(rig, sender, next_beacon(rig, sender));
		repair_if_needed(rig, sender);
		assert_true(rig->sats[0]->record(rig->sats[0], key, &record));
		assert_int_equal(record.whole, step % 2);
	}
}

static void a_full_map_sheds_its_oldest_records(void **state)
{
	struct rig *rig = rig_or_skip(state);
	const uint32_t first = 1000, last = first + SAT_MAX_RECORDS + 9;
	struct sat_record record;

	for (uint32_t node = first; node <= last; node++)
		set_holding(&rig->senders[node > last / 2], node, node < first + 9 ? WHOLE : 1);
	for (struct sender *sender = rig->senders; sender < rig->senders + 2; sender++)
		while (holdings_changed(&sender->holdings))
			hear(rig, sender, next_beacon(rig, sender));
	assert_int_equal(rig->sats[0]->stats->overflowed, 10);
	command_both(rig, SAT_SHED, 1010, rig->senders, (struct datagram){ 0 });
	assert_int_equal(rig->sats[0]->stats->shed, SAT_MAX_RECORDS - 1000);
	assert_false(
		rig->sats[0]->record(rig->sats[0], (struct node_key){ LAYER, first }, &record));
	assert_int_equal(peer_of(rig, &rig->senders[1]).records, 1000);
	assert_both_match_the_model(rig);
}

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, rig_start, rig_end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		WITH_RIG(both_paths_leave_the_same_sat_and_wake_nobody),
		WITH_RIG(with_a_fifth_lost_repairs_restore_the_sat),
		WITH_RIG(a_repair_costs_what_was_lost),
		WITH_RIG(a_lost_change_of_wholeness_alone_is_repaired),
		WITH_RIG(bad_beacons_change_nothing_and_are_counted),
		WITH_RIG(options_are_skipped_if_flagged_and_authentic),
		WITH_RIG(other_traffic_passes_untouched),
		WITH_RIG(a_forgotten_neighbor_leaves_no_bit_in_its_slot),
		WITH_RIG(a_full_map_sheds_its_oldest_records),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
