/* The command line of the scenario chaos, and its report. */
#include <stdio.h>

#include "cli/log.h"
#include "cli/options.h"
#include "scenarios/chaos.h"
#include "scenarios/jobs.h"
#include "scenarios/scenarios.h"

enum {
	ROUND_ANSWERS = 50000
};

static const char *const names[TALLIES] = {
	[TALLY_WRONG_ANSWERS] = "wrong_answers",
	[TALLY_INCOMPLETE_IN_CALM] = "incomplete_after_faults",
	[TALLY_VERSIONS_GONE_BACK] = "versions_gone_back",
	[TALLY_WRITES_LOST] = "writes_lost",
	[TALLY_OFFLINE_ANSWERS_LOST] = "offline_answers_lost",
	[TALLY_OFFLINE_CELLS_LOST] = "offline_cells_lost",
	[TALLY_OFFLINE_WRITES_HIDDEN] = "offline_writes_hidden",
	[TALLY_KEPT_AREAS_LOST] = "kept_areas_lost",
	[TALLY_ANSWERS] = "answers",
	[TALLY_COMPLETE] = "complete_answers",
	[TALLY_ANSWERS_IN_CALM] = "answers_after_faults",
	[TALLY_FEATURES_LOCAL] = "features_local",
	[TALLY_FEATURES_PEERS] = "features_peers",
	[TALLY_FEATURES_ORIGIN] = "features_origin",
	[TALLY_REPLIES_CHECKED] = "replies_checked",
	[TALLY_REPLIES_PEERS] = "replies_peers",
	[TALLY_WRITES_ACKNOWLEDGED] = "writes_acknowledged",
	[TALLY_WRITES_FAILED] = "writes_failed",
	[TALLY_PARTITIONS] = "partitions",
	[TALLY_RESTARTS] = "restarts",
	[TALLY_CLOCK_JUMPS] = "clock_jumps",
	[TALLY_BEACONS_REORDERED] = "beacons_reordered",
	[TALLY_FRAMES_ALTERED] = "frames_altered",
	[TALLY_FRAMES_OMITTED] = "frames_omitted",
	[TALLY_FRAMES_REPLAYED] = "frames_replayed",
	[TALLY_FALSE_ADVERTS] = "false_adverts",
	[TALLY_ITEMS_REJECTED] = "items_rejected",
	[TALLY_KEPT_AREAS_CHECKED] = "kept_areas_checked",
	[TALLY_OFFLINE_ANSWERS_CHECKED] = "offline_answers_checked",
	[TALLY_OFFLINE_PAGED_CHECKED] = "offline_paged_checked",
	[TALLY_OFFLINE_IDS_CHECKED] = "offline_ids_checked",
	[TALLY_OFFLINE_JOINS_CHECKED] = "offline_joins_checked",
	[TALLY_OFFLINE_CELLS_CHECKED] = "offline_cells_checked",
	[TALLY_OFFLINE_WRITES_CHECKED] = "offline_writes_checked",
	[TALLY_OFFLINE_BEFORE_OWN_WRITE] = "offline_answers_before_own_write",
};

struct request {
	const char *scenario;
	unsigned seed, answers, jobs;
	bool as_json, gullible, newest_only;
};

static bool run_round(const void *context, size_t index, void *tallies)
{
	const struct request *request = context;

	*(struct tallies *)tallies =
		chaos_run(request->seed + (unsigned)index,
	                  MIN(request->answers - index * ROUND_ANSWERS, ROUND_ANSWERS));
	offline_check(request->seed + (unsigned)index, tallies);
	return true;
}

static bool holds(const struct tallies *tallies)
{
	for (enum tally tally = 0; tally < TALLY_ANSWERS; tally++)
		if (tallies->of[tally])
			return false;
	return true;
}

