/* The command line of the scenario secc. */
#include <errno.h>

#include "cli/log.h"
#include "cli/options.h"
#include "sim/jobs.h"
#include "sim/scenarios.h"
#include "sim/study.h"

/* Table I and section VII-A of the SECC paper. It gives no packet size, and has no loss. */
static const struct model table_1 = {
	.seed = 1,
	.duration_s = 2000,
	.clients = 200,
	.origins = 5,
	.side_m = 2000,
	.speed_min = 1,
	.speed_max = 2,
	.pause_s = 10,
	.range_m = 200,
	.rate_kbps = 100,
	.overhead_bytes = 32,
	.packet_bytes = 1500,
	.objects = 2000,
	.object_kb = 3.05,
	.zipf = 0.8,
	.page_bytes = KIB,
	.think_s = 50,
	.window_m2 = 10000,
	.k_max = 5,
	.cache_percent = 2,
	.sampling_s = 30,
	.lambda = 3,
};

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

	if (model->speed_max == 0)
		study->model.speed_min = 0;
	if (model->speed_min > model->speed_max)
		options_refuse(line, "--speed-min is above --speed-max");
	if (model->speed_min == 0 && model->speed_max > 0)
		options_refuse(line, "--speed-min: at 0 a client might never arrive; --speed-max 0 "
		                     "keeps all still");
	if (model->object_kb * model->objects > 4e6)
		options_refuse(line, "--objects times --object-size is over 4 GB");
	study->sweep = &sweeps[request->sweep];
	study->schemes = request->schemes.count ? 0 : study->sweep->schemes;
	for (unsigned i = 0; i < request->schemes.count; i++) {
		unsigned scheme = 0;

		while (scheme < SCHEME_COUNT &&
		       strcmp(schemes[scheme].name, request->schemes.at[i]) != 0)
			scheme++;
		if (scheme == SCHEME_COUNT)
			options_refuse(line, "--scheme: there is no '%s'", request->schemes.at[i]);
		study->schemes |= BIT(scheme);
	}
	if (request->trace_path &&
	    (request->sweep || study->seeds > 1 || request->schemes.count != 1))
		options_refuse(line, "--trace takes one --scheme, one seed and no sweep");
}

#define MODEL(field) &request->study.model.field

static void parse(struct request *request, int argc, char **argv)
{
	const struct flag flags[] = {
		{ "seed", "N", "the same seed gives the same run (1)", FLAG_COUNT, MODEL(seed), 0,
		  UINT32_MAX },
		{ "seeds", "N", "run this many, and give means and spreads (1)", FLAG_COUNT,
		  &request->study.seeds, 1, 1000 },
		{ "scheme", "NAME",
		  "cc-ic, cc-pc, secc-fl, secc-fa, secc-ps, secc-as,\ndefault or secc-as-grd3; "
		  "repeatable",
		  FLAG_TEXTS, &request->schemes, .max = SCHEME_COUNT },
		{ "sweep", SWEEP_NAMES, "vary one thing", FLAG_CHOICE, &request->sweep },
		{ "json", NULL, "print JSON, not a table", FLAG_SWITCH, &request->as_json },
		{ "plot", "FILE", "write the plots there, as SVG", FLAG_TEXT, &request->plot_path },
		{ "trace", "FILE", "write the world and the queries there, as JSON lines",
		  FLAG_TEXT, &request->trace_path },
		{ "jobs", "N", "runs at a time (one for each core)", FLAG_COUNT,
		  &request->study.jobs, 1, 1024 },
		{ "duration", "SECONDS", "of simulated time (2000)", FLAG_NUMBER, MODEL(duration_s),
		  1, 1e7 },
		{ "clients", "N", "moving gateways, each with one user (200)", FLAG_COUNT,
		  MODEL(clients), 1, 100000 },
		{ "origins", "N", "fixed servers (5)", FLAG_COUNT, MODEL(origins), 1, 10000 },
		{ "side", "M", "of the square area (2000)", FLAG_NUMBER, MODEL(side_m), 1, 1e6 },
		{ "speed-min", "M/S", "(1)", FLAG_NUMBER, MODEL(speed_min), 0, 1000 },
		{ "speed-max", "M/S", "(2); with 0 nobody moves", FLAG_NUMBER, MODEL(speed_max), 0,
		  1000 },
		{ "pause", "SECONDS", "the longest stop at a waypoint (10)", FLAG_NUMBER,
		  MODEL(pause_s), 0, 1e7 },
		{ "range", "M", "of a radio (200)", FLAG_NUMBER, MODEL(range_m), 1, 1e6 },
		{ "rate", "KBIT/S", "of a radio (100)", FLAG_NUMBER, MODEL(rate_kbps), 10, 1e7 },
		{ "overhead", "BYTES", "of each packet (32)", FLAG_COUNT, MODEL(overhead_bytes), 0,
		  1000 },
		{ "packet", "BYTES", "the most that a packet carries (1500)", FLAG_COUNT,
		  MODEL(packet_bytes), 64, 65536 },
		{ "loss", "SHARE", "of packets (0)", FLAG_NUMBER, MODEL(loss), 0, 0.9 },
		{ "objects", "N", "(2000)", FLAG_COUNT, MODEL(objects), 1, 1e7 },
		{ "object-size", "KIB", "their mean size (3.05)", FLAG_NUMBER, MODEL(object_kb),
		  0.125, 4096 },
		{ "zipf", "THETA", "the skew of their sizes (0.8)", FLAG_NUMBER, MODEL(zipf), 0,
		  4 },
		{ "page-size", "SIZE", "of an index node, at 32 bytes an entry (1K)", FLAG_SIZE,
		  MODEL(page_bytes), 128, KIB },
		{ "think", "SECONDS", "the mean time between a user's queries (50)", FLAG_NUMBER,
		  MODEL(think_s), 0.01, 1e7 },
		{ "window", "M2", "the mean area of a window (10000)", FLAG_NUMBER,
		  MODEL(window_m2), 0, 1e12 },
		{ "k-max", "N", "nearest queries ask for 1 to N (5)", FLAG_COUNT, MODEL(k_max), 1,
		  PAGE_MAX_FEATURES },
		{ "cache", "PERCENT", "of the data that a cache holds (2)", FLAG_NUMBER,
		  MODEL(cache_percent), 0, 100 },
		{ "lambda", "HOPS", "how far away a helper may be (3)", FLAG_COUNT, MODEL(lambda),
		  0, MAX_LAMBDA },
		{ "sampling", "SECONDS", "between the adverts of secc-ps (30)", FLAG_NUMBER,
		  MODEL(sampling_s), 0, 1e7 },
		{ 0 },
	};
	const struct command_line line = {
		.name = "sim",
		.operand = "SCENARIO",
		.operand_value = &request->scenario,
		.about = "The scenario secc compares caching schemes in the setting of Zhu, Lee "
			 "and Lee,\n"
			 "\"Collaborative Caching for Spatial Queries in Mobile P2P Networks\".",
		.example = "cairn sim secc --seeds 5 --sweep cache --plot cache.svg",
		.flags = flags,
	};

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

	if (!open_output(&plot, request->plot_path, fault) ||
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

int scenario_secc(int argc, char **argv)
{
	static struct request request;

	struct fault fault;

	request.study = (struct study){ table_1, .seeds = 1, .jobs = jobs_cores() };
	parse(&request, argc, argv);

	return run(&request, &fault) ? EXIT_DONE : log_failure(&fault);
}
