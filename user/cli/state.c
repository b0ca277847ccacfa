#include "cli/state.h"

#include <stdio.h>

#include "cli/log.h"

static struct disk_job *job_of(struct list *member)
{
	return container_of(member, struct disk_job, member);
}

static void run(void *context, struct list *member)
{
	struct state *state = context;
	struct disk_job *job = job_of(member);
	struct fault fault;
	bool was_damaged;

	if (!state->shelf)
		state->shelf = shelf_open(&state->settings, &was_damaged, &fault);
	if (state->shelf)
		shelf_run(state->shelf, job);
	else
		snprintf(job->status.error, sizeof(job->status.error), "%.199s", fault.text);
}

static void on_done(void *context, struct list *member, uint64_t now_us)
{
	mesh_on_disk(((struct state *)context)->mesh, job_of(member), now_us);
}

struct restoring {
	struct mesh *mesh;
	uint64_t now_us;
	size_t damaged;
};

static void take_head(void *context, struct bytes head, struct bytes description)
{
	const struct restoring *restoring = context;

	mesh_restore_head(restoring->mesh, head, description, restoring->now_us);
}

static bool restore(struct state *state, uint64_t now_us, struct fault *fault)
{
	const char *directory = state->settings.directory;
	bool was_damaged;

	state->shelf = shelf_open(&state->settings, &was_damaged, fault);
	if (!state->shelf)
		return fail(fault, "%s (--state-dir)", fault->text);
	if (was_damaged)
		log_line(
			"warning: %s: the saved cache was damaged; what could be verified is kept. "
			"Check 'cairn keep list'",
			directory);
	if (!mesh_restore_areas(state->mesh, shelf_areas(state->shelf)))
		log_line("warning: %s: the list of kept areas is damaged; check 'cairn keep list'",
		         directory);
	shelf_each_head(state->shelf, take_head, &(struct restoring){ state->mesh, now_us });
	mesh_restore(state->mesh, RESTORE_HOLDINGS, now_us);
	worker_drain(state->worker);
	mesh_restore(state->mesh, RESTORE_CACHE, now_us);
	worker_drain(state->worker);
	return true;
}

static struct journal_job *journal_job_of(struct list *member)
{
	return container_of(member, struct journal_job, member);
}

static void run_journal(void *context, struct list *member)
{
	journal_file_run(((struct state *)context)->journal, journal_job_of(member));
}

static void on_journal_done(void *context, struct list *member, uint64_t now_us)
{
	journal_on_done(mesh_ledger(((struct state *)context)->mesh), journal_job_of(member),
	                now_us);
}

static void take_record(void *context, struct bytes key, struct bytes record)
{
	struct restoring *restoring = context;

	restoring->damaged +=
		!journal_restore(mesh_ledger(restoring->mesh), key, record, restoring->now_us);
}

static bool restore_edits(struct state *state, struct loop *loop, struct fault *fault)
{
	struct restoring restoring = { state->mesh, loop_now_us(loop) };
	const char *directory = state->settings.directory;
	bool was_damaged;

	state->journal = journal_file_open(directory, take_record, &restoring, &was_damaged, fault);
	if (!state->journal)
		return fail(fault, "%s (--state-dir)", fault->text);
	if (was_damaged) {
		log_line("warning: %s: edits.sqlite was damaged. What could be read is kept, and "
		         "the file is moved to edits.sqlite.damaged-*",
		         directory);
		journal_note_loss(mesh_ledger(state->mesh));
	}
	if (restoring.damaged)
		log_line("warning: %s: %zu records in edits.sqlite failed verification", directory,
		         restoring.damaged);
	state->journal_worker = worker_new(
		loop, (struct worker_hooks){ run_journal, on_journal_done, state }, fault);
	return state->journal_worker;
}

bool state_open(struct state *state, const char *directory, struct loop *loop, struct mesh *mesh,
                struct fault *fault)
{
	*state = (struct state){ { directory, disk_limit_bytes(mesh_disk(mesh)), !directory },
		                 .mesh = mesh };
	state->worker = worker_new(loop, (struct worker_hooks){ run, on_done, state }, fault);
	return state->worker && (!directory || (restore(state, loop_now_us(loop), fault) &&
	                                        restore_edits(state, loop, fault)));
}

void state_submit(struct state *state, struct disk_job *job)
{
	worker_submit(state->worker, &job->member);
}

void state_submit_edits(struct state *state, struct journal_job *job)
{
	worker_submit(state->journal_worker, &job->member);
}

static void discard_edits(struct list *member)
{
	journal_job_free(journal_job_of(member));
}

static void discard(struct list *member)
{
	disk_job_free(job_of(member));
}

void state_close(struct state *state, uint64_t now_us)
{
	if (state->worker && state->settings.directory && state->shelf)
		mesh_save(state->mesh, now_us);
	if (state->journal_worker)
		journal_flush(mesh_ledger(state->mesh));
	worker_free(state->journal_worker, discard_edits);
	journal_file_close(state->journal);
	worker_free(state->worker, discard);
	shelf_close(state->shelf);
}
