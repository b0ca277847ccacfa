/* The command line of the scenario edits, and its report. */
#include <stdio.h>

#include "cli/log.h"
#include "cli/options.h"
#include "scenarios/campaign.h"
#include "scenarios/chaos.h"
#include "scenarios/jobs.h"
#include "scenarios/scenarios.h"

enum {
	ROUND_EDITS = 2500
};

static const char *const names[COUNTS] = {
	[COUNT_LOST] = "lost",
	[COUNT_APPLIED_TWICE] = "applied_twice",
	[COUNT_OUT_OF_ORDER] = "out_of_order",
	[COUNT_FORGED] = "forgeries_accepted",
	[COUNT_REVOKED_APPLIED] = "revoked_but_applied",
	[COUNT_REFUSED_APPLIED] = "refused_but_applied",
	[COUNT_WRONGLY_SETTLED] = "wrongly_settled",
	[COUNT_STUCK] = "stuck",
	[COUNT_DISAGREEMENTS] = "disagreements",
	[COUNT_ACKNOWLEDGED] = "acknowledged",
	[COUNT_ACKNOWLEDGED_OFFLINE] = "acknowledged_as_pending",
	[COUNT_REFUSED] = "refused",
	[COUNT_RETRIES] = "retries",
	[COUNT_CONFLICTS] = "conflicts",
	[COUNT_REJECTED] = "rejected",
	[COUNT_ORPHANS] = "outlived_their_gateway",
	[COUNT_SOLE_COPIES_WRECKED] = "sole_copies_wrecked",
	[COUNT_PENDING_COMPARED] = "pending_compared",
	[COUNT_PARTITIONS] = "partitions",
	[COUNT_RESTARTS] = "restarts",
	[COUNT_WRECKS] = "wrecks",
	[COUNT_TRIPS] = "trips",
	[COUNT_FULL_DISKS] = "full_disks",
	[COUNT_CLOCK_JUMPS] = "clock_jumps",
	[COUNT_REVOCATIONS] = "revocations",
	[COUNT_ALTERED] = "frames_altered",
	[COUNT_FORGERIES] = "frames_forged",
	[COUNT_REPLAYED] = "frames_replayed",
	[COUNT_WITHHELD] = "frames_withheld",
};

struct request {
	const char *scenario;
	unsigned seed, edits, jobs, control;
	bool as_json;
};

static bool run_round(const void *context, size_t index, void *counts)
{
	const struct request *request = context;

	*(struct counts *)counts = campaign_run(
		request->seed + (unsigned)index,
		MIN(request->edits - index * ROUND_EDITS, ROUND_EDITS), request->control);
	return true;
}

/* Returns whether every check has held. */
static bool report(const struct request *request, const struct jobs *jobs)
{
	const struct counts *rounds = jobs->results;
	bool holds = true;

	if (request->as_json)
		printf("{\"scenario\":\"edits\",\"seed\":%u", request->seed);
	for (size_t i = 0; i < COUNTS; i++) {
		unsigned long long sum = 0;

		for (size_t round = 0; round < jobs->count; round++)
			sum += rounds[round].of[i];
		holds &= i >= COUNT_ACKNOWLEDGED || !sum;
		printf(request->as_json ? ",\"%s\":%llu" : "%-32s %10llu\n", names[i], sum);
	}
	if (request->as_json)
		puts("}");
	return holds;
}

int scenario_edits(int argc, char **argv)
{
	struct request request = { .seed = 1, .edits = 4 * ROUND_EDITS, .jobs = jobs_cores() };
	const struct flag flags[] = {
		{ "seed", "N", "of the first round; the next has N + 1 (1)", FLAG_COUNT,
		  &request.seed, 0, UINT32_MAX },
		{ "edits", "N", "to acknowledge, in rounds of 2500 (10000)", FLAG_COUNT,
		  &request.edits, 1, 4e9 },
		{ "jobs", "N", "rounds at a time (one for each core)", FLAG_COUNT, &request.jobs, 1,
		  1024 },
		{ "json", NULL, "print JSON, not a table", FLAG_SWITCH, &request.as_json },
		{ "break", CONTROL_NAMES, "break this, to see the check fail (none)", FLAG_CHOICE,
		  &request.control },
		{ 0 },
	};
	const struct command_line line = {
		.name = "sim",
		.operand = "SCENARIO",
		.operand_value = &request.scenario,
		.about = "The scenario edits makes field edits in two meshes, amid partitions, "
			 "restarts,\n"
			 "lost gateways, clock jumps, revocations and liars. It fails if an edit "
			 "is lost or\n"
			 "applied twice, or if the gateways disagree at the end.",
		.example = "cairn sim edits --edits 1e6",
		.flags = flags,
	};
	struct jobs jobs = { .result_bytes = sizeof(struct counts),
		             .run = run_round,
		             .context = &request };
	struct fault fault;
	int status;

	options_parse(&line, argc, argv);
	if (request.control == CONTROL_SIGNATURES)
		signatures_turn_off();
	jobs.count = (request.edits - 1) / ROUND_EDITS + 1;
	jobs.at_once = request.jobs;
	status = !jobs_run(&jobs, &fault)  ? log_failure(&fault)
	         : report(&request, &jobs) ? EXIT_DONE
	                                   : EXIT_FAILED;
	jobs_discard(&jobs);
	return status;
}
