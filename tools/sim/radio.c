#include "sim/radio.h"

#define RANGING_GAP_S 10.0
/* Linux's least retransmission timeout. It doubles with each failure. */
#define RETRY_US (200 * MILLISECOND_US)

struct beacon {
	struct list member;
	size_t size;
	uint8_t bytes[];
};

struct spot radio_spot(struct radio *radio)
{
	return movement_spot(&radio->movement, radio->air->model, radio->air->agenda.now_us);
}

static bool is_within(struct spot a, struct spot b, double metres)
{
	return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) <= metres * metres;
}

bool radio_reaches(struct radio *radio, struct radio *other)
{
	return radio->side == other->side &&
	       is_within(radio_spot(radio), radio_spot(other), radio->air->model->range_m);
}

static void find_those_in_range(struct timer *timer)
{
	struct air *air = container_of(timer, struct air, ranging);
	double reach_m = air->model->range_m + 2 * air->model->speed_max * RANGING_GAP_S;
	struct spot *spots = must_allocate(air->radios.count, sizeof(*spots));
	struct radio **radios = air->radios.at;

	for (size_t i = 0; i < air->radios.count; i++) {
		spots[i] = radio_spot(radios[i]);
		radios[i]->nearby.count = 0;
		for (size_t j = 0; j < i; j++)
			if (is_within(spots[i], spots[j], reach_m))
				must(vector_push(&radios[i]->nearby, radios[j]) &&
				     vector_push(&radios[j]->nearby, radios[i]));
	}
	free(spots);
	agenda_set(&air->agenda, timer, air->agenda.now_us + microseconds(RANGING_GAP_S));
}

void air_init(struct air *air, const struct model *model)
{
	*air = (struct air){ model, .loss = random_for(model->seed, FOR_LOSS, 0),
		             .ranging.fire = find_those_in_range };
	agenda_set(&air->agenda, &air->ranging, 0);
}

void air_free(struct air *air)
{
	vector_for_each(radio, &air->radios) {
		while (!list_empty(&(*radio)->beacons))
			free(container_of(list_take_first(&(*radio)->beacons), struct beacon,
			                  member));
		vector_free(&(*radio)->nearby);
	}
	vector_free(&air->radios);
	vector_free(&air->agenda.heap);
}

static size_t packet_of(const struct flow *flow)
{
	return MIN(flow->messages.at[flow->next].bytes, flow->from->air->model->packet_bytes);
}

/* Returns when the packet will have been sent. */
static uint64_t transmit(struct radio *radio, size_t bytes, enum errand errand)
{
	const struct model *model = radio->air->model;

	bytes += model->overhead_bytes;
	radio->sent_bytes[errand] += bytes;
	return radio->air->agenda.now_us + 1 +
	       microseconds((double)bytes * 8e-3 / model->rate_kbps);
}

static uint64_t transmit_packet(const struct flow *flow)
{
	return transmit(flow->from, packet_of(flow), flow->messages.at[flow->next].errand);
}

static void await_turn(struct flow *flow)
{
	if (flow->from->fixed)
		agenda_set(&flow->from->air->agenda, &flow->done, transmit_packet(flow));
	else
		list_append(&flow->from->flows, &flow->in_turn);
}

static void send_next(struct radio *radio)
{
	if (radio->done.position || (list_empty(&radio->beacons) && list_empty(&radio->flows)))
		return;
	radio->sends_beacon = !list_empty(&radio->beacons);
	if (!radio->sends_beacon)
		radio->sending = container_of(list_take_first(&radio->flows), struct flow, in_turn);
	agenda_set(&radio->air->agenda, &radio->done,
	           radio->sends_beacon
	                   ? transmit(radio,
	                              list_first(&radio->beacons, struct beacon, member)->size,
	                              ERRAND_UPKEEP)
	                   : transmit_packet(radio->sending));
}

static bool arrives(struct radio *from, struct radio *to, size_t bytes, enum errand errand)
{
	const struct model *model = from->air->model;

	if (!radio_reaches(from, to) ||
	    (model->loss > 0 && random_between(&from->air->loss, 0, 1) < model->loss))
		return false;
	to->received_bytes[errand] += bytes + model->overhead_bytes;
	return true;
}

static void finish_beacon(struct radio *radio)
{
	struct beacon *beacon =
		container_of(list_take_first(&radio->beacons), struct beacon, member);

	vector_for_each(other, &radio->nearby)
		if (arrives(radio, *other, beacon->size, ERRAND_UPKEEP))
			(*other)->on_beacon(*other, radio, BYTES(beacon->bytes, beacon->size));
	free(beacon);
}

static void finish_packet(struct flow *flow)
{
	struct agenda *agenda = &flow->from->air->agenda;
	struct message *message = &flow->messages.at[flow->next];
	size_t bytes = packet_of(flow);
	bool ends_message = bytes == message->bytes;

	if (!arrives(flow->from, flow->to, bytes, message->errand)) {
		agenda_set(agenda, &flow->retry,
		           agenda->now_us + (RETRY_US << MIN(flow->failures, 9)));
		flow->failures++;
		return;
	}
	flow->failures = 0;
	message->bytes -= bytes;
	flow->next += ends_message;
	if (flow->next < flow->messages.count)
		await_turn(flow);
	else
		flow->next = flow->messages.count = 0;
	flow->on_packet(flow, bytes, ends_message);
}

static void on_done(struct timer *timer)
{
	struct radio *radio = container_of(timer, struct radio, done);
	struct flow *flow = radio->sending;

	radio->sending = NULL;
	if (radio->sends_beacon)
		finish_beacon(radio);
	else if (flow)
		finish_packet(flow);
	send_next(radio);
}

void radio_init(struct radio *radio, struct air *air, unsigned whose, bool fixed)
{
	*radio = (struct radio){ .air = air, .fixed = fixed, .done.fire = on_done };
	movement_init(&radio->movement, air->model, whose, fixed);
	list_init(&radio->beacons);
	list_init(&radio->flows);
	must(vector_push(&air->radios, radio));
}

void radio_broadcast(struct radio *radio, struct bytes bytes)
{
	struct beacon *beacon = must_allocate(1, sizeof(*beacon) + bytes.size);

	beacon->size = bytes.size;
	memcpy(beacon->bytes, bytes.data, bytes.size);
	list_append(&radio->beacons, &beacon->member);
	send_next(radio);
}

static void take_turn(struct timer *retry)
{
	struct flow *flow = container_of(retry, struct flow, retry);

	await_turn(flow);
	send_next(flow->from);
}

static void on_own_packet_done(struct timer *done)
{
	finish_packet(container_of(done, struct flow, done));
}

void flow_init(struct flow *flow, struct radio *from, struct radio *to)
{
	*flow = (struct flow){ from, to, .retry.fire = take_turn, .done.fire = on_own_packet_done };
	list_init(&flow->in_turn);
}

void flow_send(struct flow *flow, size_t bytes, enum errand errand)
{
	must(vector_push(&flow->messages, (struct message){ bytes, errand }));
	if (flow->messages.count == 1)
		take_turn(&flow->retry);
}

void flow_end(struct flow *flow)
{
	if (flow->from->sending == flow)
		flow->from->sending = NULL;
	list_remove(&flow->in_turn);
	agenda_set(&flow->from->air->agenda, &flow->retry, NEVER);
	agenda_set(&flow->from->air->agenda, &flow->done, NEVER);
	vector_free(&flow->messages);
}
