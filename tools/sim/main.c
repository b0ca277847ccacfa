#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "cli/log.h"
#include "cli/options.h"
#include "sim/scenarios.h"

static const struct {
	const char *name, *summary;
	int (*run)(int argc, char **argv);
} scenarios[] = {
	{ "secc", "compare caching schemes among moving gateways", scenario_secc },
	{ "chaos", "check every answer through faults, writes and lies", scenario_chaos },
};

int main(int argc, char **argv)
{
	if (sodium_init() < 0) {
		log_line("libsodium cannot start");
		return EXIT_FAILED;
	}
	for (int at = 1; at < argc; at++)
		for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++)
			if (!strcmp(argv[at], scenarios[i].name))
				return scenarios[i].run(argc, argv);
	if (argc < 2 || (strcmp(argv[1], "--help") != 0 && strcmp(argv[1], "-h") != 0)) {
		log_line("unknown scenario '%s' (see 'cairn sim --help')", argc < 2 ? "" : argv[1]);
		return EXIT_USAGE;
	}
	puts("Usage: cairn sim SCENARIO [--seed N] [--json] [options]\n\n"
	     "Runs the gateway's own core on simulated radios, and checks every answer by brute "
	     "force.\n");
	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++)
		printf("  %-7s %s\n", scenarios[i].name, scenarios[i].summary);
	puts("\n'cairn sim SCENARIO --help' lists a scenario's options.");
	return EXIT_DONE;
}
