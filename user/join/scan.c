/* Selects and projects one side, a batch at a time, by ordinary searches. */
#include "join/jobs.h"
#include "search/search.h"

struct scan {
	struct job job;
	struct side side;
	struct search *search;
	struct position next;
	uint64_t seen;
	bool opened;
	enum job_state state; /* as the last answer left it */
};

static void take_feature(struct scan *scan, struct bytes feature)
{
	scan->seen++;
	if (side_selects(&scan->side, feature) && side_take(&scan->side, feature).size)
		side_put_row(&scan->side, feature, &scan->job.output);
}

static bool has_all(const struct scan *scan, const struct version *version)
{
	return !scan->side.has_window && scan->seen == version->description.count;
}

static enum job_state take_answer(struct scan *scan, const struct answer *answer)
{
	struct job *job = &scan->job;
	const struct version *version =
		side_version(&scan->side, searches_catalog(job->jobs->searches));
	enum job_state room;

	if (!version || answer->state == ANSWER_BUSY)
		return version ? JOB_BUSY : JOB_FAILED;
	job->byte_hops += answer->byte_hops;
	for (size_t i = 0; i < answer->count; i++) {
		const struct result *at = &answer->results[i];

		job->provenance = MAX(job->provenance, at->provenance);
		if (scan->side.has_window ||
		    !description_has_sample(&version->description, at->item->id))
			take_feature(scan, item_text(at->item));
	}
	scan->next = answer->next;
	room = job_check_room(job, 0);
	if (room != JOB_WORKING || answer->state == ANSWER_TOO_LARGE ||
	    scan->seen > JOIN_MAX_SCANNED)
		return room == JOB_BUSY ? JOB_BUSY : JOB_TOO_LARGE;
	if (has_all(scan, version))
		return JOB_DONE;
	job->incomplete |= answer->state == ANSWER_INCOMPLETE;
	if (job->incomplete && job->kind == &job_scan_here)
		return JOB_FAILED;
	for (size_t i = 0; i < answer->missing_count && job->missing.count < REMAINDER_MAX_ENTRIES;
	     i++)
		if (!vector_push(&job->missing, answer->missing[i]))
			return JOB_BUSY;
	return answer->more ? JOB_WORKING : JOB_DONE;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct scan *scan = context;

	scan->search = NULL;
	scan->state = take_answer(scan, answer);
	job_wake(&scan->job);
}

/* As in a listing, the samples come first, so a layer that has been listed is wholly here. */
static enum job_state open_scan(struct scan *scan)
{
	const struct version *version;
	struct filter_error error;

	scan->opened = true;
	if (!side_decode(&scan->side, buffer_bytes(&scan->job.recipe)))
		return JOB_FAILED;
	version = side_version(&scan->side, searches_catalog(scan->job.jobs->searches));
	if (!version || !side_open(&scan->side, version, &error))
		return JOB_FAILED;
	if (scan->side.has_window)
		return JOB_WORKING;
	if (version->description.count > JOIN_MAX_SCANNED)
		return JOB_TOO_LARGE;
	vector_for_each(sample, &version->description.samples)
		take_feature(scan, sample->text);
	return has_all(scan, version) ? JOB_DONE : JOB_WORKING;
}

static enum job_state step(struct job *job, uint64_t now_us)
{
	struct scan *scan = container_of(job, struct scan, job);
	struct search_request request = { .on_answer = on_answer,
		                          .context = scan,
		                          .local_only = job->kind == &job_scan_here };
	const struct answer *answer;

	if (!scan->opened)
		scan->state = open_scan(scan);
	if (scan->state != JOB_WORKING || scan->search)
		return scan->state;
	request.version = side_version(&scan->side, searches_catalog(job->jobs->searches));
	request.query = (struct query){ .has_window = scan->side.has_window,
		                        .window = scan->side.window,
		                        .from = scan->next,
		                        .until = NEVER,
		                        .limit = BATCH_MAX_FEATURES };
	if (!request.version)
		return JOB_FAILED;
	answer = search_start(job->jobs->searches, &request, &scan->search, now_us);
	if (answer)
		on_answer(scan, answer, now_us);
	return scan->state;
}

static void clean(struct job *job, uint64_t now_us)
{
	struct scan *scan = container_of(job, struct scan, job);

	if (scan->search)
		search_cancel(scan->search, now_us);
	side_free(&scan->side);
}

const struct job_kind job_scan = { sizeof(struct scan), step, clean, .is_kept = true };
const struct job_kind job_scan_here = { sizeof(struct scan), step, clean };
