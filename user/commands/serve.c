/*
 * `cairn serve`: imports files, and then serves them as an origin with the HTTP API. It is one
 * process, apart from the importer while that runs.
 */
#include <arpa/inet.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/daemon.h"
#include "cli/log.h"
#include "commands/serve_folder.h"
#include "commands/serve_import.h"

enum {
	PORTS_TO_TRY = 10,
	URL_BYTES = 96,
};

struct serve {
	struct daemon daemon;
	struct serve_folder folder;
	struct texts sources;
	const char *directory, *http_text, *attribution;
	struct endpoint http;
	int listener;
};

/*
 * From here on a signal waits until it is asked for, so none can cut the clean-up short. A closed
 * terminal stops it too, except under nohup.
 */
static void hold_signals(struct serve *serve, sigset_t *stops)
{
	struct sigaction hangup = { 0 };

	sigaction(SIGHUP, NULL, &hangup);
	serve->daemon.stops_on_hangup = hangup.sa_handler != SIG_IGN;
	sigemptyset(stops);
	sigaddset(stops, SIGINT);
	sigaddset(stops, SIGTERM);
	if (serve->daemon.stops_on_hangup)
		sigaddset(stops, SIGHUP);
	sigprocmask(SIG_BLOCK, stops, NULL);
	signal(SIGPIPE, SIG_IGN);
}

/* A port that was asked for is the only one tried. */
static bool take_port(struct serve *serve, struct fault *fault)
{
	serve->listener = address_listen(&serve->http, "--http", fault);
	for (unsigned i = 1; serve->listener < 0 && !serve->http_text && i < PORTS_TO_TRY; i++) {
		snprintf(serve->http.port, sizeof(serve->http.port), "%u", HTTP_PORT + i);
		serve->listener = address_listen(&serve->http, "--http", fault);
		if (serve->listener >= 0)
			log_line("port %d is in use, so this takes port %s", HTTP_PORT,
			         serve->http.port);
	}
	return serve->listener >= 0;
}

/* Logs the map's URL at each IPv4 address of this machine, and leaves the first base in `url`. */
static void tell_addresses(const char *port, char url[URL_BYTES])
{
	struct ifaddrs *all;
	bool is_first = true;

	if (getifaddrs(&all))
		return;
	for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
		char host[INET_ADDRSTRLEN];
		struct sockaddr_in address;

		if (!each->ifa_addr || each->ifa_addr->sa_family != AF_INET ||
		    (each->ifa_flags & (IFF_RUNNING | IFF_LOOPBACK)) != IFF_RUNNING)
			continue;
		memcpy(&address, each->ifa_addr, sizeof(address));
		inet_ntop(AF_INET, &address.sin_addr, host, sizeof(host));
		log_line("phones on %s can open http://%s%s/map", each->ifa_name, host, port);
		if (is_first)
			snprintf(url, URL_BYTES, "http://%s%s", host, port);
		is_first = false;
	}
	freeifaddrs(all);
}

/* `url` is empty if no phone can connect, and then a link would be of no use. */
static void tell_next_steps(const struct serve *serve, const char *url)
{
	const char *store = serve->folder.store;
	const char *quote = strpbrk(store, " \t\"$&()*;<>?[\\]`|") ? "'" : "";

	log_line("to take reports, run these while it serves:");
	log_line("  cairn layer create reports --store %s%s%s --geometry point --field note:text",
	         quote, store, quote);
	log_line("  cairn token add NAME --store %s%s%s --layer reports%s%s", quote, store, quote,
	         *url ? " --link " : "", url);
	if (!*url)
		log_line("and paste the token under 'Sign in', in the map's menu");
	if (serve->daemon.hosting.listen_text)
		log_line("gateways need copies of mesh.key and origin.pub, from %s",
		         serve->folder.path);
	log_line("Ctrl-C stops it. The map is at:");
}

