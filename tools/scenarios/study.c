#include "scenarios/study.h"

#include "scenarios/jobs.h"

static size_t index_of(const struct study *study, unsigned point, unsigned scheme, unsigned seed)
{
	return ((size_t)point * MAX_SCHEMES + scheme) * study->seeds + seed;
}

static bool is_wanted(const void *context, size_t index)
{
	const struct study *study = context;

	return study->schemes & BIT(index / study->seeds % MAX_SCHEMES);
}

static bool run_trial(const void *context, size_t index, void *outcome)
{
	const struct study *study = context;
	size_t point = index / study->seeds / MAX_SCHEMES;
	struct model model = study->model;
	struct trial trial;

	model.seed += (unsigned)(index % study->seeds);
	if (study->sweep->apply)
		study->sweep->apply(&model, study->sweep->values[point]);
	trial_start(&trial, &model, &study->scenario->schemes[index / study->seeds % MAX_SCHEMES],
	            study->trace);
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
	jobs_discard(&jobs);
	return ran;
}
