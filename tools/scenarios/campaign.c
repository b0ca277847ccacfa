/* The world of a campaign, and what goes wrong in it. */
#include "scenarios/campaign.h"

#include <sodium.h>

#include "scenarios/chaos.h"

#define FAULT_GAP_S 0.7
/* Longer than a liar is set aside for, and then two comparisons of edits. */
#define CALM_US (180 * SECOND_US)
#define LONGEST_CALM_US (3600 * SECOND_US)

/* The two meshes lie in one place, on sides of a partition that only the vehicle crosses. */
enum {
	NEAR_MESH,
	FAR_MESH,
	MESHES,
	NOWHERE = 2 * MESHES,
};

static const struct spot spots[CAMPAIGN_STATIONS] = {
	{ 0, 0 },   { 150, 0 },   { 300, 0 },   { 150, 150 },
	{ 450, 0 }, { 300, 150 }, { 450, 150 }, { 300, 130 },
};

/* A link's key is the same every time, for key_memo.c. Nonces must not be. */
static void draw(struct mesh_driver *driver, void *out, size_t size)
{
	struct station *station = container_of(driver, struct station, driver);
	struct random same = station->random;

	random_fill(size == crypto_kx_SEEDBYTES ? &same : &campaign_of(station)->random, out, size);
}

/* A small --pending-size makes a gateway fill up, and forget settled edits soon. */
static void start(struct campaign *campaign, struct station *station)
{
	struct mesh_settings settings = campaign->settings;

	settings.advertise = !station->driver.store;
	if (campaign->is_stormy && !random_below(&campaign->random, 8))
		settings.pending_bytes = 256 * KIB;
	if (station->driver.store)
		origin_start(station, settings);
	else
		station_start(station, settings);
}

static void stop(struct campaign *campaign, struct station *station)
{
	authors_interrupt(station);
	station_stop(station);
	if (station->driver.store)
		backing_close(&campaign->backing);
	if (campaign->control == CONTROL_DISK)
		journal_disk_wipe(station);
}

static void restart(struct campaign *campaign, struct station *station)
{
	stop(campaign, station);
	start(campaign, station);
	campaign->counts.of[COUNT_RESTARTS]++;
}

/* The gateway never comes back, and one with an empty disk takes its place. */
static void wreck(struct campaign *campaign, struct station *station)
{
	if (!station->driver.journal)
		return;
	stop(campaign, station);
	audit_note_wreck(station);
	journal_disk_wipe(station);
	start(campaign, station);
	campaign->counts.of[COUNT_WRECKS]++;
}

static void heal(struct campaign *campaign, struct station *unused)
{
	for (unsigned i = 1; i < VEHICLE; i++)
		campaign->world.stations[i].radio.side = i < FIRST_FAR ? NEAR_MESH : FAR_MESH;
}

static void partition(struct campaign *campaign, struct station *unused)
{
	heal(campaign, NULL);
	for (unsigned i = 1; i < VEHICLE; i++)
		campaign->world.stations[i].radio.side +=
			random_below(&campaign->random, 4) ? 0 : MESHES;
	campaign->counts.of[COUNT_PARTITIONS]++;
}

static void switch_uplink(struct campaign *campaign, struct station *unused)
{
	struct radio *radio = &campaign->world.stations[0].radio;

	if (radio->side == NEAR_MESH)
		radio->side = NOWHERE + 1;
	else if (!random_below(&campaign->random, 2))
		radio->side = NEAR_MESH;
}

static void drive(struct campaign *campaign, struct station *unused)
{
	struct radio *radio = &campaign->world.stations[VEHICLE].radio;

	campaign->counts.of[COUNT_TRIPS] += radio->side == NOWHERE;
	if (radio->side == NOWHERE)
		radio->side = random_below(&campaign->random, MESHES);
	else if (random_below(&campaign->random, 2))
		radio->side = NOWHERE;
}

static void change_loss(struct campaign *campaign, struct station *unused)
{
	campaign->model.loss = fmax(random_between(&campaign->random, -0.4, 0.2), 0);
}

static void fill_disk(struct campaign *campaign, struct station *station)
{
	for (unsigned i = 0; i < CAMPAIGN_STATIONS; i++)
		campaign->world.stations[i].journal.is_full = false;
	station->journal.is_full = station->driver.journal;
	campaign->counts.of[COUNT_FULL_DISKS] += station->journal.is_full;
}

static void jump_clocks(struct campaign *campaign, struct station *station)
{
	clocks_jump(station, &campaign->random);
	campaign->counts.of[COUNT_CLOCK_JUMPS]++;
}

static void change_honesty(struct campaign *campaign, struct station *station)
{
	station->tamper = random_below(&campaign->random, 3) ? NULL : forger_tamper;
}