static void on_serving(struct daemon *daemon)
{
	const struct serve *serve = container_of(daemon, struct serve, daemon);
	const char *authority = daemon->authority, *port = strrchr(authority, ':');
	struct bytes host = BYTES(authority, (size_t)(port - authority));
	bool is_everywhere =
		bytes_equal(host, LITERAL("0.0.0.0")) || bytes_equal(host, LITERAL("[::]"));
	char here[URL_BYTES], for_phones[URL_BYTES] = "";

	snprintf(here, sizeof(here), "http://%s%s", is_everywhere ? "127.0.0.1" : "",
	         is_everywhere ? port : authority);
	if (is_everywhere)
		tell_addresses(port, for_phones);
	else if (bytes_skip(&host, LITERAL("127.")) || bytes_equal(host, LITERAL("[::1]")))
		log_line("only this machine can connect; '--http %s' lets phones in", port);
	else
		memcpy(for_phones, here, sizeof(here));
	tell_next_steps(serve, for_phones);
	printf("%s/map\n", here);
	fflush(stdout);
}

static bool run_origin(struct serve *serve, struct fault *fault)
{
	struct mesh_settings settings = mesh_defaults();
	struct daemon *daemon = &serve->daemon;
	bool served;

	daemon->options.key_path = serve->folder.mesh_key;
	daemon->hosting.store.path = serve->folder.store;
	daemon->on_serving = on_serving;
	served = daemon_open(daemon, &settings, NULL, fault);
	daemon_take_listener(daemon, serve->listener);
	serve->listener = -1;
	served = served && daemon_make_mesh(daemon, &settings, fault) && daemon_run(daemon, fault);
	daemon_close(daemon);
	return served;
}

/* The port and the folder come first, so that their faults do not wait for a long import. */
static bool run(struct serve *serve, struct fault *fault)
{
	enum import_result imported;
	sigset_t stops;

	hold_signals(serve, &stops);
	if (!take_port(serve, fault) ||
	    !serve_folder_open(&serve->folder, serve->directory, serve->sources.count, fault))
		return false;
	imported = serve_import(&serve->sources, serve->folder.store, serve->attribution, &stops,
	                        fault);
	if (imported != IMPORT_DONE)
		return imported == IMPORT_STOPPED;
	return serve_folder_make_keys(&serve->folder, fault) && run_origin(serve, fault);
}

int command_serve(int argc, char **argv)
{
	struct serve serve = { .daemon.hosting.store.grace_s = DEFAULT_GRACE_S, .folder.lock = -1 };
	struct hosting *hosting = &serve.daemon.hosting;
	const struct flag flags[] = {
		{ "http", "ADDR:PORT",
		  "where clients connect (127.0.0.1:7462, or the next\nfree port); ':7462' lets "
		  "phones in",
		  FLAG_TEXT, &serve.http_text },
		{ "dir", "DIR",
		  "keep the store, its keys and the edits there (a\ntemporary folder, removed at "
		  "the end)",
		  FLAG_TEXT, &serve.directory },
		{ "listen", "ADDR:PORT", "let gateways connect, as in ':7460' (none can)",
		  FLAG_TEXT, &hosting->listen_text },
		{ "attribution", "TEXT", "the credit for the tile sets (what each says)", FLAG_TEXT,
		  &serve.attribution },
		{ 0 },
	};
	const struct command_line line = {
		.name = "serve",
		.operand = "SOURCE...",
		.operands = &serve.sources,
		.about = "Imports each file, makes the keys, serves a map and the API, and prints\n"
			 "the map's URL once it answers. PMTiles and MBTiles become tile sets. It\n"
			 "needs no root, stays in the foreground, and stops on Ctrl-C or SIGTERM.",
		.example = "cairn serve wells.csv helsinki.pmtiles --dir site",
		.flags = flags,
	};
	struct fault fault;
	int status;

	options_parse(&line, argc, argv);
	if (!serve.sources.count && !serve.directory)
		options_refuse(&line, "SOURCE is missing");
	if (!serve_names_differ(&serve.sources, &fault))
		options_refuse(&line, "%s", fault.text);
	serve.http = daemon_endpoint(&line, "http", serve.http_text ? serve.http_text : "127.0.0.1",
	                             HTTP_PORT);
	if (hosting->listen_text)
		hosting->listen =
			daemon_endpoint(&line, "listen", hosting->listen_text, ORIGIN_PORT);
	status = run(&serve, &fault) ? EXIT_DONE : log_failure(&fault);
	if (serve.listener >= 0)
		close(serve.listener);
	serve_folder_close(&serve.folder);
	return status;
}
