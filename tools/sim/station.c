#include "sim/station.h"

#include <arpa/inet.h>

#include "mesh/status.h"
#include "sat/sat_memory.h"
#include "sim/selections.h"

enum {
	IFINDEX = 1,
	INDEX_AT = 12, /* where an address has its station's index */
};

struct peer_key station_key(const struct station *station)
{
	struct peer_key key = { IFINDEX, { 0xfe, 0x80 } };

	le32_store(key.address + INDEX_AT, (uint32_t)(station - station->world->stations));
	return key;
}

static struct station *station_at(struct world *world, const uint8_t *address)
{
	return &world->stations[le32_load(address + INDEX_AT)];
}

struct station *station_next_hop(struct station *station)
{
	struct mesh_status status;
	uint8_t address[16];

	mesh_status(station->mesh, &status, station_now_us(station));
	for (unsigned i = 0; i < status.neighbor_count; i++) {
		char *text = status.neighbors[i].address;

		text[strcspn(text, "%")] = 0;
		if (status.neighbors[i].next_hop && inet_pton(AF_INET6, text, address) == 1)
			return station_at(station->world, address);
	}
	return NULL;
}

void station_poll(struct station *station)
{
	struct sat_news news;
	uint64_t due_us;

	while (sat_memory_news(station->driver.sat, &news))
		mesh_on_news(station->mesh, &news, station_now_us(station));
	due_us = mesh_next_deadline_us(station->mesh);
	agenda_set(&station->world->air.agenda, &station->timer,
	           due_us == NEVER ? NEVER : due_us - MIN(due_us, station->clock_ahead_us));
}

static void on_timer(struct timer *timer)
{
	struct station *station = container_of(timer, struct station, timer);

	mesh_on_time(station->mesh, station_now_us(station));
	station_poll(station);
}

void station_hear(struct station *station, const struct station *from, struct bytes beacon)
{
	struct sat_command command;

	command.operation = SAT_DATAGRAM;
	command.argument = 0;
	command.size = (uint32_t)beacon.size;
	command.from = station_key(from);
	memcpy(command.body, beacon.data, beacon.size);
	station->driver.sat->execute(station->driver.sat, &command, station_now_us(station));
	station_poll(station);
}

static void on_beacon(struct radio *radio, struct radio *from, struct bytes beacon)
{
	station_hear(container_of(radio, struct station, radio),
	             container_of(from, struct station, radio), beacon);
}

static struct station *station_of(struct mesh_driver *driver)
{
	return container_of(driver, struct station, driver);
}

static struct stream *dial_neighbor(struct mesh_driver *driver, const struct peer_key *to)
{
	return pipe_dial(station_of(driver), station_at(station_of(driver)->world, to->address));
}

static void multicast(struct mesh_driver *driver, unsigned interface, struct bytes beacon)
{
	radio_broadcast(&station_of(driver)->radio, beacon);
}

/* The same bytes every time; key_memo.c has the reason. */
static void draw(struct mesh_driver *driver, void *out, size_t size)
{
	struct random random = station_of(driver)->random;

	random_fill(&random, out, size);
}

static void ignore_log(struct mesh_driver *driver, const char *line)
{
}

void station_place(struct world *world, unsigned index, unsigned whose, struct mesh_store *store)
{
	struct station *station = &world->stations[index];

	*station = (struct station){ .driver = { .dial_neighbor = dial_neighbor,
		                                 .multicast = multicast,
		                                 .random = draw,
		                                 .log = ignore_log,
		                                 .codec = world->codec,
		                                 .store = store },
		                     .world = world,
		                     .random = random_for(world->air.model->seed, FOR_KEYS, whose),
		                     .timer.fire = on_timer };
	radio_init(&station->radio, &world->air, whose, store);
	station->radio.on_beacon = on_beacon;
}

void station_start(struct station *station, struct mesh_settings settings)
{
	struct mesh_interface interface = { "radio", IFINDEX };
	uint64_t now_us = station_now_us(station);
	struct peer_key key = station_key(station);
	struct sat_identity identity;

	settings.boot = random_word(&station->random);
	settings.disk_bytes = station->disk_bytes;
	identity = sat_identity_of(&settings.keys, settings.boot);
	station->driver.sat = sat_memory_new(&identity, SAT_MAX_RECORDS);
	must(station->driver.sat);
	station->mesh = mesh_new(&settings, &station->driver, now_us);
	must(station->mesh);
	if (station->driver.store)
		selections_serve(station);
	if (station->shelf)
		drive_restore(station);
	if (station->driver.journal)
		journal_disk_restore(station);
	memcpy(interface.address, key.address, sizeof(key.address));
	mesh_set_interface(station->mesh, 0, &interface, now_us);
	station_poll(station);
}

void station_stop(struct station *station)
{
	mesh_free(station->mesh);
	sat_memory_free(station->driver.sat);
	station->mesh = NULL;
	station->driver.sat = NULL;
	if (station->shelf)
		drive_cut_power(station);
	if (station->driver.journal)
		journal_disk_cut_power(station);
}

void world_init(struct world *world, const struct model *model, unsigned count)
{
	air_init(&world->air, model);
	world->codec = codec_new();
	must(world->codec);
	world->stations = must_allocate(count, sizeof(*world->stations));
	world->count = count;
}

void world_run_for(struct world *world, uint64_t duration_us)
{
	uint64_t end_us = world_now_us(world) + duration_us;

	while (world_now_us(world) < end_us)
		agenda_step(&world->air.agenda);
}

void world_free(struct world *world)
{
	for (struct station *station = world->stations; station < world->stations + world->count;
	     station++) {
		station_stop(station);
		shelf_close(station->shelf);
		journal_disk_wipe(station);
	}
	air_free(&world->air);
	codec_free(world->codec);
	free(world->stations);
}
