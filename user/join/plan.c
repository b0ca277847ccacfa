#include "join/plan.h"

#include "endian_le.h"

/* The job's first two inputs are the tables, and the next two are errands. */
enum {
	ERRANDS = SIDES
};

struct recipe {
	enum plan_kind forced;
	bool explains;
	struct bytes both, sides[SIDES];
	uint32_t origins[SIDES];
};

enum stage {
	LOOK_HERE,
	MEASURE,
	CHOOSE,
	TAKE_JOINED,
	SELECT,
	SEARCH,
	TAKE_TABLES,
	APPEND_PENDING,
	RELATE,
	PLACE,
};

static void set_input(struct job *job, unsigned index, struct job *input)
{
	job_release(job->inputs[index]);
	job->inputs[index] = input;
}

/* Each stage starts once every input has ended, and returns the job's state. */
static enum job_state look_here(struct plan *plan, const struct recipe *recipe)
{
	for (unsigned side = 0; side < SIDES; side++)
		set_input(&plan->job, side,
		          job_get(plan->job.jobs, &job_scan_here, recipe->sides[side]));
	return JOB_WORKING;
}

static enum job_state measure(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;
	bool is_open;

	for (unsigned side = 0; side < SIDES; side++) {
		if (job_state(job->inputs[side]) >= JOB_TOO_LARGE)
			return job_state(job->inputs[side]);
		plan->sides[side].is_cached = job->inputs[side]->state == JOB_DONE;
		plan->sides[side].hops = routes_hops(job->jobs->peers, recipe->origins[side]);
		if (!plan->sides[side].is_cached)
			set_input(job, side, NULL);
	}
	is_open = !recipe->forced && !patches_have_rows(plan->patches) &&
	          !(plan->sides[LEFT].is_cached && plan->sides[RIGHT].is_cached);
	for (unsigned side = 0; side < SIDES && (is_open || recipe->explains); side++) {
		uint8_t other[4];

		le32_store(other, recipe->origins[!side]);
		set_input(job, ERRANDS + side,
		          job_fetch(job->jobs, recipe->origins[side], ERRAND_MEASURE,
		                    BYTES(other, sizeof(other)), recipe->sides[side]));
	}
	return JOB_WORKING;
}

/* As in the paper, the side with fewer distinct keys is taken to have only keys of the other. */
static double joined_bytes(const struct plan_side *sides)
{
	double bytes = 0;

	for (unsigned side = 0; side < SIDES; side++)
		bytes += (double)sides[side].measures.packed_bytes *
		         fmin((double)sides[!side].measures.distinct_keys /
		                      fmax((double)sides[side].measures.distinct_keys, 1),
		              1);
	return bytes;
}

static void estimate(struct plan *plan)
{
	const struct plan_side *sides = plan->sides;

	for (unsigned side = 0; side < SIDES; side++) {
		const struct plan_side *host = &sides[side], *guest = &sides[!side];
		bool is_possible =
			host->is_measured && guest->is_measured && host->measures.hops != NO_ROUTE;

		plan->estimates[side == LEFT ? PLAN_LEFT_ORIGIN : PLAN_RIGHT_ORIGIN] =
			is_possible ? (double)(guest->measures.packed_bytes * host->measures.hops) +
					      joined_bytes(sides) * host->hops
				    : INFINITY;
		if (!host->is_cached)
			plan->estimates[PLAN_GATEWAY] +=
				host->is_measured
					? (double)(host->measures.packed_bytes * host->hops)
					: INFINITY;
	}
}

