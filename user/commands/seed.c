#include <stdio.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "cli/remote.h"

enum {
	POLL_US = 200000,
	POLLS_A_LINE = 25, /* where there is no terminal */
};

static double percent_held(json_object *seeding)
{
	return 100 * json_object_get_double(json_at(seeding, "share"));
}

static int conclude(json_object *seeding)
{
	const char *state = json_text_at(seeding, "state");

	print_line("The mesh holds %.4g %% of the area: %llu features here, and %llu at neighbors.",
	           percent_held(seeding), json_count_at(seeding, "features_here"),
	           json_count_at(seeding, "features_at_neighbors"));
	if (!strcmp(state, "done") && percent_held(seeding) == 100)
		return EXIT_DONE;
	fflush(stdout);
	log_line(strcmp(state, "no-origin") != 0
	                 ? "the caches have no room for the rest; narrow --bbox, or raise "
	                   "--cache-size"
	                 : "the origin is out of reach; the gateway goes on when it is back");
	return EXIT_INCOMPLETE;
}

static int follow(struct remote *remote, const char *url)
{
	bool is_terminal = isatty(STDERR_FILENO);

	for (unsigned polls = 1; remote->status == 200; polls++) {
		if (strcmp(json_text_at(remote->json, "state"), "running") != 0) {
			fputs(is_terminal ? "\r\033[K" : "", stderr);
			return conclude(remote->json);
		}
		if (is_terminal || polls % POLLS_A_LINE == 0)
			fprintf(stderr, "%.0f %% of the area, %llu features%c",
			        percent_held(remote->json),
			        json_count_at(remote->json, "features_here") +
			                json_count_at(remote->json, "features_at_neighbors"),
			        is_terminal ? '\r' : '\n');
		usleep(POLL_US);
		remote_free(remote);
		if (!remote_get(remote, url, LITERAL("/seed")))
			return EXIT_FAILED;
	}
	return remote_report_problem(remote);
}

int command_seed(int argc, char **argv)
{
	const char *layer = NULL, *bbox = NULL, *url = DEFAULT_URL, *token_path = NULL;
	const struct flag flags[] = {
		{ "bbox", "W,S,E,N", "the area", FLAG_TEXT, &bbox, .required = true },
		{ "admin-token", "FILE", "the gateway's token, if it has one", FLAG_TEXT,
		  &token_path },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "seed",
		.operand = "LAYER",
		.operand_value = &layer,
		.about = "Fetches an area ahead of an outage: into the gateway's cache, and what\n"
			 "does not fit there into its neighbors'. The gateway goes on if this is\n"
			 "stopped. Exits with 3 unless the mesh then holds all of it.",
		.example = "cairn seed roads --bbox 24.8,60.1,25.1,60.3",
		.flags = flags,
	};
	struct buffer target = { 0 };
	struct remote remote;
	int status;

	options_parse(&line, argc, argv);
	put_text(&target, "/seed?");
	remote_add_parameter(&target, "layer", layer);
	remote_add_parameter(&target, "bbox", bbox);
	status = remote_ask(&remote, "POST", url, buffer_bytes(&target), token_path)
	                 ? follow(&remote, url)
	                 : EXIT_FAILED;
	remote_free(&remote);
	buffer_free(&target);
	return status;
}
