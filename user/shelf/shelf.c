/* Opens the shelf, runs each job, and recovers from what goes wrong in one. */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "shelf/shelf_internal.h"

enum {
	/* After a failure, writing resumes only once the file system has this much room. */
	RESUME_BYTES = MIB
};

static void forget_work(struct shelf *shelf)
{
	for (size_t level = 0; level < ARRAY_SIZE(shelf->stale); level++)
		vector_free(&shelf->stale[level]);
	vector_free(&shelf->moved);
	vector_free(&shelf->damaged);
}

void shelf_load(struct shelf *shelf)
{
	forget_work(shelf);
	memset(shelf->forms, 0, sizeof(shelf->forms));
	heads_load(shelf);
	promises_load(shelf);
	shelf->clock = (uint64_t)sql_integer(shelf, "SELECT max(used) FROM nodes WHERE used >= 0");
	shelf->status.kept_bytes =
		(uint64_t)sql_integer(shelf, "SELECT total(own_bytes) FROM nodes WHERE used < 0");
	shelf_load_replies(shelf);
	shelf->must_list_edge = true;
	file_measure(shelf);
}

static bool is_corrupt(int code)
{
	return code == SQLITE_CORRUPT || code == SQLITE_NOTADB;
}

static bool start(struct shelf *shelf, bool *was_damaged, struct fault *fault)
{
	int64_t format = 0;
	bool is_open = file_open(shelf, &format, fault);
	bool is_foreign = is_open && format != 1 && !file_has_schema(shelf);
	bool is_ready = is_open && !is_foreign && (format == 1 || file_prepare(shelf, fault));

	if (is_ready && format != 1)
		shelf_load(shelf);
	*was_damaged = is_foreign ||
	               is_corrupt(is_ready ? shelf->error : sqlite3_errcode(shelf->database.sql));
	if (is_foreign)
		file_prepare_salvage(shelf);
	if (*was_damaged || (is_ready && format == 1))
		return shelf_rebuild(shelf, format, fault);
	return is_ready && (!shelf->error || fail(fault, "%s", shelf->status.error));
}

struct shelf *shelf_open(const struct shelf_settings *settings, bool *was_damaged,
                         struct fault *fault)
{
	const char *directory = settings->directory;
	struct shelf *shelf = calloc(1, sizeof(*shelf));

	if (shelf) {
		shelf->settings = *settings;
		shelf->codec = codec_new();
		if (asprintf(&shelf->database.path, "%s/cache.sqlite", directory ?: "memory") < 0)
			shelf->database.path = NULL;
	}
	if (!shelf || !shelf->codec || !shelf->database.path)
		fault_set(fault, "out of memory");
	else if (directory && mkdir(directory, 0700) && errno != EEXIST)
		fault_set(fault, "%s: %s", directory, strerror(errno));
	else if (start(shelf, was_damaged, fault))
		return shelf;
	shelf_close(shelf);
	return NULL;
}

void shelf_close(struct shelf *shelf)
{
	if (!shelf)
		return;
	file_close(shelf);
	database_close(&shelf->database);
	codec_free(shelf->codec);
	forget_work(shelf);
	vector_free(&shelf->roots);
	vector_free(&shelf->pledges);
	buffer_free(&shelf->areas);
	buffer_free(&shelf->encoded_promises);
	buffer_free(&shelf->scratch);
	free(shelf);
}

struct bytes shelf_areas(const struct shelf *shelf)
{
	return buffer_bytes(&shelf->areas);
}

void shelf_restart(struct shelf *shelf)
{
	file_roll_back(shelf);
	shelf_load(shelf);
}

