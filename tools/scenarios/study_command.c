/* The command line of the scenarios that compare schemes. */
#include <errno.h>

#include "cli/log.h"
#include "cli/options.h"
#include "scenarios/jobs.h"
#include "scenarios/study.h"

struct request {
	struct study study;
	const char *scenario, *plot_path, *trace_path;
	struct texts schemes;
	unsigned sweep;
	bool as_json;
};

static void check(const struct command_line *line, struct request *request)
{
	struct study *study = &request->study;
	const struct model *model = &study->model;
	const struct scheme *schemes = study->scenario->schemes;
	unsigned count = 0;

	if (model->speed_max == 0)
		study->model.speed_min = 0;
	if (model->speed_min > model->speed_max)
		options_refuse(line, "--speed-min is above --speed-max");
	if (model->speed_min == 0 && model->speed_max > 0)
		options_refuse(line, "--speed-min: at 0 a client might never arrive; --speed-max 0 "
		                     "keeps all still");
	if (model->object_kb * model->objects > 4e6)
		options_refuse(line, "--objects times --object-size is over 4 GB");
	if (model->warm_up_s >= model->duration_s || model->data_side_m > model->side_m)
		options_refuse(line,
		               "--warm-up and --data-side must be within --duration and --side");
	while (schemes[count].name)
		count++;
	study->sweep = &study->scenario->sweeps[request->sweep];
	study->schemes = request->schemes.count ? 0 : study->sweep->schemes & (BIT(count) - 1);
	for (unsigned i = 0; i < request->schemes.count; i++) {
		unsigned scheme = 0;

		while (scheme < count && strcmp(schemes[scheme].name, request->schemes.at[i]) != 0)
			scheme++;
		if (scheme == count)
			options_refuse(line, "--scheme: there is no '%s'", request->schemes.at[i]);
		study->schemes |= BIT(scheme);
	}
	if (request->trace_path &&
	    (request->sweep || study->seeds > 1 || request->schemes.count != 1))
		options_refuse(line, "--trace takes one --scheme, one seed and no sweep");
}

#define MODEL(field) &request->study.model.field

#define MODEL_FLAGS                                                                                     \
	{ "duration", "SECONDS", "of simulated time", FLAG_NUMBER, MODEL(duration_s), 1, 1e7 },         \
		{ "warm-up",   "SECONDS",        "of it that are not measured",                         \
		  FLAG_NUMBER, MODEL(warm_up_s), 0,                                                     \
		  1e7 },                                                                                \
		{ "clients", "N",   "gateways, each with one user", FLAG_COUNT, MODEL(clients),         \
		  1,         100000 },                                                                  \
		{ "origins", "N", "fixed servers", FLAG_COUNT, MODEL(origins), 1, 10000 },              \
		{ "side", "M", "of the square area", FLAG_NUMBER, MODEL(side_m), 1, 1e6 },              \
		{ "mobility", MOBILITY_NAMES, "how clients move", FLAG_CHOICE, MODEL(mobility) },       \
		{ "speed-min", "M/S", "of a client", FLAG_NUMBER, MODEL(speed_min), 0, 1000 },          \
		{ "speed-max", "M/S", "with 0 nobody moves", FLAG_NUMBER, MODEL(speed_max), 0, 1000 },  \
		{ "pause", "SECONDS", "the longest stop at a waypoint", FLAG_NUMBER, MODEL(pause_s),    \
		  0,       1e7 },                                                                       \
		{ "churn", "SHARE", "of gateways that restart empty", FLAG_NUMBER, MODEL(churn),        \
		  0,       100 },                                                                       \
		{ "range", "M", "of a radio", FLAG_NUMBER, MODEL(range_m), 1, 1e6 },                    \
		{ "rate", "KBIT/S", "of a radio", FLAG_NUMBER, MODEL(rate_kbps), 10, 1e7 },             \
		{ "overhead", "BYTES", "of each packet", FLAG_COUNT, MODEL(overhead_bytes), 0, 1000 },  \
		{ "packet",                                                                             \
		  "BYTES",                                                                              \
		  "the most that a packet carries",                                                     \
		  FLAG_COUNT,                                                                           \
		  MODEL(packet_bytes),                                                                  \
		  64,                                                                                   \
		  65536 },                                                                              \
		{ "loss", "SHARE", "of packets", FLAG_NUMBER, MODEL(loss), 0, 0.9 },                    \
		{ "objects", "N", "of data", FLAG_COUNT, MODEL(objects), 1, 1e7 },                      \
		{ "object-size", "KIB", "their mean size", FLAG_NUMBER, MODEL(object_kb),               \
		  0.125,         4096 },                                                                \
		{ "zipf", "THETA", "the skew of their sizes", FLAG_NUMBER, MODEL(zipf), 0, 4 },         \
		{ "towns", "N", "that they cluster in; 0 for none", FLAG_COUNT, MODEL(towns), 0, 1e6 }, \
		{ "data-side",                                                                          \
		  "M",                                                                                  \
		  "of the square that they are in; 0 for all",                                          \
		  FLAG_NUMBER,                                                                          \
		  MODEL(data_side_m),                                                                   \
		  0,                                                                                    \
		  1e6 },                                                                                \
		{ "lifetime",  "SECONDS",         "until one is replaced; 0 for never",                 \
		  FLAG_NUMBER, MODEL(lifetime_s), 0,                                                    \
		  1e9 },                                                                                \
		{ "store", "FILE", "take the objects and the area from its first layer",                \
		  FLAG_TEXT, MODEL(store) },                                                            \
		{ "page-size",                                                                          \
		  "SIZE",                                                                               \
		  "of an index node, at 32 bytes an entry (1K)",                                        \
		  FLAG_SIZE,                                                                            \
		  MODEL(page_bytes),                                                                    \
		  128,                                                                                  \
		  KIB },                                                                                \
		{ "workload", WORKLOAD_NAMES, "what users ask", FLAG_CHOICE, MODEL(workload) },         \
		{ "think",     "SECONDS",      "the mean time between a user's queries",                \
		  FLAG_NUMBER, MODEL(think_s), 0.01,                                                    \
		  1e7 },                                                                                \
		{ "window", "M2", "the mean area of a window", FLAG_NUMBER, MODEL(window_m2),           \
		  0,        1e12 },                                                                     \
		{ "k-max",          "N",          "nearest queries ask for 1 to N",                     \
		  FLAG_COUNT,       MODEL(k_max), 1,                                                    \
		  PAGE_MAX_FEATURES },                                                                  \
		{ "within", "M", "the distance of a join", FLAG_NUMBER, MODEL(join_m), 0, 1e6 },        \
		{ "cache",                                                                              \
		  "PERCENT",                                                                            \
		  "of the data that a cache holds",                                                     \
		  FLAG_NUMBER,                                                                          \
		  MODEL(cache_percent),                                                                 \
		  0,                                                                                    \
		  100 },                                                                                \
		{ "lambda", "HOPS",    "how far away a helper may be", FLAG_COUNT, MODEL(lambda),       \
		  0,        MAX_LAMBDA },                                                               \
		{ "beacon-interval",                                                                    \
		  "SECONDS",                                                                            \
		  "between heartbeats",                                                                 \
		  FLAG_NUMBER,                                                                          \
		  MODEL(beacon_s),                                                                      \
		  0.05,                                                                                 \
		  3600 },                                                                               \
	{                                                                                               \
		"sampling", "SECONDS", "between the adverts of secc-ps", FLAG_NUMBER,                   \
			MODEL(sampling_s), 0, 1e7                                                       \
	}

