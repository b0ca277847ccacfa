/* A station's disk: the real shelf, in memory, which takes a simulated moment over each job. */
#include "mesh/keeping.h"
#include "sim/station.h"

#define JOB_US (2 * MILLISECOND_US)

static void run_first(struct station *station)
{
	struct disk_job *job =
		container_of(list_take_first(&station->jobs), struct disk_job, member);

	shelf_run(station->shelf, job);
	must(!job->status.error[0] && !job->status.damaged);
	mesh_on_disk(station->mesh, job, station_now_us(station));
}

void drive_finish(struct station *station)
{
	while (!list_empty(&station->jobs))
		run_first(station);
}

static void schedule(struct station *station)
{
	if (!list_empty(&station->jobs) && !station->disk_timer.position)
		agenda_set(&station->world->air.agenda, &station->disk_timer,
		           world_now_us(station->world) + JOB_US);
}

static void on_timer(struct timer *timer)
{
	struct station *station = container_of(timer, struct station, disk_timer);

	if (!list_empty(&station->jobs))
		run_first(station);
	schedule(station);
	station_poll(station);
}

static void submit(struct mesh_driver *driver, struct disk_job *job)
{
	struct station *station = container_of(driver, struct station, driver);

	list_append(&station->jobs, &job->member);
	schedule(station);
}

void drive_fit(struct station *station, uint64_t bytes)
{
	struct fault fault;
	bool was_damaged;

	station->shelf = shelf_open(&(struct shelf_settings){ NULL, bytes }, &was_damaged, &fault);
	must(station->shelf);
	station->disk_bytes = bytes;
	station->disk_timer.fire = on_timer;
	station->driver.submit = submit;
	list_init(&station->jobs);
}

static void take_head(void *station, struct bytes head, struct bytes description)
{
	mesh_restore_head(((struct station *)station)->mesh, head, description,
	                  station_now_us(station));
}

void drive_restore(struct station *station)
{
	must(mesh_restore_areas(station->mesh, shelf_areas(station->shelf)));
	shelf_each_head(station->shelf, take_head, station);
	mesh_restore(station->mesh, RESTORE_HOLDINGS, station_now_us(station));
	drive_finish(station);
	mesh_restore(station->mesh, RESTORE_CACHE, station_now_us(station));
	drive_finish(station);
}

void drive_save(struct station *station)
{
	mesh_save(station->mesh, station_now_us(station));
	drive_finish(station);
}

void drive_cut_power(struct station *station)
{
	while (!list_empty(&station->jobs))
		disk_job_free(
			container_of(list_take_first(&station->jobs), struct disk_job, member));
	shelf_restart(station->shelf);
}
