#include "cli/commands.h"
#include "cli/daemon.h"
#include "cli/log.h"

int command_origin(int argc, char **argv)
{
	struct daemon daemon = { .hosting = HOSTING_DEFAULTS };
	struct mesh_settings settings = mesh_defaults();
	const char *http_text = NULL;
	const struct flag flags[] = {
		{ "store", "FILE", "the store that 'cairn import' made", FLAG_TEXT,
		  &daemon.hosting.store.path, .required = true },
		{ "mesh-key", "FILE", "the key that 'cairn keygen' printed", FLAG_TEXT,
		  &daemon.options.key_path, .required = true },
		DAEMON_FLAGS(&daemon.options),
		HOSTING_FLAGS(&daemon.hosting),
		{ "http", "ADDR:PORT", "serve the HTTP API here too", FLAG_TEXT, &http_text },
		{ "cache-size", "SIZE", "memory for the most used part of the store (64M)",
		  FLAG_SIZE, &settings.cache_bytes, 0, (double)(SIZE_MAX / 2) },
		JOIN_MEMORY_FLAG(&settings),
		{ 0 },
	};
	const struct command_line line = {
		.name = "origin",
		.about = "Serves a store to gateways, and publishes each import as it is made.\n"
			 "It stays in the foreground, and stops on SIGTERM. On SIGHUP it reads\n"
			 "the mesh key and the write token again.",
		.example = "cairn origin --store maps.cairn --mesh-key mesh.key",
		.flags = flags,
	};
	struct endpoint http;
	struct fault fault;
	bool served;

	options_parse(&line, argc, argv);
	daemon.hosting.listen =
		daemon_endpoint(&line, "listen", daemon.hosting.listen_text, ORIGIN_PORT);
	if (http_text)
		http = daemon_endpoint(&line, "http", http_text, HTTP_PORT);
	if (daemon.options.only_checks)
		return daemon_check(&daemon.options, &daemon.hosting);
	served = daemon_open(&daemon, &settings, http_text ? &http : NULL, &fault) &&
	         daemon_make_mesh(&daemon, &settings, &fault) && daemon_run(&daemon, &fault);
	daemon_close(&daemon);
	return served ? EXIT_DONE : log_failure(&fault);
}
