#include "sim/study.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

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

static void run_trial(const struct study *study, size_t index, struct outcome *outcomes)
{
	struct model model = study->model;
	struct trial trial;
	size_t point = index / study->seeds / SCHEME_COUNT;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	model.seed += (unsigned)(index % study->seeds);
	study->sweep->apply(&model, study->sweep->values[point]);
	trial_start(&trial, &model, &schemes[index / study->seeds % SCHEME_COUNT], study->trace);
	outcomes[index] = trial_finish(&trial);
	exit(study->trace && fclose(study->trace));
}

static bool run_trials(const struct study *study, struct outcome *outcomes, size_t count,
                       struct fault *fault)
{
	size_t total = count / SCHEME_COUNT * (size_t)__builtin_popcount(study->schemes),
	       left = count;
	bool shows_progress = isatty(STDERR_FILENO);
	unsigned running = 0;

	for (size_t done = 0; done < total; done++, running--) {
		int status;

		if (shows_progress)
			fprintf(stderr, "%zu of %zu runs done\r", done, total);
		/* From the end, where the long runs are, so that the cores finish together. */
		while (running < study->jobs && left) {
			size_t next = --left;
			pid_t child;

			if (!(study->schemes & BIT(next / study->seeds % SCHEME_COUNT)))
				continue;
			child = fork();
			if (child < 0)
				return fail(fault, "cannot start a run: %s (--jobs)",
				            strerror(errno));
			if (!child)
				run_trial(study, next, outcomes);
			running++;
		}
		if (wait(&status) < 0 || status)
			return fail(fault, "a run did not finish; if memory ran out, lower --jobs");
	}
	if (shows_progress)
		fputs("\033[K", stderr);
	return true;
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
	struct outcome *outcomes = mmap(NULL, count * sizeof(*outcomes), PROT_READ | PROT_WRITE,
	                                MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	bool ran;

	must(outcomes != MAP_FAILED);
	ran = run_trials(study, outcomes, count, fault);
	for (unsigned point = 0; point < study->sweep->count; point++)
		for_each_bit(scheme, study->schemes)
			for (enum metric metric = 0; metric < METRICS; metric++)
				study->summaries[point][scheme][metric] =
					summarize(&outcomes[index_of(study, point, scheme, 0)],
				                  study->seeds, metric);
	for (size_t i = 0; i < count; i++)
		study->wrong_answers += (uint64_t)outcomes[i].of[WRONG_ANSWERS];
	munmap(outcomes, count * sizeof(*outcomes));
	return ran;
}