static enum job_state choose(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;

	for (unsigned side = 0; side < SIDES; side++) {
		const struct job *errand = job->inputs[ERRANDS + side];

		if (job_state(errand) == JOB_TOO_LARGE && !plan->sides[side].is_cached)
			return JOB_TOO_LARGE;
		plan->sides[side].is_measured =
			job_state(errand) == JOB_DONE &&
			measures_decode(&plan->sides[side].measures, buffer_bytes(&errand->output));
		plan->sides[side].has_failed = job_state(errand) == JOB_FAILED;
		plan->planning_byte_hops += errand ? errand->byte_hops : 0;
		set_input(job, ERRANDS + side, NULL);
	}
	estimate(plan);
	plan->chosen = recipe->forced ? recipe->forced : PLAN_GATEWAY;
	for (enum plan_kind kind = PLAN_RIGHT_ORIGIN; kind < PLAN_KINDS && !recipe->forced; kind++)
		if (plan->estimates[kind] < plan->estimates[plan->chosen])
			plan->chosen = kind;
	/* A pending row's partners may be among the rows that an origin's join leaves out. */
	if (plan->chosen != PLAN_GATEWAY && !patches_have_rows(plan->patches))
		set_input(
			job, ERRANDS,
			job_fetch(job->jobs,
		                  recipe->origins[plan->chosen == PLAN_LEFT_ORIGIN ? LEFT : RIGHT],
		                  ERRAND_JOIN, recipe->both, LITERAL("")));
	return JOB_WORKING;
}

static enum job_state take_joined(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job, *errand = job->inputs[ERRANDS];
	struct reader in = { job_state(errand) == JOB_DONE ? buffer_bytes(&errand->output)
		                                           : LITERAL("") };

	job->byte_hops = read_u64(&in) + (errand ? errand->byte_hops : 0);
	job->relation.tables[LEFT] = read_bytes(&in, read_u32(&in));
	job->relation.tables[RIGHT] = in.rest;
	plan->ran = in.failed ? PLAN_GATEWAY : plan->chosen;
	if (in.failed) {
		set_input(job, ERRANDS, NULL);
		return JOB_WORKING;
	}
	job->provenance = FROM_ORIGIN;
	set_input(job, LEFT, NULL);
	set_input(job, RIGHT, NULL);
	plan->stage = APPEND_PENDING;
	return JOB_WORKING;
}

static enum job_state select_at_origins(struct plan *plan, const struct recipe *recipe)
{
	for (unsigned side = 0; side < SIDES; side++)
		if (!plan->sides[side].is_cached && !plan->sides[side].has_failed)
			set_input(&plan->job, side,
			          job_fetch(plan->job.jobs, recipe->origins[side], ERRAND_SELECT,
			                    recipe->sides[side], LITERAL("")));
	return JOB_WORKING;
}

/* What an origin does not give may still be had from the caches, or from a copy with no key. */
static enum job_state search(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;

	for (unsigned side = 0; side < SIDES; side++) {
		enum job_state state = job_state(job->inputs[side]);

		if (state == JOB_TOO_LARGE)
			return state;
		if (state == JOB_DONE)
			continue;
		job->byte_hops += job->inputs[side] ? job->inputs[side]->byte_hops : 0;
		set_input(job, side, job_get(job->jobs, &job_scan, recipe->sides[side]));
	}
	return JOB_WORKING;
}

static enum job_state take_tables(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;

	for (unsigned side = 0; side < SIDES; side++) {
		const struct job *table = job->inputs[side];

		if (job_state(table) != JOB_DONE)
			return job_state(table);
		job->relation.tables[side] = buffer_bytes(&table->output);
		job->byte_hops += table->byte_hops;
		job->provenance = MAX(job->provenance, table->provenance);
		job->incomplete |= table->incomplete;
		vector_for_each(box, &table->missing)
			if (!vector_push(&job->missing, *box))
				return JOB_BUSY;
	}
	return JOB_WORKING;
}

static enum job_state append_pending(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;

	for (unsigned side = 0; plan->patches && side < SIDES; side++) {
		struct side_patches *patches = &plan->patches->sides[side];

		if (!patches_append(patches, &job->relation.tables[side]))
			return JOB_BUSY;
		job->other_bytes += patches->rows.size;
		if (patches->rows.size)
			set_input(job, side, NULL);
	}
	return JOB_WORKING;
}

static enum job_state relate(struct plan *plan, const struct recipe *recipe)
{
	enum job_state state;

	plan->job.relation.is_self = sides_share_layer(recipe->sides[LEFT], recipe->sides[RIGHT]);
	state = job_relate(&plan->job, plan->patches ? &plan->patches->pairs : &plan->job.output);
	plan->stage = state == JOB_DONE ? PLACE : RELATE;
	return state == JOB_DONE && plan->patches ? JOB_WORKING : state;
}

static enum job_state place(struct plan *plan, const struct recipe *recipe)
{
	struct job *job = &plan->job;

