#include "scenarios/chaos.h"

#include "cache/catalog.h"
#include "mesh/status.h"

#define SPACING_M 150.0
#define COPY_GAP_US (200 * MILLISECOND_US)
/* Longer than a liar is set aside for. */
#define RECOVERY_US (90 * SECOND_US)
#define CALM_US (10 * SECOND_US)
/* For what was asked in the calm to be answered. */
#define DRAIN_US (30 * SECOND_US)

static const struct model base = {
	.side_m = 1000,
	.range_m = 200,
	.rate_kbps = 2000,
	.overhead_bytes = 32,
	.packet_bytes = 1500,
	.objects = 200,
	.object_kb = 0.16,
	.page_bytes = 256,
	.think_s = 0.05,
};

static bool is_origin(unsigned index)
{
	return index == 0 || index == CHAOS_STATIONS - 1;
}

static void publish(struct station *origin)
{
	const struct dataset *dataset = &chaos_of(origin)->history.dataset;

	mesh_publish(origin->mesh, buffer_bytes(&dataset->head),
	             buffer_bytes(&dataset->description), station_now_us(origin));
	station_poll(origin);
}

/* The origins serve one store, and each finds the other's writes there. */
static void follow_store(struct timer *timer)
{
	struct chaos *chaos = container_of(timer, struct chaos, copy_timer);

	for (unsigned i = 0; i < CHAOS_STATIONS; i++) {
		const struct catalog *catalog = mesh_catalog(chaos->world.stations[i].mesh);

		if (is_origin(i) &&
		    catalog->layers.at[0].versions[0]->head.version < chaos->history.head.version)
			publish(&chaos->world.stations[i]);
	}
	agenda_set(&chaos->world.air.agenda, timer, world_now_us(&chaos->world) + COPY_GAP_US);
}

/* Unless they are roomy, some caches hold a tenth of the layer, and some all of it. */
static void start(struct chaos *chaos, struct station *station)
{
	struct mesh_settings settings = chaos->settings;

	if (!chaos->roomy)
		settings.cache_bytes = (size_t)random_between(&chaos->random, 10 * KIB, 100 * KIB);
	settings.advertise = !station->driver.store;
	station_start(station, settings);
	if (!station->driver.store)
		return;
	riddles_serve(station);
	publish(station);
}

static void take_counters(struct station *station)
{
	const struct mesh_counters *counters = mesh_counters(station->mesh);
	struct tallies *tallies = &chaos_of(station)->tallies;

	tallies->of[TALLY_ITEMS_REJECTED] += counters->rejected_items;
	tallies->traffic_bytes += counters->remainder_bytes_sent;
	tallies->remainders += counters->help_asked + counters->forwards_asked;
}

void chaos_restart(struct station *station)
{
	struct chaos *chaos = chaos_of(station);
	uint64_t kept_version = kept_area_reported(station);

	for (size_t i = 0; i < CHAOS_VISITORS; i++)
		if (chaos->visitors[i].station == station)
			visitor_interrupt(&chaos->visitors[i]);
	take_counters(station);
	station_stop(station);
	start(chaos, station);
	if (kept_version)
		kept_area_check(station, kept_version);
	kept_area_add(station);
}

static void populate(struct chaos *chaos)
{
	struct visitor *visitor = chaos->visitors;

	chaos->settings = mesh_defaults();
	chaos->settings.trusted[chaos->settings.trusted_count++] = chaos->history.dataset.key;
	chaos->settings.write_key = write_key_of(LITERAL("chaos"));
	world_init(&chaos->world, &chaos->model, CHAOS_STATIONS);
	for (unsigned i = 0; i < CHAOS_STATIONS; i++) {
		struct station *station = &chaos->world.stations[i];
		unsigned row = i / CHAOS_COLUMNS, column = i % CHAOS_COLUMNS;

		station_place(&chaos->world, i, i, is_origin(i) ? &chaos->history.store : NULL);
		/* A small disk evicts, and loses its last writes in each restart. */
		if (!is_origin(i) && (chaos->roomy || i % 4 == 1))
			drive_fit(&chaos->world.stations[i], chaos->roomy ? 256 * MIB : 160 * KIB);
		station->radio.movement.to = (struct spot){ column * SPACING_M, row * SPACING_M };
		start(chaos, station);
		kept_area_add(station);
		for (unsigned users = is_origin(i) || chaos->roomy ? 0 : 2; users; users--)
			visitor_start(visitor++, chaos, station);
	}
}

static void check_the_calm(struct chaos *chaos)
{
	faults_end(chaos);
	world_run_for(&chaos->world, RECOVERY_US);
	chaos->calm = true;
	world_run_for(&chaos->world, CALM_US);
	chaos->calm = false;
	world_run_for(&chaos->world, DRAIN_US);
	for (size_t i = 0; i < CHAOS_VISITORS; i++) {
		chaos->tallies.of[TALLY_INCOMPLETE_IN_CALM] += chaos->visitors[i].search ||
		                                               chaos->visitors[i].write ||
		                                               chaos->visitors[i].call;
		visitor_free(&chaos->visitors[i]);
	}
}

struct chaos *chaos_new(unsigned seed, bool roomy)
{
	struct chaos *chaos = must_allocate(1, sizeof(*chaos));

	chaos->model = base;
	chaos->model.seed = seed;
	chaos->roomy = roomy;
	chaos->random = random_for(seed, FOR_FAULTS, roomy);
	history_init(&chaos->history, &chaos->model);
	populate(chaos);
	chaos->copy_timer.fire = follow_store;
	follow_store(&chaos->copy_timer);
	return chaos;
}

void chaos_free(struct chaos *chaos)
{
	world_free(&chaos->world);
	history_free(&chaos->history);
	vector_free(&chaos->truth.ids);
	free(chaos);
}

struct tallies chaos_run(unsigned seed, uint64_t answers)
{
	struct chaos *chaos = chaos_new(seed, false);
	struct tallies tallies;

	faults_start(chaos);
	while (chaos->tallies.of[TALLY_ANSWERS] < answers) {
		struct station *station =
			&chaos->world.stations[random_below(&chaos->random, CHAOS_STATIONS)];

		world_run_for(&chaos->world, SECOND_US);
		/* The storm's own restarts seldom hit one of the few gateways with a disk. */
		if (station->shelf && !random_below(&chaos->random, 3))
			chaos_restart(station);
	}
	check_the_calm(chaos);
	for (unsigned i = 0; i < CHAOS_STATIONS; i++)
		take_counters(&chaos->world.stations[i]);
	tallies = chaos->tallies;
	chaos_free(chaos);
	return tallies;
}
