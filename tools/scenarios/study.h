/* Many trials: some schemes, over some seeds, at each point of a sweep. */
#pragma once

#include "base/fault.h"
#include "sim/trial.h"

enum {
	MAX_POINTS = 6,
	PANELS = 6,
};

struct sweep {
	const char *name;
	const char *axis; /* NULL for no sweep */
	double values[MAX_POINTS];
	unsigned count;
	void (*apply)(struct model *model, double value);
	uint32_t schemes; /* a bit for each that it runs unless others are named */
};

struct scenario {
	const char *name, *summary, *about;
	const struct model *model;
	const struct scheme *schemes;
	const struct sweep *sweeps; /* the first is no sweep; one with no name ends them */
	uint32_t metrics;           /* a bit for each that it reports */
	enum metric plotted[PANELS];
};

/* One with no name ends them. */
extern const struct scenario scenarios[];

struct summary {
	double mean, spread; /* the standard deviation over the seeds */
};

struct study {
	const struct scenario *scenario;
	struct model model; /* its seed is the first */
	const struct sweep *sweep;
	uint32_t schemes;
	unsigned seeds, jobs;
	FILE *trace;

	struct summary summaries[MAX_POINTS][MAX_SCHEMES][METRICS];
	uint64_t wrong_answers;
};

/* The trials run in processes of their own; how many at once changes no result. */
bool study_run(struct study *study, struct fault *fault);

/* study_command.c: takes the whole command line, and returns the exit status. */
int study_command(const struct scenario *scenario, int argc, char **argv);

/* report.c */
struct metric_name {
	const char *key, *label;
	int decimals;
};

extern const struct metric_name metric_names[METRICS];
void report_table(const struct study *study);
void report_json(const struct study *study);

/* plot.c */
void plot_svg(const struct study *study, FILE *out);
