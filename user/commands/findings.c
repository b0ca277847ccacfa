#include "commands/findings.h"

#include <stdarg.h>
#include <stdio.h>

enum {
	/* Several of a neighbor's heartbeats */
	FORGERY_RECENT_MS = 60000
};

static PRINTF_LIKE_V(4) void say(const char *verdict, const char *subject, const char *remedy,
                                 const char *format, va_list arguments)
{
	char text[1024];

	vsnprintf(text, sizeof(text), format, arguments);
	print_line("%-8s%-11s%s", verdict, subject, text);
	if (remedy)
		print_line("%19s-> %s", "", remedy);
}

void found_well(const char *subject, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say("ok", subject, NULL, format, arguments);
	va_end(arguments);
}

void found_warning(struct findings *findings, const char *subject, const char *remedy,
                   const char *format, ...)
{
	va_list arguments;

	findings->warnings++;
	va_start(arguments, format);
	say("warning", subject, remedy, format, arguments);
	va_end(arguments);
}

void found_fault(struct findings *findings, const char *subject, const char *remedy,
                 const char *format, ...)
{
	va_list arguments;

	findings->faults++;
	va_start(arguments, format);
	say("FAULT", subject, remedy, format, arguments);
	va_end(arguments);
}

static void judge_interface(struct findings *findings, json_object *interface)
{
	const char *name = json_text_at(interface, "name"),
		   *state = json_text_at(interface, "state");
	const char *trouble = json_text_at(interface, "trouble");

	if (!strcmp(state, "absent"))
		found_fault(findings, "interface", "give --mesh a name that 'ip link' lists",
		            "%s does not exist", name);
	else if (!strcmp(state, "down"))
		found_fault(findings, "interface", "bring it up with 'ip link set NAME up'",
		            "%s is down", name);
	else if (strcmp(state, "ready") != 0)
		found_fault(findings, "interface",
		            "join it to the mesh so that it has a carrier, and set the sysctl "
		            "disable_ipv6 to 0",
		            "%s has no IPv6 link-local address", name);
	else if (*trouble)
		found_warning(findings, "interface",
		              "it works so, at more CPU; mend that and restart for XDP",
		              "%s takes beacons by socket: %s", name, trouble);
	else
		found_well("interface", "%s takes beacons by %s", name,
		           json_text_at(interface, "datapath"));
}

static void judge_neighbors(struct findings *findings, json_object *status)
{
	json_object *forged = json_at(status, "beacons.last_forged");
	size_t count = json_length(json_at(status, "neighbors"));

	if (forged && json_count_at(forged, "age_ms") < FORGERY_RECENT_MS)
		found_fault(findings, "neighbors",
		            "copy one mesh key file to both, and send each gateway SIGHUP",
		            "%s has another mesh key", json_text_at(forged, "address"));
	json_for_each(neighbor, status, "neighbors")
		if (json_flag_at(neighbor, "set_aside"))
			found_fault(findings, "neighbors",
			            "restart it with no saved cache; to shut it out, change the "
			            "mesh key",
			            "%s sends data that fails verification",
			            json_text_at(neighbor, "address"));
	if (count)
		found_well("neighbors", "%zu in reach", count);
	else if (json_count_at(status, "beacons.unconfirmed"))
		found_warning(findings, "neighbors", "open TCP port 7461 on the mesh interfaces",
		              "beacons have come, but no link is open");
	else
		found_warning(findings, "neighbors",
		              "if there should be, check the radio, and open UDP and TCP port 7461",
		              "none is in reach");
}

static void judge_origins(struct findings *findings, json_object *status)
{
	bool in_reach = json_at(status, "hops_to_origin");

	json_for_each(uplink, status, "uplinks") {
		const char *failure = json_text_at(uplink, "failure");

		if (json_flag_at(uplink, "connected") || (in_reach && !*failure))
			continue;
		(in_reach ? found_warning : found_fault)(
			findings, "origin",
			strstr(failure, "key") ? "copy the mesh key and the output of 'cairn "
						 "pubkey' from the origin"
					       : "check its name and the route, that it runs, and "
						 "that its TCP port is open",
			"%s: %s", json_text_at(uplink, "address"),
			*failure ? failure : "no answer");
	}
	json_for_each(origin, status, "origins") {
		if (json_at(origin, "hops_to_origin"))
			found_well("origin", "key %.8s: %llu hop%s away",
			           json_text_at(origin, "key"),
			           json_count_at(origin, "hops_to_origin"),
			           json_count_at(origin, "hops_to_origin") == 1 ? "" : "s");
		else
			found_fault(
				findings, "origin",
				!in_reach && json_length(json_at(status, "uplinks"))
					? "mend the uplink; until then answers come from the caches"
					: "this gateway or a neighbor needs an --origin with this "
					  "--trust key",
				"key %.8s: out of reach", json_text_at(origin, "key"));
	}
	if (in_reach && !json_length(json_at(status, "layers")))
		found_warning(findings, "layers", "run 'cairn import' at the origin",
		              "there are none");
	json_for_each(layer, status, "layers")
		if (json_flag_at(layer, "name_clashes"))
			found_warning(findings, "layers",
			              "use this longer name, or rename one of the layers",
			              "%s shares its name with another origin's",
			              json_text_at(layer, "name"));
}

