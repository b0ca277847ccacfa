#include "sim/study.h"

#include "sim/jobs.h"

#define ALL (BIT(SCHEMES_OF_THE_PAPER) - 1)

static void keep_model(struct model *model, double value)
{
}

static void set_origins(struct model *model, double value)
{
	model->origins = (unsigned)value;
}

static void set_clients(struct model *model, double value)
{
	model->clients = (unsigned)value;
}

static void set_lambda(struct model *model, double value)
{
	model->lambda = (unsigned)value;
}

static void set_cache(struct model *model, double value)
{
	model->cache_percent = value;
}

/* Clients, origins and objects keep their density, and a cache its size in bytes. */
static void set_scale(struct model *model, double value)
{
	double factor = value / model->clients;

	model->clients = (unsigned)value;
	model->origins = (unsigned)round(model->origins * factor);
	model->objects = (unsigned)ceil(model->objects * factor);
	model->side_m *= sqrt(factor);
	model->cache_percent /= factor;
}

const struct sweep sweeps[] = {
	{ "none", NULL, { 0 }, 1, keep_model, ALL },
	{ "origins", "origins", { 5, 10, 15, 20, 25 }, 5, set_origins, ALL },
	{ "density", "clients", { 100, 200, 300, 400 }, 4, set_clients, ALL },
	{ "lambda", "lambda", { 1, 2, 3, 4, 5 }, 5, set_lambda, BIT(2) | BIT(4) | BIT(5) | BIT(6) },
	{ "cache", "cache, % of the data", { 2, 3, 4, 5 }, 4, set_cache, ALL },
	{ "replacement",
	  "cache, % of the data",
	  { 0.5, 1, 2, 3, 5 },
	  5,
	  set_cache,
	  BIT(5) | BIT(7) },
	{ "scale", "clients, at one density", { 200, 600, 2000 }, 3, set_scale, BIT(6) },
};

static size_t index_of(const struct study *study, unsigned point, unsigned scheme, unsigned seed)
{
	return ((size_t)point * SCHEME_COUNT + scheme) * study->seeds + seed;
}

static bool is_wanted(const void *context, size_t index)
{
	const struct study *study = context;

	return study->schemes & BIT(index / study->seeds % SCHEME_COUNT);
}

static bool run_trial(const void *context, size_t index, void *outcome)
{
	const struct study *study = context;
	size_t point = index / study->seeds / SCHEME_COUNT;
	struct model model = study->model;
	struct trial trial;

	model.seed += (unsigned)(index % study->seeds);
	study->sweep->apply(&model, study->sweep->values[point]);
	trial_start(&trial, &model, &schemes[index / study->seeds % SCHEME_COUNT], study->trace);
	*(struct outcome *)outcome = trial_finish(&trial);
	return !study->trace || !fclose(study->trace);
}

static struct summary summarize(const struct outcome *outcomes, unsigned seeds, enum metric metric)
{
	struct summary summary = { 0 };

	for (unsigned seed = 0; seed < seeds; seed++)
		summary.mean += outcomes[seed].of[metric] / seeds;
	for (unsigned seed = 0; seeds > 1 && seed < seeds; seed++)
		summary.spread += pow(outcomes[seed].of[metric] - summary.mean, 2) / (seeds - 1);
	summary.spread = sqrt(summary.spread);
	return summary;
}

bool study_run(struct study *study, struct fault *fault)
{
	size_t count = index_of(study, study->sweep->count, 0, 0);
	struct jobs jobs = {
		count, sizeof(struct outcome), study->jobs, is_wanted, run_trial, study
	};
	bool ran = jobs_run(&jobs, fault);
	const struct outcome *outcomes = jobs.results;
	for (unsigned point = 0; point < study->sweep->count; point++)
		for_each_bit(scheme, study->schemes)
			for (enum metric metric = 0; metric < METRICS; metric++)
				study->summaries[point][scheme][metric] =
					summarize(&outcomes[index_of(study, point, scheme, 0)],
				                  study->seeds, metric);
	for (size_t i = 0; i < count; i++)
		study->wrong_answers += (uint64_t)outcomes[i].of[WRONG_ANSWERS];
	jobs_free(&jobs);
	return ran;
}
