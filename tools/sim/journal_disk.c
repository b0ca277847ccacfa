/* A station's journal of edits. A restart loses each job that has not been committed. */
#include <stdio.h>

#include "edit/journal.h"
#include "sim/station.h"

#define COMMIT_US (8 * MILLISECOND_US)

struct journal_record {
	size_t key_size, size;
	uint8_t bytes[]; /* the key, and then the record */
};

/* After its kind, a key is a hash or a public key, so its start stands for it. */
static uint64_t hash_of(struct bytes key)
{
	must(key.size > sizeof(uint64_t));
	return le64_load(key.data + 1) + key.data[0];
}

static void commit(struct journal_disk *disk, struct bytes changes)
{
	for (struct reader in = { changes }; in.rest.size;) {
		struct bytes key = read_blob(&in, SIZE_MAX), value = read_blob(&in, SIZE_MAX);
		struct journal_record *record;

		must(!in.failed);
		free(table_get(&disk->records, hash_of(key)));
		table_remove(&disk->records, hash_of(key));
		if (!value.size)
			continue;
		record = must_allocate(1, sizeof(*record) + key.size + value.size);
		*record = (struct journal_record){ key.size, value.size };
		memcpy(record->bytes, key.data, key.size);
		memcpy(record->bytes + key.size, value.data, value.size);
		must(table_put(&disk->records, hash_of(key), record));
	}
}

static void schedule(struct station *station)
{
	if (!list_empty(&station->journal.jobs) && !station->journal.timer.position)
		agenda_set(&station->world->air.agenda, &station->journal.timer,
		           world_now_us(station->world) + COMMIT_US);
}

static struct journal_job *take_first(struct journal_disk *disk)
{
	return container_of(list_take_first(&disk->jobs), struct journal_job, member);
}

static void on_timer(struct timer *timer)
{
	struct station *station = container_of(timer, struct station, journal.timer);
	struct journal_job *job = take_first(&station->journal);

	if (station->journal.is_full)
		snprintf(job->error, sizeof(job->error), "the disk is full");
	else
		commit(&station->journal, buffer_bytes(&job->changes));
	journal_on_done(mesh_ledger(station->mesh), job, station_now_us(station));
	schedule(station);
	station_poll(station);
}

static void submit(struct mesh_driver *driver, struct journal_job *job)
{
	struct station *station = container_of(driver, struct station, driver);

	list_append(&station->journal.jobs, &job->member);
	schedule(station);
}

void journal_disk_fit(struct station *station)
{
	station->driver.journal = submit;
	station->journal.timer.fire = on_timer;
	list_init(&station->journal.jobs);
}

void journal_disk_restore(struct station *station)
{
	const struct table *records = &station->journal.records;

	for (enum journal_kind kind = JOURNAL_ROSTER; kind <= JOURNAL_RECEIPT; kind++) {
		for (size_t i = 0; i < records->capacity; i++) {
			const struct journal_record *record = records->slots[i].value;

			if (record && record->bytes[0] == kind)
				must(journal_restore(
					mesh_ledger(station->mesh),
					BYTES(record->bytes, record->key_size),
					BYTES(record->bytes + record->key_size, record->size),
					station_now_us(station)));
		}
	}
}

void journal_disk_cut_power(struct station *station)
{
	agenda_set(&station->world->air.agenda, &station->journal.timer, NEVER);
	while (!list_empty(&station->journal.jobs))
		journal_job_free(take_first(&station->journal));
}

void journal_disk_wipe(struct station *station)
{
	table_free_values(&station->journal.records);
	station->journal.records = (struct table){ 0 };
}

bool journal_disk_has(const struct station *station, const struct edit_id *id)
{
	return table_get(&station->journal.records, le64_load(id->bytes) + JOURNAL_EDIT);
}