static void judge_disk(struct findings *findings, json_object *disk)
{
	if (json_count_at(disk, "room_bytes") < json_count_at(disk, "limit"))
		found_warning(findings, "disk", "free some space, or lower --disk-size",
		              "the file system has room for %s, and --disk-size is %s",
		              size_at(disk, "room_bytes").text, size_at(disk, "limit").text);
	if (json_count_at(disk, "damaged"))
		found_warning(findings, "disk", "if the count grows, replace the disk",
		              "%llu blocks were damaged, and have been dropped",
		              json_count_at(disk, "damaged"));
}

static void judge_areas(struct findings *findings, json_object *keep)
{
	if (json_at(keep, "disk_error"))
		found_fault(findings, "disk", "make room in --state-dir, or mend its disk",
		            "saving fails: %s", json_text_at(keep, "disk_error"));
	if (json_length(json_at(keep, "areas")) && !strcmp(json_text_at(keep, "disk"), "none"))
		found_warning(findings, "areas", "give the gateway a --state-dir",
		              "a restart would lose them");
	json_for_each(area, keep, "areas") {
		const char *name = json_text_at(area, "name"), *state = json_text_at(area, "state");

		if (!strcmp(state, "kept"))
			found_well("areas", "%s: %s", name, area_phrase(area).text);
		else if (!strcmp(state, "no-room"))
			found_fault(findings, "areas",
			            "raise --disk-size (or --cache-size), remove an area, or give "
			            "it fewer layers with --layer",
			            "%s: %s", name, area_phrase(area).text);
		else
			found_warning(findings, "areas",
			              "the gateway goes on by itself when it can", "%s: %s", name,
			              area_phrase(area).text);
	}
	if (json_count_at(keep, "bytes") > json_count_at(keep, "limit"))
		found_warning(findings, "areas", "raise --disk-size, or remove an area",
		              "they take %s, over the %s that they may, so no update will fit",
		              size_at(keep, "bytes").text, size_at(keep, "limit").text);
	json_for_each(refusal, keep, "refused")
		found_warning(
			findings, "areas",
			"add it again with a box that fits, or raise --disk-size (or --cache-size)",
			"%s was refused: it needs about %s, and %s was free",
			json_text_at(refusal, "name"), size_at(refusal, "needed_bytes").text,
			size_at(refusal, "room_bytes").text);
}

static void judge_edits(struct findings *findings, json_object *edits)
{
	if (json_at(edits, "disk_error"))
		found_fault(findings, "edits", "make room in --state-dir, or mend its disk",
		            "they cannot be saved, so none is taken offline: %s",
		            json_text_at(edits, "disk_error"));
	if (json_at(edits, "delivery_error"))
		found_warning(findings, "edits", "they are kept, and sent again",
		              "they cannot be delivered: %s",
		              json_text_at(edits, "delivery_error"));
	if (json_count_at(edits, "pending_bytes") > json_count_at(edits, "limit_bytes") / 4 * 3)
		found_warning(findings, "edits", "mend the uplink, or raise --pending-size",
		              "those pending take %s of %s", size_at(edits, "pending_bytes").text,
		              size_at(edits, "limit_bytes").text);
	else if (json_count_at(edits, "pending"))
		found_well("edits", "%llu await the origin", json_count_at(edits, "pending"));
}

void findings_from_status(struct findings *findings, json_object *status)
{
	json_for_each(interface, status, "interfaces")
		judge_interface(findings, interface);
	if (json_length(json_at(status, "interfaces")))
		judge_neighbors(findings, status);
	judge_origins(findings, status);
	judge_disk(findings, json_at(status, "disk"));
	judge_areas(findings, json_at(status, "keep"));
	judge_edits(findings, json_at(status, "edits"));
}
