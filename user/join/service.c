/* An origin's part in attribute joins: it selects, measures and joins for whoever calls. */
#include "endian_le.h"
#include "join/jobs.h"

struct errand {
	struct job job;
	bool started;
	struct buffer pairs;
	size_t weighed, packed_bytes;
};

static void clean(struct job *job, uint64_t now_us)
{
	buffer_free(&container_of(job, struct errand, job)->pairs);
}

static uint32_t origin_of(struct bytes side)
{
	return read_u32(&(struct reader){ side });
}

/* Rows that lack something must not go out under a signature. */
static enum job_state state_of_table(const struct job *table)
{
	return job_state(table) == JOB_DONE && table->incomplete ? JOB_FAILED : job_state(table);
}

static enum job_state measure(struct job *job, uint64_t now_us)
{
	struct errand *errand = container_of(job, struct errand, job);
	struct reader in = { buffer_bytes(&job->recipe) };
	uint32_t other = read_u32(&in);
	enum job_state state;
	struct bytes rows;

	if (!errand->started)
		job->inputs[0] = job_get(job->jobs, &job_scan, in.rest);
	errand->started = true;
	if (state_of_table(job->inputs[0]) != JOB_DONE)
		return state_of_table(job->inputs[0]);
	rows = job->relation.tables[LEFT] = buffer_bytes(&job->inputs[0]->output);
	if (errand->weighed < rows.size) {
		size_t size = MIN(rows.size - errand->weighed, PIECE_MAX_BYTES);

		errand->packed_bytes += calls_packed_size(job->jobs->calls,
		                                          BYTES(rows.data + errand->weighed, size));
		errand->weighed += size;
		job_wake(job);
		return JOB_WORKING;
	}
	state = job_relate(job, &errand->pairs);
	if (state == JOB_DONE) {
		put_varint(&job->output, job->relation.rows[LEFT]);
		put_varint(&job->output, job->relation.distinct_keys[LEFT]);
		put_varint(&job->output, errand->packed_bytes);
		put_varint(&job->output, routes_hops(job->jobs->peers, other));
	}
	return state;
}

bool measures_decode(struct measures *measures, struct bytes encoded)
{
	struct reader in = { encoded };

	measures->rows = read_varint(&in, UINT32_MAX);
	measures->distinct_keys = read_varint(&in, UINT32_MAX);
	measures->packed_bytes = read_varint(&in, UINT32_MAX);
	measures->hops = read_varint(&in, NO_ROUTE);
	return !in.failed;
}

/* A row goes out once, however many partners it has; the gateway pairs them again. */
static void put_paired_rows(struct buffer *out, struct bytes table, struct bytes pairs,
                            unsigned side)
{
	uint8_t *is_paired = calloc(table.size / 8 + 1, 1);
	struct bytes rest = table;
	struct row_pair pair;
	struct row row;

	out->failed |= !is_paired;
	for (size_t at = 0; is_paired && at < pairs.size; at += sizeof(pair)) {
		memcpy(&pair, pairs.data + at, sizeof(pair));
		is_paired[pair.at[side] / 8] |= (uint8_t)BIT(pair.at[side] % 8);
	}
	for (size_t at = 0; is_paired && row_read(&row, &rest); at = table.size - rest.size)
		if (is_paired[at / 8] & BIT(at % 8))
			put_bytes(out, BYTES(table.data + at, table.size - rest.size - at));
	free(is_paired);
}

static void put_joined(struct job *job, struct bytes pairs)
{
	struct buffer *out = &job->output;

	put_u64(out, job->inputs[LEFT]->byte_hops + job->inputs[RIGHT]->byte_hops);
	put_u32(out, 0);
	put_paired_rows(out, job->relation.tables[LEFT], pairs, LEFT);
	if (!out->failed)
		le32_store(out->data + 8, (uint32_t)(out->size - 12));
	put_paired_rows(out, job->relation.tables[RIGHT], pairs, RIGHT);
	for (unsigned side = 0; side < SIDES; side++) {
		job_release(job->inputs[side]);
		job->inputs[side] = NULL;
	}
}

static enum job_state join(struct job *job, uint64_t now_us)
{
	struct errand *errand = container_of(job, struct errand, job);
	struct bytes sides[SIDES];
	enum job_state state;

	if (!recipe_split(buffer_bytes(&job->recipe), sides))
		return JOB_FAILED;
	for (unsigned side = 0; side < SIDES && !errand->started; side++)
		job->inputs[side] =
			context_serves(job->jobs->peers->context, origin_of(sides[side]))
				? job_get(job->jobs, &job_scan, sides[side])
				: job_fetch(job->jobs, origin_of(sides[side]), ERRAND_SELECT,
		                            sides[side], LITERAL(""));
	errand->started = true;
	for (unsigned side = 0; side < SIDES; side++) {
		if (state_of_table(job->inputs[side]) != JOB_DONE)
			return state_of_table(job->inputs[side]);
		job->relation.tables[side] = buffer_bytes(&job->inputs[side]->output);
	}
	job->relation.is_self = sides_share_layer(sides[LEFT], sides[RIGHT]);
	state = job_relate(job, &errand->pairs);
	if (state != JOB_DONE)
		return state;
	put_joined(job, buffer_bytes(&errand->pairs));
	buffer_free(&errand->pairs);
	return job->output.failed ? JOB_BUSY : JOB_DONE;
}

static const struct job_kind job_measure = { sizeof(struct errand), measure, clean };
static const struct job_kind job_join = { sizeof(struct errand), join, clean, .is_kept = true };

/* An origin vouches for its own layers only. */
static const struct job_kind *kind_of(const struct jobs *jobs, uint8_t errand, struct reader in)
{
	if (errand == ERRAND_JOIN)
		return &job_join;
	if (errand == ERRAND_MEASURE)
		read_u32(&in);
	if (!context_serves(jobs->peers->context, origin_of(in.rest)))
		return NULL;
	return errand == ERRAND_MEASURE ? &job_measure : errand == ERRAND_SELECT ? &job_scan : NULL;
}

static bool serve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	struct jobs *jobs = container_of(service, struct jobs, service);
	struct reader in = { request }, output = { 0 };
	uint8_t errand = read_u8(&in);
	size_t offset = (size_t)read_varint(&in, UINT32_MAX);
	const struct job_kind *kind = in.failed ? NULL : kind_of(jobs, errand, in);
	struct job *job = *state || !kind ? *state : job_get(jobs, kind, in.rest);
	enum job_state outcome = kind ? state_of_table(job) : JOB_FAILED;

	*state = job;
	if (outcome == JOB_WORKING)
		return false;
	if (outcome == JOB_DONE)
		output.rest = buffer_bytes(&job->output);
	put_u8(reply, (uint8_t)outcome);
	put_varint(reply, output.rest.size);
	if (offset < output.rest.size)
		put_bytes(reply, BYTES(output.rest.data + offset,
		                       MIN(output.rest.size - offset, PIECE_MAX_BYTES)));
	return true;
}

static void release(struct call_service *service, void *state)
{
	job_release(state);
}

void service_init(struct call_service *service)
{
	*service = (struct call_service){ serve, release };
}