static void revoke_token(struct campaign *campaign, struct station *unused)
{
	if (random_below(&campaign->random, 4))
		return;
	origin_replace_token(campaign, random_below(&campaign->random, CAMPAIGN_TOKENS));
	campaign->counts.of[COUNT_REVOCATIONS]++;
}

static void strike(struct timer *timer)
{
	static void (*const faults[])(struct campaign *, struct station *) = {
		restart,   restart,       wreck,          heal,           heal,
		partition, switch_uplink, drive,          drive,          change_loss,
		fill_disk, jump_clocks,   change_honesty, change_honesty, revoke_token
	};
	struct campaign *campaign = container_of(timer, struct campaign, fault_timer);
	struct station *station =
		&campaign->world.stations[random_below(&campaign->random, CAMPAIGN_STATIONS)];

	faults[random_below(&campaign->random, ARRAY_SIZE(faults))](campaign, station);
	agenda_set(&campaign->world.air.agenda, timer,
	           world_now_us(&campaign->world) +
	                   microseconds(random_exponential(&campaign->random, FAULT_GAP_S)));
}

static void populate(struct campaign *campaign)
{
	campaign->settings = mesh_defaults();
	world_init(&campaign->world, &campaign->model, CAMPAIGN_STATIONS);
	origin_create(campaign);
	for (unsigned i = 0; i < CAMPAIGN_STATIONS; i++) {
		struct station *station = &campaign->world.stations[i];

		station_place(&campaign->world, i, i, i ? NULL : &campaign->backing.operations);
		station->driver.random = draw;
		station->radio.movement.to = spots[i];
		if (i && i != DISKLESS)
			journal_disk_fit(station);
		start(campaign, station);
	}
}

static bool has_pending(const struct campaign *campaign)
{
	struct ledger_status status = { 0 };

	for (unsigned i = 0; i < CAMPAIGN_STATIONS && !status.pending; i++)
		ledger_status(mesh_ledger(campaign->world.stations[i].mesh), &status);
	return status.pending;
}

/* First all the gateways meet, with no origin, and then that comes back. */
static void calm_down(struct campaign *campaign)
{
	struct world *world = &campaign->world;

	campaign->is_stormy = false;
	campaign->model.loss = 0;
	agenda_set(&world->air.agenda, &campaign->fault_timer, NEVER);
	for (unsigned i = 0; i < CAMPAIGN_STATIONS; i++) {
		struct station *station = &world->stations[i];

		station->tamper = NULL;
		station->journal.is_full = false;
		station->radio.side = i ? NEAR_MESH : NOWHERE;
		if (mesh_settings(station->mesh)->pending_bytes < campaign->settings.pending_bytes)
			restart(campaign, station);
	}
	world_run_for(world, CALM_US);
	audit_pending(campaign);
	world->stations[0].radio.side = NEAR_MESH;
	for (uint64_t waited_us = 0;
	     !waited_us || (has_pending(campaign) && waited_us < LONGEST_CALM_US);
	     waited_us += CALM_US)
		world_run_for(world, CALM_US);
}

static void campaign_free(struct campaign *campaign)
{
	station_stop(&campaign->world.stations[0]);
	backing_close(&campaign->backing);
	world_free(&campaign->world);
	scratch_store_remove(&campaign->store);
	for (size_t i = 0; i < FRAME_TYPES; i++)
		buffer_free(&campaign->recordings[i]);
	vector_free(&campaign->tokens);
	vector_free(&campaign->deeds);
	vector_free(&campaign->reports);
	table_free(&campaign->by_edit_id);
	free(campaign);
}

struct counts campaign_run(unsigned seed, uint64_t edits, enum control control)
{
	struct campaign *campaign = must_allocate(1, sizeof(*campaign));
	struct counts counts;

	campaign->model = (struct model){ .seed = seed,
		                          .side_m = 1000,
		                          .range_m = 200,
		                          .rate_kbps = 8000,
		                          .overhead_bytes = 32,
		                          .packet_bytes = 1500 };
	campaign->random = random_for(seed, FOR_FAULTS, 0);
	campaign->control = control;
	audit_begin(campaign);
	populate(campaign);
	world_run_for(&campaign->world, 10 * SECOND_US);
	campaign->is_stormy = true;
	heal(campaign, NULL);
	authors_start(campaign);
	campaign->fault_timer.fire = strike;
	strike(&campaign->fault_timer);
	while (campaign->counts.of[COUNT_ACKNOWLEDGED] < edits)
		agenda_step(&campaign->world.air.agenda);
	calm_down(campaign);
	audit_end(campaign);
	counts = campaign->counts;
	campaign_free(campaign);
	return counts;
}
