#include "peers/repair.h"

#include "peers/peers_internal.h"

/*
 * The gap between requests doubles with each full repair. Full repairs recur when the SAT is too
 * small for the neighbors' holdings.
 */
#define LEAST_GAP_US (500 * MILLISECOND_US)
#define MOST_GAP_US (512 * SECOND_US)

void repair_ask(struct peers *peers, struct link *link, uint64_t since, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);

	contact->repair_gap_us =
		since ? LEAST_GAP_US : CLAMP(2 * contact->repair_gap_us, LEAST_GAP_US, MOST_GAP_US);
	contact->repair_asked_us = now_us;
	contact->repair_due_us = NEVER;
	contact->repairing = true;
	peers->context->counters.repairs_asked++;
	put_varint(context_compose(peers->context), since);
	link_send_composed(link, FRAME_REPAIR_ASK, now_us);
}

void repair_review(struct peers *peers, struct link *link, const struct peer *peer, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);
	uint64_t due_us =
		contact->repair_asked_us + (peer->synced ? LEAST_GAP_US : contact->repair_gap_us);

	contact->repair_due_us = NEVER;
	if (contact->repairing || peer->digest == peer->claimed)
		return;
	if (now_us >= due_us) {
		repair_ask(peers, link, peer->synced, now_us);
		return;
	}
	contact->repair_due_us = due_us;
	context_wake_at(peers->context, due_us);
}

struct reply {
	struct peers *peers;
	struct link *link;
	uint64_t now_us;
};

static void add_beacon(void *context, const struct tuples *tuples, uint8_t flags)
{
	const struct reply *reply = context;
	struct peers *peers = reply->peers;
	uint8_t body[BEACON_MAX_BYTES];

	put_blob(&peers->context->composed, BYTES(body, beacons_write(peers, tuples, flags, body)));
	if (flags & BEACON_LAST || peers->context->composed.size >= FRAME_CHUNK_BYTES) {
		link_send_composed(reply->link, FRAME_REPAIR, reply->now_us);
		context_compose(peers->context);
	}
}

bool repair_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	uint64_t since = read_varint(in, UINT64_MAX);
	struct reply reply = { peers, link, now_us };

	if (!reader_done(in) || link->kind != LINK_NEIGHBOR)
		return false;
	context_compose(peers->context);
	holdings_repair(peers->holdings, since, add_beacon, &reply);
	return true;
}

bool repair_take(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;

	if (link->kind != LINK_NEIGHBOR)
		return false;
	peers->context->counters.repair_bytes_received += in->rest.size;
	while (in->rest.size) {
		struct bytes beacon = read_blob(in, BEACON_MAX_BYTES);

		if (beacon.size < BEACON_HEADER_BYTES ||
		    (link->slot != NO_SLOT &&
		     neighbors_command(peers, link, SAT_REPAIR, beacon, now_us) != SAT_DONE))
			return false;
		if (beacon.data[BEACON_AT_FLAGS] & BEACON_LAST) {
			contact_of(peers, link)->repairing = false;
			/*
			 * The repair gave the neighbor's beacon interval, which may be shorter than
			 * we assumed, so recompute the link's timers.
			 */
			link->ping_due_us = 0;
			link_on_time(link, now_us);
			neighbors_review(peers, link, now_us);
		}
	}
	return true;
}

/*
 * Drops records older than the last 3/4 * capacity tuples. Each tuple stamps one record, so this
 * frees at least a quarter of a full map.
 */
void repair_shed(struct peers *peers, uint64_t now_us)
{
	struct sat *sat = peers->context->driver->sat;
	struct sat_command command = { .operation = SAT_SHED, .argument = sat->capacity / 4 * 3 };

	if (sat->stats->records > command.argument)
		sat->execute(sat, &command, now_us);
}