static void print_json(const struct request *request, const struct tallies *sum)
{
	const uint64_t *features = &sum->of[TALLY_FEATURES_LOCAL];
	double all = (double)MAX(features[0] + features[1] + features[2], 1);

	printf("{\"scenario\":\"chaos\",\"seed\":%u,\"schemes\":{\"default\":{\"hit_local\":%.4f,"
	       "\"hit_peers\":%.4f,\"hit_origin\":%.4f",
	       request->seed, (double)features[0] / all, (double)features[1] / all,
	       (double)features[2] / all);
	printf(",\"traffic_bytes\":%.1f,\"latency_s\":%.4f,\"peer_connections\":%.2f",
	       (double)sum->traffic_bytes / (double)sum->of[TALLY_ANSWERS],
	       (double)sum->latency_us / 1e6 / (double)sum->of[TALLY_ANSWERS],
	       (double)sum->remainders / (double)sum->of[TALLY_ANSWERS]);
	for (size_t i = 0; i < TALLIES; i++)
		printf(",\"%s\":%llu", names[i], (unsigned long long)sum->of[i]);
	puts("}}}");
}

static bool report(const struct request *request, const struct jobs *jobs)
{
	const struct tallies *rounds = jobs->results;
	struct tallies sum = { 0 };

	for (size_t round = 0; round < jobs->count; round++) {
		for (size_t i = 0; i < TALLIES; i++)
			sum.of[i] += rounds[round].of[i];
		sum.traffic_bytes += rounds[round].traffic_bytes;
		sum.latency_us += rounds[round].latency_us;
		sum.remainders += rounds[round].remainders;
		if (!holds(&rounds[round]))
			log_line("a check failed in the round of --seed %u",
			         request->seed + (unsigned)round);
	}
	if (request->as_json)
		print_json(request, &sum);
	for (size_t i = 0; !request->as_json && i < TALLIES; i++)
		printf("%-32s %10llu\n", names[i], (unsigned long long)sum.of[i]);
	return holds(&sum);
}

int scenario_chaos(int argc, char **argv)
{
	struct request request = { .seed = 1, .answers = 2 * ROUND_ANSWERS, .jobs = jobs_cores() };
	const struct flag flags[] = {
		{ "seed", "N", "of the first round; the next has N + 1 (1)", FLAG_COUNT,
		  &request.seed, 0, UINT32_MAX },
		{ "answers", "N", "under faults, in rounds of 50000 (100000)", FLAG_COUNT,
		  &request.answers, 1, 4e9 },
		{ "jobs", "N", "rounds at a time (one for each core)", FLAG_COUNT, &request.jobs, 1,
		  1024 },
		{ "json", NULL, "print JSON, not a table", FLAG_SWITCH, &request.as_json },
		{ "no-verify", NULL, "let any feature pass, to see the check fail", FLAG_SWITCH,
		  &request.gullible },
		{ "newest-only", NULL, "try no older version offline, to see the check fail",
		  FLAG_SWITCH, &request.newest_only },
		{ 0 },
	};
	const struct command_line line = {
		.name = "sim",
		.operand = "SCENARIO",
		.operand_value = &request.scenario,
		.about = "The scenario chaos reads and writes through ten gateways amid "
			 "partitions, loss,\n"
			 "restarts, clock jumps and liars. It fails if an answer differs from the "
			 "version that\n"
			 "it names, if one is incomplete after the faults have ended, or if roomy "
			 "caches\n"
			 "come to answer less offline than they did.",
		.example = "cairn sim chaos --answers 1e7",
		.flags = flags,
	};
	struct jobs jobs = { .result_bytes = sizeof(struct tallies),
		             .run = run_round,
		             .context = &request };
	struct fault fault;
	int status;

	options_parse(&line, argc, argv);
	if (request.gullible)
		verification_turn_off();
	if (request.newest_only)
		older_versions_turn_off();
	jobs.count = (request.answers - 1) / ROUND_ANSWERS + 1;
	jobs.at_once = request.jobs;
	status = !jobs_run(&jobs, &fault)  ? log_failure(&fault)
	         : report(&request, &jobs) ? EXIT_DONE
	                                   : EXIT_FAILED;
	jobs_discard(&jobs);
	return status;
}