	plan->stage = PLACE;
	if (!patches_place(plan->patches, job->relation.tables, &job->output))
		return JOB_WORKING;
	return job->output.failed ? JOB_BUSY : JOB_DONE;
}

static enum job_state step(struct job *job, uint64_t now_us)
{
	static enum job_state (*const stages[])(struct plan *, const struct recipe *) = {
		[LOOK_HERE] = look_here,
		[MEASURE] = measure,
		[CHOOSE] = choose,
		[TAKE_JOINED] = take_joined,
		[SELECT] = select_at_origins,
		[SEARCH] = search,
		[TAKE_TABLES] = take_tables,
		[APPEND_PENDING] = append_pending,
		[RELATE] = relate,
		[PLACE] = place,
	};
	struct plan *plan = container_of(job, struct plan, job);
	struct reader in = { buffer_bytes(&job->recipe) };
	struct recipe recipe = { .forced = read_u8(&in) };

	for (size_t i = 0; i < JOB_MAX_INPUTS; i++)
		if (job_state(job->inputs[i]) == JOB_WORKING)
			return JOB_WORKING;
	recipe.explains = read_u8(&in);
	read_blob(&in, SIZE_MAX); /* the digests, which only tell one job from another */
	recipe.both = in.rest;
	recipe_split(recipe.both, recipe.sides);
	for (unsigned side = 0; side < SIDES; side++)
		recipe.origins[side] = read_u32(&(struct reader){ recipe.sides[side] });
	job_wake(job);
	return stages[plan->stage++](plan, &recipe);
}

static void clean(struct job *job, uint64_t now_us)
{
	patches_free(container_of(job, struct plan, job)->patches);
}

/* A new plan copies the patches at once, while they are still those that its recipe names. */
static struct plan *with_patches(struct plan *plan, struct side *sides)
{
	if (!plan->patches)
		plan->patches = patches_copy(sides, plan->job.jobs->searches);
	if (!plan->patches)
		plan->job.state = JOB_BUSY;
	return plan;
}

struct plan *plan_get(struct jobs *jobs, struct side *sides, enum plan_kind forced, bool explains,
                      bool goes_on)
{
	static const struct job_kind kind = { sizeof(struct plan), step, clean, .is_kept = true };
	const uint64_t digests[SIDES] = { side_overlay_digest(&sides[LEFT], jobs->searches),
		                          side_overlay_digest(&sides[RIGHT], jobs->searches) };
	struct buffer recipe = { 0 }, left = { 0 };
	struct job *job;

	side_encode(&left, &sides[LEFT]);
	put_u8(&recipe, (uint8_t)forced);
	put_u8(&recipe, explains);
	put_blob(&recipe, BYTES(digests, sizeof(digests)));
	put_blob(&recipe, buffer_bytes(&left));
	side_encode(&recipe, &sides[RIGHT]);
	job = recipe.failed || left.failed ? NULL : job_get(jobs, &kind, buffer_bytes(&recipe));
	if (job && job->state == JOB_DONE && explains && !goes_on) {
		job->is_superseded = true;
		job_release(job);
		job = job_get(jobs, &kind, buffer_bytes(&recipe));
	}
	buffer_free(&left);
	buffer_free(&recipe);
	if (job && (digests[LEFT] || digests[RIGHT]))
		return with_patches(container_of(job, struct plan, job), sides);
	return job ? container_of(job, struct plan, job) : NULL;
}

size_t plan_count(const struct plan *plan)
{
	return plan->job.output.size /
	       (plan->patches ? sizeof(struct placed_pair) : sizeof(struct row_pair));
}

struct placed_pair plan_pair(const struct plan *plan, size_t index)
{
	const uint8_t *pairs = plan->job.output.data;
	struct placed_pair placed = { index };

	if (plan->patches)
		memcpy(&placed, pairs + index * sizeof(placed), sizeof(placed));
	else
		memcpy(&placed.pair, pairs + index * sizeof(placed.pair), sizeof(placed.pair));
	return placed;
}

size_t plan_find(const struct plan *plan, uint64_t place)
{
	size_t low = 0, high = plan_count(plan);

	if (!plan->patches)
		return (size_t)MIN(place, high);
	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (plan_pair(plan, middle).place < place)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
