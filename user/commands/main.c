#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "cairn_version.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"

static const struct {
	const char *name, *summary;
	int (*run)(int argc, char **argv);
} commands[] = {
	{ "serve", "show files on a map, in one step", command_serve },
	{ "keygen", "print a new mesh key", command_keygen },
	{ "import", "make or update a layer from a file or a database", command_sibling },
	{ "layer", "create an empty layer for field edits, list layers or drop one",
	  command_layer },
	{ "pubkey", "print a store's public key", command_pubkey },
	{ "token", "add, list or revoke the named tokens that may edit", command_token },
	{ "origin", "serve a store to gateways", command_origin },
	{ "gateway", "answer queries from the cache, the neighbors and the origin",
	  command_gateway },
	{ "query", "ask a gateway for features", command_query },
	{ "watch", "print features as they enter, change in or leave an area", command_watch },
	{ "join", "pair the features of two layers, by distance or by fields", command_join },
	{ "keep", "keep an area on a gateway, for outages", command_keep },
	{ "seed", "fill the mesh with an area ahead of an outage", command_seed },
	{ "status", "show a gateway's state", command_status },
	{ "doctor", "find what keeps a gateway from working", command_doctor },
	{ "sim", "run the same core on simulated radios", command_sibling },
};

static void print_usage(FILE *out)
{
	fputs("Usage: cairn COMMAND [options]\n\n"
	      "A caching proxy for map data on mesh gateways.\n\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-9s %s\n", commands[i].name, commands[i].summary);
	fputs("\n'cairn COMMAND --help' describes a command, and 'cairn --version' gives the "
	      "version.\n"
	      "Exit status: 0 done, 1 failed, 2 wrong usage, 3 an incomplete answer.\n",
	      out);
}

static int run(int argc, char **argv)
{
	static char help_flag[] = "--help";

	if (argc == 2 && !strcmp(argv[0], "help"))
		return run(2, (char *[]){ argv[1], help_flag, NULL });
	if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help")) {
		print_usage(stdout);
		return EXIT_DONE;
	}
	if (!strcmp(argv[0], "--version")) {
		puts("cairn " CAIRN_VERSION);
		return EXIT_DONE;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(argv[0], commands[i].name))
			return commands[i].run(argc, argv);
	log_line("unknown command '%s' (see 'cairn --help')", argv[0]);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	int status;

	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	if (sodium_init() < 0) {
		log_line("libsodium cannot start");
		return EXIT_FAILED;
	}
	status = run(argc - 1, argv + 1);
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	log_line("standard output: %s", strerror(errno));
	return EXIT_FAILED;
}