static void parse(struct request *request, int argc, char **argv)
{
	const struct scenario *scenario = request->study.scenario;
	char schemes[256] = "repeatable:", sweeps[128] = "";
	const struct flag flags[] = {
		{ "seed", "N", "of the first run", FLAG_COUNT, MODEL(seed), 0, UINT32_MAX },
		{ "seeds", "N", "how many, for means and spreads", FLAG_COUNT,
		  &request->study.seeds, 1, 1000 },
		{ "scheme", "NAME", schemes, FLAG_TEXTS, &request->schemes, .max = MAX_SCHEMES },
		{ "sweep", sweeps, "vary one thing", FLAG_CHOICE, &request->sweep },
		{ "json", NULL, "print JSON, not a table", FLAG_SWITCH, &request->as_json },
		{ "plot", "FILE", "write the plots there, as SVG", FLAG_TEXT, &request->plot_path },
		{ "trace", "FILE", "write the world and the queries there, as JSON lines",
		  FLAG_TEXT, &request->trace_path },
		{ "jobs", "N", "runs at a time", FLAG_COUNT, &request->study.jobs, 1, 1024 },
		MODEL_FLAGS,
		{ 0 },
	};
	const struct command_line line = {
		.name = "sim",
		.operand = "SCENARIO",
		.operand_value = &request->scenario,
		.about = scenario->about,
		.example = "cairn sim secc --seeds 5 --sweep cache --plot cache.svg",
		.flags = flags,
		.shows_defaults = true,
	};

	for (const struct scheme *scheme = scenario->schemes; scheme->name; scheme++)
		snprintf(schemes + strlen(schemes), sizeof(schemes) - strlen(schemes), "%c%s",
		         (scheme - scenario->schemes) % 4 == 3 ? '\n' : ' ', scheme->name);
	for (const struct sweep *sweep = scenario->sweeps; sweep->name; sweep++)
		snprintf(sweeps + strlen(sweeps), sizeof(sweeps) - strlen(sweeps), "%s%s",
		         *sweeps ? "|" : "", sweep->name);
	options_parse(&line, argc, argv);
	check(&line, request);
}

static bool open_output(FILE **file, const char *path, struct fault *fault)
{
	*file = path ? fopen(path, "we") : NULL;
	return !path || *file || fail(fault, "%s: %s", path, strerror(errno));
}

static bool run(struct request *request, struct fault *fault)
{
	struct study *study = &request->study;
	FILE *plot;

	if ((study->model.store && !model_fit_store(&study->model, fault)) ||
	    !open_output(&plot, request->plot_path, fault) ||
	    !open_output(&study->trace, request->trace_path, fault) || !study_run(study, fault))
		return false;
	(request->as_json ? report_json : report_table)(study);
	if (plot)
		plot_svg(study, plot);
	if ((plot && fclose(plot)) || fflush(stdout))
		return fail(fault, "cannot write the results: %s", strerror(errno));
	return !study->wrong_answers || fail(fault, "%llu answers differed from brute force",
	                                     (unsigned long long)study->wrong_answers);
}

int study_command(const struct scenario *scenario, int argc, char **argv)
{
	static struct request request;

	struct fault fault;

	request.study =
		(struct study){ scenario, *scenario->model, .seeds = 1, .jobs = jobs_cores() };
	parse(&request, argc, argv);

	return run(&request, &fault) ? EXIT_DONE : log_failure(&fault);
}
