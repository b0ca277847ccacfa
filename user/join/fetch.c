/* Brings what an origin has made of an errand. Each piece is a call, so no relay holds more. */
#include "join/jobs.h"

struct fetch {
	struct job job;
	struct call *call;
	uint64_t size;
	enum job_state state; /* as the last reply left it */
	bool has_asked;
};

static enum job_state take_piece(struct fetch *fetch, const struct call_result *result)
{
	struct reader in = { result->reply };
	uint64_t state = read_varint(&in, JOB_BUSY), size = read_varint(&in, UINT32_MAX);
	struct job *job = &fetch->job;
	enum job_state room;

	job->byte_hops += result->byte_hops;
	if (!result->answered || in.failed)
		return JOB_FAILED;
	if (state != JOB_DONE)
		return state == JOB_TOO_LARGE ? JOB_TOO_LARGE : JOB_FAILED;
	if ((job->output.size && size != fetch->size) ||
	    in.rest.size != MIN(size - job->output.size, PIECE_MAX_BYTES))
		return JOB_FAILED;
	fetch->size = size;
	put_bytes(&job->output, in.rest);
	room = job_check_room(job, (size_t)size - job->output.size);
	return room == JOB_WORKING && job->output.size == size ? JOB_DONE : room;
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct fetch *fetch = context;

	fetch->call = NULL;
	fetch->state = take_piece(fetch, result);
	job_wake(&fetch->job);
}

static enum job_state step(struct job *job, uint64_t now_us)
{
	struct fetch *fetch = container_of(job, struct fetch, job);
	struct reader in = { buffer_bytes(&job->recipe) };
	uint32_t origin = read_u32(&in);
	struct buffer request = { 0 };

	if (fetch->call)
		return JOB_WORKING;
	if (fetch->has_asked && fetch->state != JOB_WORKING)
		return fetch->state;
	fetch->has_asked = true;
	job->provenance = FROM_ORIGIN;
	put_bytes(&request, read_bytes(&in, 1));
	put_varint(&request, job->output.size);
	put_bytes(&request, in.rest);
	if (!request.failed)
		fetch->call = call_start(job->jobs->calls, origin, buffer_bytes(&request),
		                         on_result, fetch, now_us);
	buffer_free(&request);
	return fetch->call ? JOB_WORKING : JOB_BUSY;
}

static void clean(struct job *job, uint64_t now_us)
{
	struct fetch *fetch = container_of(job, struct fetch, job);

	if (fetch->call)
		call_cancel(fetch->call);
}

struct job *job_fetch(struct jobs *jobs, uint32_t origin, enum errand_kind errand,
                      struct bytes first, struct bytes second)
{
	static const struct job_kind kind = { sizeof(struct fetch), step, clean };
	struct buffer recipe = { 0 };
	struct job *job;

	put_u32(&recipe, origin);
	put_u8(&recipe, (uint8_t)errand);
	put_bytes(&recipe, first);
	put_bytes(&recipe, second);
	job = recipe.failed ? NULL : job_get(jobs, &kind, buffer_bytes(&recipe));
	buffer_free(&recipe);
	return job;
}