void shelf_settle(struct shelf *shelf)
{
	/* Counting a node again reads its block, and so may find more damage. */
	do {
		for (size_t i = 0; i < shelf->damaged.count; i++) {
			struct summary summary;

			if (!shelf->status.error[0] &&
			    node_get(shelf, shelf->damaged.at[i], &summary)) {
				node_drop(shelf, shelf->damaged.at[i]);
				shelf->status.damaged++;
			}
		}
		shelf->damaged.count = 0;
		nodes_recount(shelf);
	} while (shelf->damaged.count && !shelf->error && !shelf->status.error[0]);
}

/* Tries a small write. If that works, the core starts again from what the file has. */
static void probe(struct shelf *shelf, struct disk_job *job)
{
	if (file_system_room(shelf) < RESUME_BYTES)
		return;
	memset(shelf->status.error, 0, sizeof(shelf->status.error));
	sql_change_text(shelf, "REPLACE INTO settings VALUES ('probe', randomblob(8))");
	file_commit(shelf);
	if (!shelf->error) {
		shelf_load(shelf);
		job->was_reset = true;
	}
}

/* Returns whether the job's changes must be committed. */
static bool dispatch(struct shelf *shelf, struct disk_job *job)
{
	bool may_write = !shelf->status.error[0];

	switch (job->kind) {
	case DISK_READ:
		shelf_read(shelf, job);
		break;
	case DISK_FIND:
		shelf_find(shelf, job);
		break;
	case DISK_WRITE:
		if (may_write)
			shelf_put(shelf, job);
		break;
	case DISK_HEADS:
		if (may_write)
			heads_replace(shelf, job);
		break;
	case DISK_REVIEW:
		if (may_write)
			promises_replace(shelf, job);
		return shelf_survey(shelf, job) || job->commits;
	case DISK_GAPS:
		shelf_list_gaps(shelf, job);
		break;
	case DISK_COVER:
		shelf_cover(shelf, job);
		break;
	case DISK_SCRUB:
		shelf_scrub(shelf, job);
		break;
	case DISK_GET_REPLY:
		shelf_get_reply(shelf, job);
		break;
	case DISK_PUT_REPLY:
		if (may_write)
			shelf_put_reply(shelf, job);
		break;
	case DISK_RELEASE:
		if (may_write)
			shelf_release_replies(shelf, job);
		break;
	case DISK_KEEPERS:
		shelf_list_keepers(shelf, job);
		break;
	case DISK_COMMIT:
		if (!may_write)
			probe(shelf, job);
		return true;
	}
	return false;
}

/* SQLite may have undone part of the transaction, so all of it goes. */
static void recover(struct shelf *shelf, struct disk_job *job)
{
	struct fault fault;

	if (!shelf->status.error[0])
		snprintf(shelf->status.error, sizeof(shelf->status.error), "%s",
		         sqlite3_errstr(shelf->error));
	file_roll_back(shelf);
	if (is_corrupt(shelf->error) && shelf->settings.directory &&
	    shelf_rebuild(shelf, 2, &fault))
		shelf->status.damaged++;
	shelf->error = 0;
	shelf_load(shelf);
	job->was_reset = true;
	job->edge.count = 0;
	edge_report(shelf, job);
}

void shelf_run(struct shelf *shelf, struct disk_job *job)
{
	bool was_failing = shelf->status.error[0], commits;

	shelf->error = 0;
	shelf->has_written = false;
	commits = dispatch(shelf, job);
	shelf_settle(shelf);
	if (job->kind == DISK_WRITE || job->kind == DISK_REVIEW || job->kind == DISK_PUT_REPLY ||
	    job->kind == DISK_RELEASE)
		shelf_evict(shelf);
	if (commits || (shelf->has_written && file_should_commit(shelf)))
		file_commit(shelf);
	edge_report(shelf, job);
	/* While it is failing, only a probe writes, so there is nothing else to undo. */
	if (shelf->error && (!was_failing || job->kind == DISK_COMMIT))
		recover(shelf, job);
	job->status = shelf->status;
	if (shelf->scratch.capacity > BATCH_MAX_BYTES)
		buffer_free(&shelf->scratch);
}
