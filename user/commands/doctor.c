#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/gateway_options.h"
#include "cli/log.h"
#include "commands/findings.h"
#include "io/xdp.h"
#include "store/keyfile.h"

#define INSTALLED_SETTINGS "/etc/cairn/gateway.conf"

static void check_kernel(struct findings *findings)
{
	struct fault fault;
	struct engine *engine = engine_uring_new(&fault);

	if (engine) {
		found_well("kernel", "io_uring works");
		engine->free(engine);
	} else {
		found_warning(findings, "kernel", "epoll takes its place, at a little more CPU",
		              "%s", fault.text);
	}
}

static void check_privileges(struct findings *findings, const struct gateway_options *options)
{
	struct fault fault;
	struct xdp *xdp = xdp_load(&(struct sat_identity){ 0 }, options->sat_capacity, &fault);

	if (xdp)
		found_well("privileges", "the XDP program loads");
	else
		found_warning(findings, "privileges",
		              "the systemd unit grants what it needs; a socket takes its place",
		              "%s", fault.text);
	xdp_free(xdp);
}

static bool check_keys(struct findings *findings, const struct gateway_options *options)
{
	const char *path = options->daemon.key_path;
	struct keyring keys;
	struct fault fault;
	struct stat about;

	if (!keyfile_read_pair(keys.first.bytes, keys.second.bytes, path, &fault)) {
		found_fault(findings, "keys",
		            "copy the mesh key from the origin, and let this user read it", "%s",
		            fault.text);
		return false;
	}
	if (!hosting_check(&options->hosting, &fault))
		found_fault(findings, "keys", "mend that, or leave the flag out", "%s", fault.text);
	if (!stat(path, &about) && about.st_mode & S_IROTH)
		found_warning(findings, "keys", "run 'chmod o-r' on it", "every user can read %s",
		              path);
	else
		found_well("keys", "%s is a mesh key", path);
	return true;
}

static bool ask_gateway(struct findings *findings, const char *url)
{
	struct remote remote;
	bool answered;

	log_mute(true);
	answered = remote_get(&remote, url, LITERAL("/status")) && json_at(remote.json, "datapath");
	log_mute(false);
	if (answered) {
		found_well("gateway", "it answers at %s", url);
		findings_from_status(findings, remote.json);
	}
	remote_free(&remote);
	return answered;
}

static void try_gateway(struct findings *findings, const struct gateway_options *options)
{
	struct buffer text = { 0 };
	json_object *status = NULL;
	struct fault fault = { "out of memory" };

	fflush(stdout);
	log_mute(true);
	if (gateway_try(options, &text, &fault))
		put_u8(&text, 0);
	log_mute(false);
	if (text.size && !text.failed)
		status = json_tokener_parse((const char *)text.data);
	if (status)
		findings_from_status(findings, status);
	else
		found_fault(findings, "gateway", "mend that, and run this again",
		            "it cannot start: %s", fault.text);
	json_object_put(status);
	buffer_free(&text);
}

static void examine(struct findings *findings, int argc, char **argv)
{
	struct gateway_options options;
	const char *host = options.http.host;
	char url[sizeof(options.http) + 16];
	bool has_keys;

	gateway_options_parse(&options, argc, argv);
	if (!*host || !strcmp(host, "0.0.0.0") || !strcmp(host, "::"))
		host = "127.0.0.1";
	snprintf(url, sizeof(url), strchr(host, ':') ? "http://[%s]:%s" : "http://%s:%s", host,
	         options.http.port);
	check_kernel(findings);
	has_keys = check_keys(findings, &options);
	if (ask_gateway(findings, url))
		return;
	found_warning(findings, "gateway",
	              "start it; meanwhile these settings are tried for a few seconds",
	              "none answers at %s", url);
	if (options.interfaces.count)
		check_privileges(findings, &options);
	if (has_keys)
		try_gateway(findings, &options);
}

static bool has_word(int argc, char **argv, const char *start)
{
	for (int at = 1; at < argc; at++)
		if (!strncmp(argv[at], start, strlen(start)))
			return true;
	return false;
}

int command_doctor(int argc, char **argv)
{
	const char *url = DEFAULT_URL, *settings = NULL;
	const struct flag flags[] = {
		{ "config", "FILE",
		  "the gateway's settings (" INSTALLED_SETTINGS
		  ");\nor give the flags of 'cairn gateway'",
		  FLAG_TEXT, &settings },
		{ "url", "URL", "or judge only the gateway that runs there", FLAG_TEXT, &url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "doctor",
		.about =
			"Checks the kernel, privileges, keys, interfaces, neighbors and origins, "
			"and\n"
			"gives a remedy for each fault. If no gateway runs, it tries the settings\n"
			"for a few seconds. Exits with 1 if it finds a fault.",
		.example = "sudo cairn doctor",
		.flags = flags,
	};
	static char installed[] = "--config=" INSTALLED_SETTINGS;
	struct findings findings = { 0 };

	if (argc == 1 && !access(INSTALLED_SETTINGS, R_OK)) {
		examine(&findings, 2, (char *[]){ argv[0], installed, NULL });
	} else if (argc > 1 && !has_word(argc, argv, "--url") && !has_word(argc, argv, "--help") &&
	           !has_word(argc, argv, "-h")) {
		examine(&findings, argc, argv);
	} else {
		options_parse(&line, argc, argv);
		if (settings)
			options_refuse(&line, "give --config or --url, not both");
		if (argc == 1)
			check_kernel(&findings);
		if (!ask_gateway(&findings, url))
			found_fault(&findings, "gateway",
			            "start it, or give this command its settings to try",
			            "none answers at %s", url);
	}
	printf("\nFaults: %u. Warnings: %u.\n", findings.faults, findings.warnings);
	return findings.faults ? EXIT_FAILED : EXIT_DONE;
}
