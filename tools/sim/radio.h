/*
 * Radios. Each sends one packet at a time, beacons first and then its flows in turn. A packet
 * arrives if the receiver is in range and it is not lost. Radios do not interfere with each other.
 * A fixed one, an origin's, sends all its flows at once, as the paper's servers do.
 */
#pragma once

#include "base/bytes.h"
#include "base/list.h"
#include "sim/agenda.h"
#include "sim/movement.h"

/* What bytes on the air are for. */
enum errand {
	ERRAND_QUERY,
	ERRAND_UPKEEP, /* beacons, repairs, handshakes, heads and pings */
	ERRANDS,
};

struct air {
	const struct model *model;
	struct agenda agenda;
	struct random loss;
	VECTOR(struct radio *) radios;
	struct timer ranging;
};

struct radio {
	struct air *air;
	struct movement movement;
	void (*on_beacon)(struct radio *radio, struct radio *from, struct bytes beacon);
	uint64_t sent_bytes[ERRANDS], received_bytes[ERRANDS]; /* with each packet's overhead */

	VECTOR(struct radio *) nearby; /* all that can come in range before the next ranging */
	struct list beacons, flows;
	struct flow *sending; /* NULL for a beacon, or if the flow was ended meanwhile */
	bool sends_beacon, fixed;
	unsigned side; /* of a partition, which no packet crosses */
	struct timer done;
};

struct message {
	size_t bytes;
	enum errand errand;
};

/* Messages to one receiver, in order. A packet that does not arrive is sent again, as TCP does. */
struct flow {
	struct radio *from, *to;
	/* It may end the flow. */
	void (*on_packet)(struct flow *flow, size_t bytes, bool ends_message);

	VECTOR(struct message) messages;
	size_t next;
	struct list in_turn;
	struct timer retry, done;
	unsigned failures;
};

void air_init(struct air *air, const struct model *model);
void air_free(struct air *air);

/* `whose` picks its way of moving. */
void radio_init(struct radio *radio, struct air *air, unsigned whose, bool fixed);
struct spot radio_spot(struct radio *radio);
bool radio_reaches(struct radio *radio, struct radio *other);
void radio_broadcast(struct radio *radio, struct bytes beacon);

/* The caller sets `on_packet`. */
void flow_init(struct flow *flow, struct radio *from, struct radio *to);
void flow_send(struct flow *flow, size_t bytes, enum errand errand);
void flow_end(struct flow *flow);
