#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "cli/log.h"
#include "cli/options.h"
#include "scenarios/scenarios.h"
#include "scenarios/study.h"

int main(int argc, char **argv)
{
	if (sodium_init() < 0) {
		log_line("libsodium cannot start");
		return EXIT_FAILED;
	}
	for (int at = 1; at < argc; at++) {
		if (!strcmp(argv[at], "chaos"))
			return scenario_chaos(argc, argv);
		if (!strcmp(argv[at], "edits"))
			return scenario_edits(argc, argv);
		for (const struct scenario *scenario = scenarios; scenario->name; scenario++)
			if (!strcmp(argv[at], scenario->name))
				return study_command(scenario, argc, argv);
	}
	if (argc < 2 || (strcmp(argv[1], "--help") != 0 && strcmp(argv[1], "-h") != 0)) {
		log_line("unknown scenario '%s' (see 'cairn sim --help')", argc < 2 ? "" : argv[1]);
		return EXIT_USAGE;
	}
	puts("Usage: cairn sim SCENARIO [--seed N] [--json] [options]\n\n"
	     "Runs the gateway's own core on simulated radios, and checks every answer by brute "
	     "force.\n");
	for (const struct scenario *scenario = scenarios; scenario->name; scenario++)
		printf("  %-10s %s\n", scenario->name, scenario->summary);
	puts("  chaos      check every answer through faults, writes and lies");
	puts("  edits      account for every field edit through faults and lies");
	puts("\n'cairn sim SCENARIO --help' lists a scenario's options.");
	return EXIT_DONE;
}
