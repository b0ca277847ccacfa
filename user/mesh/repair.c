#include "mesh/repair.h"

#include "mesh/core.h"

/* The gap doubles while whole repairs are needed, as they are when the SAT cannot hold it all. */
#define LEAST_GAP_US (500 * MILLISECOND_US)
#define MOST_GAP_US (512 * SECOND_US)

void repair_ask(struct link *link, uint64_t since, uint64_t now_us)
{
	link->repair_gap_us =
		since ? LEAST_GAP_US : CLAMP(2 * link->repair_gap_us, LEAST_GAP_US, MOST_GAP_US);
	link->repair_asked_us = now_us;
	link->repair_due_us = NEVER;
	link->repairing = true;
	link->mesh->counters.repairs_asked++;
	put_varint(mesh_compose(link->mesh), since);
	link_send_composed(link, FRAME_REPAIR_ASK, now_us);
}

void repair_review(struct link *link, const struct peer *peer, uint64_t now_us)
{
	uint64_t due_us =
		link->repair_asked_us + (peer->synced ? LEAST_GAP_US : link->repair_gap_us);

	link->repair_due_us = NEVER;
	if (link->repairing || peer->digest == peer->claimed)
		return;
	if (now_us >= due_us) {
		repair_ask(link, peer->synced, now_us);
		return;
	}
	link->repair_due_us = due_us;
	mesh_wake_at(link->mesh, due_us);
}

struct reply {
	struct link *link;
	uint64_t now_us;
};

static void add_beacon(void *context, const struct tuples *tuples, uint8_t flags)
{
	const struct reply *reply = context;
	struct mesh *mesh = reply->link->mesh;
	uint8_t body[BEACON_MAX_BYTES];

	put_blob(&mesh->composed, BYTES(body, beacons_write(mesh, tuples, flags, body)));
	if (flags & BEACON_LAST || mesh->composed.size >= FRAME_CHUNK_BYTES) {
		link_send_composed(reply->link, FRAME_REPAIR, reply->now_us);
		mesh_compose(mesh);
	}
}

bool repair_take_ask(struct link *link, struct reader *in, uint64_t now_us)
{
	uint64_t since = read_varint(in, UINT64_MAX);
	struct reply reply = { link, now_us };

	if (!reader_done(in) || link->kind != LINK_NEIGHBOR)
		return false;
	mesh_compose(link->mesh);
	holdings_repair(&link->mesh->holdings, since, add_beacon, &reply);
	return true;
}

bool repair_take(struct link *link, struct reader *in, uint64_t now_us)
{
	if (link->kind != LINK_NEIGHBOR)
		return false;
	link->mesh->counters.repair_bytes_received += in->rest.size;
	while (in->rest.size) {
		struct bytes beacon = read_blob(in, BEACON_MAX_BYTES);

		if (beacon.size < BEACON_HEADER_BYTES ||
		    (link->slot != NO_SLOT &&
		     neighbors_command(link, SAT_REPAIR, beacon, now_us) != SAT_DONE))
			return false;
		if (beacon.data[BEACON_AT_FLAGS] & BEACON_LAST) {
			link->repairing = false;
			/* Its heartbeat may be faster than was assumed. */
			link->ping_due_us = 0;
			link_on_time(link, now_us);
			neighbors_review(link, now_us);
		}
	}
	return true;
}

/* Each tuple stamps one record, so at least a quarter of the map is older than this. */
void repair_shed(struct mesh *mesh, uint64_t now_us)
{
	struct sat *sat = mesh->driver->sat;
	struct sat_command command = { .operation = SAT_SHED, .argument = sat->capacity / 4 * 3 };

	if (sat->stats->records > command.argument)
		sat->execute(sat, &command, now_us);
}
