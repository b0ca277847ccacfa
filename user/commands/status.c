#include <stdio.h>

#include "cli/commands.h"
#include "cli/options.h"
#include "cli/remote.h"

static struct phrase distance_of(json_object *node)
{
	unsigned long long hops = json_count_at(node, "hops_to_origin");
	struct phrase phrase = { "no origin in reach" };

	if (json_at(node, "hops_to_origin"))
		snprintf(phrase.text, sizeof(phrase.text), "%llu %s from the origin", hops,
		         hops == 1 ? "hop" : "hops");
	return phrase;
}

static struct phrase age_of(json_object *layer)
{
	unsigned long long seconds = json_count_at(layer, "age_s");
	struct phrase phrase;

	if (seconds < 120)
		snprintf(phrase.text, sizeof(phrase.text), "%llu s", seconds);
	else if (seconds < 2 * 3600)
		snprintf(phrase.text, sizeof(phrase.text), "%llu min", seconds / 60);
	else if (seconds < 2 * 86400)
		snprintf(phrase.text, sizeof(phrase.text), "%llu h", seconds / 3600);
	else
		snprintf(phrase.text, sizeof(phrase.text), "%llu days", seconds / 86400);
	return phrase;
}

static void print_lists(json_object *status)
{
	print_line("origins    %zu", json_length(json_at(status, "origins")));
	json_for_each(origin, status, "origins")
		print_line("  key %.8s: %s", json_text_at(origin, "key"), distance_of(origin).text);
	json_for_each(uplink, status, "uplinks")
		if (*json_text_at(uplink, "failure"))
			print_line("  %s: %s", json_text_at(uplink, "address"),
			           json_text_at(uplink, "failure"));
	print_line("neighbors  %zu", json_length(json_at(status, "neighbors")));
	json_for_each(neighbor, status, "neighbors")
		print_line("  slot %-2llu  %s: %s, holds %llu index nodes%s%s%s",
		           json_count_at(neighbor, "slot"), json_text_at(neighbor, "address"),
		           distance_of(neighbor).text, json_count_at(neighbor, "nodes"),
		           json_count_at(neighbor, "subtrees") ? ", and all below some" : "",
		           json_flag_at(neighbor, "next_hop") ? " (next hop)" : "",
		           json_flag_at(neighbor, "set_aside")
		                   ? " (set aside: its data fails verification)"
		                   : "");
	print_line("layers     %zu", json_length(json_at(status, "layers")));
	json_for_each(layer, status, "layers")
		print_line("  %s: version %llu%s, %s old, %llu features",
		           json_text_at(layer, "name"), json_count_at(layer, "version"),
		           json_flag_at(layer, "stale") ? " (stale)" : "", age_of(layer).text,
		           json_count_at(layer, "features"));
}

static void print_shares(json_object *from)
{
	double local = (double)json_count_at(from, "local"),
	       peers = (double)json_count_at(from, "peers");
	double origin = (double)json_count_at(from, "origin"), all = local + peers + origin;

	if (all > 0)
		print_line("served     %.0f features: %.0f %% local, %.0f %% from peers, %.0f %% "
		           "from the origin",
		           all, 100 * local / all, 100 * peers / all, 100 * origin / all);
	else
		print_line("served     nothing yet");
}

static void print_status(json_object *status)
{
	print_line("%-10s %s", json_text_at(status, "role"), distance_of(status).text);
	print_line("datapath   %s, on %s", json_text_at(status, "datapath"),
	           json_text_at(status, "io"));
	json_for_each(interface, status, "interfaces")
		print_line("  %s: %s, %s", json_text_at(interface, "name"),
		           json_text_at(interface, "state"), json_text_at(interface, "datapath"));
	print_line("cache      %llu features in %s of %s", json_count_at(status, "cache.features"),
	           size_at(status, "cache.bytes").text, size_at(status, "cache.limit").text);
	if (json_at(status, "disk"))
		print_line("disk       %s of %s", size_at(status, "disk.bytes").text,
		           size_at(status, "disk.limit").text);
	json_for_each(area, status, "keep.areas")
		print_line("  area %s: %s", json_text_at(area, "name"), area_phrase(area).text);
	if (json_at(status, "keep.disk_error"))
		print_line("  saving fails: %s", json_text_at(status, "keep.disk_error"));
	if (json_count_at(status, "edits.pending"))
		print_line("edits      %llu pending, in %s of %s",
		           json_count_at(status, "edits.pending"),
		           size_at(status, "edits.pending_bytes").text,
		           size_at(status, "edits.limit_bytes").text);
	print_shares(json_at(status, "queries.from"));
	print_line("uplink     %s received, %s sent; caches saved it %s of GeoJSON",
	           size_at(status, "links.uplink_bytes_received").text,
	           size_at(status, "links.uplink_bytes_sent").text,
	           size_at(status, "queries.bytes_saved").text);
	print_lists(status);
}

int command_status(int argc, char **argv)
{
	const char *url = DEFAULT_URL;
	bool as_json = false;
	const struct flag flags[] = {
		{ "json", NULL, "print all of /status", FLAG_SWITCH, &as_json },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "status",
		.about = "Shows a running gateway's way to the origin, its cache, neighbors and "
			 "layers.",
		.flags = flags,
	};
	int status = EXIT_DONE;
	struct remote remote;

	options_parse(&line, argc, argv);
	if (!remote_get(&remote, url, LITERAL("/status"))) {
		status = EXIT_FAILED;
	} else if (remote.status != 200) {
		remote_report_problem(&remote);
		status = EXIT_FAILED;
	} else if (as_json) {
		fwrite(remote.body.data, 1, remote.body.size, stdout);
	} else {
		print_status(remote.json);
	}
	remote_free(&remote);
	return status;
}
