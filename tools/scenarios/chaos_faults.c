/* What goes wrong, and when. */
#include "scenarios/chaos.h"

#define FAULT_GAP_S 2.0

static void hear_echo(struct timer *timer)
{
	struct echo *echo = container_of(timer, struct echo, timer);

	station_hear(echo->to, echo->from, buffer_bytes(&echo->beacon));
}

static void hear_in_disorder(struct radio *radio, struct radio *from, struct bytes beacon)
{
	struct station *station = container_of(radio, struct station, radio),
		       *sender = container_of(from, struct station, radio);
	struct chaos *chaos = chaos_of(station);
	struct echo *echo = &chaos->echoes[random_below(&chaos->random, ARRAY_SIZE(chaos->echoes))];
	bool late = chaos->stormy && !echo->timer.position && !random_below(&chaos->random, 10);

	if (late) {
		*echo = (struct echo){ { hear_echo }, sender, station, echo->beacon };
		buffer_clear(&echo->beacon);
		put_bytes(&echo->beacon, beacon);
		agenda_set(&chaos->world.air.agenda, &echo->timer,
		           world_now_us(&chaos->world) +
		                   microseconds(random_exponential(&chaos->random, 1)));
		chaos->tallies.of[TALLY_BEACONS_REORDERED]++;
	}
	if (!late || random_below(&chaos->random, 2))
		station_hear(station, sender, beacon);
}

static void heal(struct chaos *chaos, struct station *unused)
{
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].radio.side = 0;
}

static void partition(struct chaos *chaos, struct station *unused)
{
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].radio.side = !random_below(&chaos->random, 4);
	chaos->tallies.of[TALLY_PARTITIONS]++;
}

static void change_loss(struct chaos *chaos, struct station *unused)
{
	chaos->model.loss = fmax(random_between(&chaos->random, -0.3, 0.3), 0);
}

static void restart(struct chaos *chaos, struct station *station)
{
	chaos_restart(station);
	chaos->tallies.of[TALLY_RESTARTS]++;
}

/* The wall clock goes anywhere from 1970 to 2100, and the monotonic one leaps as after a stall. */
void clocks_jump(struct station *station, struct random *random)
{
	station->clock_ahead_us += microseconds(random_exponential(random, 10));
	mesh_set_wall_clock(station->mesh, (uint64_t)fmax(random_between(random, -2e9, 4.1e9), 0),
	                    station_now_us(station));
	station_poll(station);
}

static void jump_clocks(struct chaos *chaos, struct station *station)
{
	clocks_jump(station, &chaos->random);
	chaos->tallies.of[TALLY_CLOCK_JUMPS]++;
}

static void change_honesty(struct chaos *chaos, struct station *station)
{
	station->tamper = random_below(&chaos->random, 3) ? NULL : liar_tamper;
	if (station->tamper && !station->driver.store)
		liar_advertise(station);
}

static void strike(struct timer *timer)
{
	static void (*const faults[])(struct chaos *, struct station *) = {
		partition, heal,        heal,           change_loss,
		restart,   jump_clocks, change_honesty, change_honesty
	};
	struct chaos *chaos = container_of(timer, struct chaos, fault_timer);
	struct station *station =
		&chaos->world.stations[random_below(&chaos->random, CHAOS_STATIONS)];

	faults[random_below(&chaos->random, ARRAY_SIZE(faults))](chaos, station);
	agenda_set(&chaos->world.air.agenda, timer,
	           world_now_us(&chaos->world) +
	                   microseconds(random_exponential(&chaos->random, FAULT_GAP_S)));
}

void faults_start(struct chaos *chaos)
{
	chaos->stormy = true;
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].radio.on_beacon = hear_in_disorder;
	chaos->fault_timer.fire = strike;
	agenda_set(&chaos->world.air.agenda, &chaos->fault_timer, SECOND_US);
}

/* False adverts stay: the calm must be served in spite of them. */
void faults_end(struct chaos *chaos)
{
	struct agenda *agenda = &chaos->world.air.agenda;

	chaos->stormy = false;
	chaos->model.loss = 0;
	heal(chaos, NULL);
	agenda_set(agenda, &chaos->fault_timer, NEVER);
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		chaos->world.stations[i].tamper = NULL;
	for (size_t i = 0; i < ARRAY_SIZE(chaos->echoes); i++) {
		agenda_set(agenda, &chaos->echoes[i].timer, NEVER);
		buffer_free(&chaos->echoes[i].beacon);
	}
	for (size_t i = 0; i < FRAME_TYPES; i++)
		buffer_free(&chaos->recordings[i]);
}
