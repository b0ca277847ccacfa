/* Any run of commands, with right MACs or not, keeps each digest equal to what the SAT holds. */
#include "base/table.h"
#include "context/keys.h"
#include "fuzz.h"
#include "sat/sat_memory.h"

enum {
	PEERS = 4
};

static struct peer_key key_of(unsigned peer)
{
	return (struct peer_key){ 1, { 0xfe, 0x80, [15] = (uint8_t)peer } };
}

/* So that the fuzzer need not guess the framing. Node ids and the layer are cut down to a few. */
static void mend(struct sat_command *command)
{
	uint8_t *body = command->body;
	size_t tuples_at =
		BEACON_HEADER_BYTES + (size_t)(body[BEACON_AT_ROUTE_COUNT] %= 3) * ROUTE_BYTES;

	le16_store(body, BEACON_MAGIC);
	body[BEACON_AT_VERSION] = BEACON_VERSION;
	body[BEACON_AT_TUPLE_COUNT] %= 40;
	command->size = (uint32_t)(tuples_at + (size_t)body[BEACON_AT_TUPLE_COUNT] * TUPLE_BYTES);
	le32_store(body + BEACON_AT_LAYER, 1);
	for (size_t at = tuples_at; at < command->size; at += TUPLE_BYTES)
		le32_store(body + at, body[at]);
}

static void check_digest(struct sat *sat, unsigned slot)
{
	struct peer_key key = key_of(slot);
	struct peer peer = { 0 };
	uint32_t subtrees = 0;
	struct sat_record record;

	sat->peer(sat, &key, &peer);
	for (uint32_t node = 0; node < 256; node++) {
		if (sat->record(sat, (struct node_key){ 1, node }, &record) &&
		    record.signature & BIT(slot)) {
			peer.digest ^= holding_digest(1, node, record.held[slot]);
			peer.records--;
			subtrees += record.whole >> slot & 1;
		}
	}
	require(!peer.digest && !peer.records && subtrees == sat->stats->subtrees[slot]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, size);
	struct sat_identity identity = { { 1, 2 }, 3 };
	struct sat *sat = sat_memory_new(&identity, SAT_MAX_RECORDS);

	while (in.rest.size) {
		uint8_t choice = read_u8(&in);
		struct bytes body = fuzz_piece(&in);
		struct sat_command command = { choice / 8 % SAT_REKEY, choice % PEERS,
			                       (uint32_t)body.size, key_of(choice % PEERS) };
		bool is_raw = command.operation == SAT_DATAGRAM && choice & 4;

		memcpy(command.body, body.data, body.size);
		if (!is_raw)
			mend(&command);
		if (!is_raw && command.operation == SAT_DATAGRAM) {
			le64_store(command.body + command.size,
			           beacon_mac(&identity, command.from.address,
			                      BYTES(command.body, command.size)));
			command.size += BEACON_MAC_BYTES;
		}
		sat->execute(sat, &command, 1);
	}
	for (unsigned slot = 0; slot < PEERS; slot++)
		check_digest(sat, slot);
	sat_memory_free(sat);
	return 0;
}
