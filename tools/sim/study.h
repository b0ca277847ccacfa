/* Many trials: some schemes, over some seeds, at each point of a sweep. */
#pragma once

#include "base/fault.h"
#include "sim/trial.h"

enum {
	MAX_POINTS = 6
};

struct sweep {
	const char *name;
	const char *axis; /* NULL for no sweep */
	double values[MAX_POINTS];
	unsigned count;
	void (*apply)(struct model *model, double value);
	uint32_t schemes; /* a bit for each that it runs unless others are named */
};

#define SWEEP_NAMES "none|origins|density|lambda|cache|replacement|scale"
extern const struct sweep sweeps[];

struct summary {
	double mean, spread; /* the standard deviation over the seeds */
};

struct study {
	struct model model; /* its seed is the first */
	const struct sweep *sweep;
	uint32_t schemes;
	unsigned seeds, jobs;
	FILE *trace;

	struct summary summaries[MAX_POINTS][SCHEME_COUNT][METRICS];
	uint64_t wrong_answers;
};

/* The trials run in processes of their own; how many at once changes no result. */
bool study_run(struct study *study, struct fault *fault);

/* report.c */
void report_table(const struct study *study);
void report_json(const struct study *study);

/* plot.c */
void plot_svg(const struct study *study, FILE *out);
