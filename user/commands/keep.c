#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "cli/remote.h"
#include "policy/keep.h"

enum {
	POLL_US = 200000,
	POLLS_A_LINE = 25, /* where there is no terminal */
};

struct keep_options {
	const char *name, *bbox, *url, *token_path;
	struct texts layers;
	unsigned max_zoom; /* UINT_MAX if it was not given */
	bool no_wait, as_json;
};

static bool has_text(json_object *object, const char *path, const char *text)
{
	return !strcmp(json_text_at(object, path), text);
}

static json_object *find_named(json_object *document, const char *list, const char *name)
{
	json_for_each(each, document, list)
		if (has_text(each, "name", name))
			return each;
	return NULL;
}

/* Returns EXIT_DONE, with GET /keep in `remote`, or the status to exit with. */
static int look(struct remote *remote, const char *url)
{
	remote_free(remote);
	if (!remote_get(remote, url, LITERAL("/keep")))
		return EXIT_FAILED;
	return remote->status == 200 ? EXIT_DONE : remote_report_problem(remote);
}

/* The flag that gives kept areas more room. */
static const char *size_flag(json_object *document)
{
	return has_text(document, "disk", "none") ? "--cache-size, or give --state-dir"
	                                          : "--disk-size";
}

static int report_refusal(json_object *document, json_object *refusal, const char *name)
{
	log_line(
		"%s does not fit: it needs about %s, and %s is free for kept areas; narrow --bbox, "
		"name fewer layers, or raise %s",
		name, size_at(refusal, "needed_bytes").text, size_at(refusal, "room_bytes").text,
		size_flag(document));
	return EXIT_INCOMPLETE;
}

static int report_disk(json_object *document, const char *what)
{
	log_line("%s, but that is not saved: %s (--state-dir)", what,
	         json_text_at(document, "disk_error"));
	return EXIT_FAILED;
}

static int report_kept(json_object *area, const char *name, bool has_disk)
{
	print_line("%s is kept%s: %llu features in %s, %s.", name,
	           json_flag_at(area, "current") ? "" : ", in an older version",
	           json_count_at(area, "features"), size_at(area, "bytes").text,
	           has_disk ? "and saved" : "until a restart (there is no --state-dir)");
	if (!json_count_at(area, "features"))
		log_line("warning: there is nothing in this box; longitudes come first in --bbox");
	return EXIT_DONE;
}

/*
 * The exit status if `keep add` has no more to wait for; otherwise -1. For an area that `was_whole`
 * already, it waits to see whether the update fits.
 */
static int conclude(json_object *document, const char *name, bool was_whole)
{
	json_object *area = find_named(document, "areas", name);
	json_object *refusal = find_named(document, "refused", name);
	bool is_whole = json_object_get_double(json_at(area, "share")) == 1;
	bool has_disk = !has_text(document, "disk", "none");

	if (refusal)
		return report_refusal(document, refusal, name);
	if (!area) {
		log_line("%s has been removed", name);
		return EXIT_FAILED;
	}
	if (has_text(area, "state", "no-room")) {
		log_line("%s has no room for a new version or layer: it would take about %s, "
		         "beside the "
		         "%s that kept areas take now, and they may take %s; raise %s, or name "
		         "fewer layers",
		         name, size_at(area, "total_bytes").text, size_at(document, "bytes").text,
		         size_at(document, "limit").text, size_flag(document));
		return EXIT_INCOMPLETE;
	}
	if (is_whole && (!has_disk || json_flag_at(area, "saved")) &&
	    !has_text(document, "disk", "saving") &&
	    !(was_whole && has_text(area, "state", "fetching")))
		return report_kept(area, name, has_disk);
	if (has_text(document, "disk", "failing"))
		return report_disk(document, "the area is added");
	return -1;
}

static int follow(struct remote *remote, const struct keep_options *options)
{
	bool is_terminal = isatty(STDERR_FILENO);
	bool was_whole = json_object_get_double(json_at(remote->json, "share")) == 1;

	for (unsigned polls = 1;; polls++) {
		int status = look(remote, options->url);

		fputs(is_terminal ? "\r\033[K" : "", stderr);
		if (status != EXIT_DONE)
			return status;
		status = conclude(remote->json, options->name, was_whole);
		if (status >= 0)
			return status;
		if (is_terminal || polls % POLLS_A_LINE == 0)
			fprintf(stderr, "%s%s",
			        area_phrase(find_named(remote->json, "areas", options->name)).text,
			        is_terminal ? "" : "\n");
		usleep(POLL_US);
	}
}

static bool change(struct remote *remote, const char *method, const struct keep_options *options)
{
	struct buffer target = { 0 };
	bool answered;

	put_text(&target, "/keep/");
	put_url_encoded(&target, bytes_of(options->name));
	put_u8(&target, '?');
	remote_add_parameter(&target, "bbox", options->bbox);
	for (unsigned i = 0; i < options->layers.count; i++)
		remote_add_parameter(&target, "layer", options->layers.at[i]);
	if (options->max_zoom != UINT_MAX)
		put_format(&target, "&max-zoom=%u", options->max_zoom);
	answered = remote_ask(remote, method, options->url, buffer_bytes(&target),
	                      options->token_path);
	buffer_free(&target);
	return answered;
}

static int add(struct remote *remote, const struct keep_options *options)
{
	if (!change(remote, "PUT", options))
		return EXIT_FAILED;
	if (remote->status != 200)
		return remote_report_problem(remote);
	if (!options->no_wait)
		return follow(remote, options);
	print_line("%s: %s", options->name, area_phrase(remote->json).text);
	return EXIT_DONE;
}

static int remove_area(struct remote *remote, const struct keep_options *options)
{
	int status;

	if (!change(remote, "DELETE", options))
		return EXIT_FAILED;
	if (remote->status != 204)
		return remote_report_problem(remote);
	while ((status = look(remote, options->url)) == EXIT_DONE &&
	       has_text(remote->json, "disk", "saving"))
		usleep(POLL_US);
	if (status == EXIT_DONE && has_text(remote->json, "disk", "failing"))
		return report_disk(remote->json, "the area is removed");
	return status;
}

static int list(struct remote *remote, const struct keep_options *options)
{
	int status = look(remote, options->url);

	if (status != EXIT_DONE)
		return status;
	if (options->as_json) {
		fwrite(remote->body.data, 1, remote->body.size, stdout);
		return EXIT_DONE;
	}
	json_for_each(area, remote->json, "areas") {
		char limit[48] = "";

		if (json_at(area, "max_zoom"))
			snprintf(limit, sizeof(limit), "; tiles up to zoom %llu",
			         json_count_at(area, "max_zoom"));
		print_line("%s: %s%s", json_text_at(area, "name"), area_phrase(area).text, limit);
	}
	json_for_each(refusal, remote->json, "refused")
		print_line(
			"%s: %s; it needs about %s, and %s was free", json_text_at(refusal, "name"),
			find_named(remote->json, "areas", json_text_at(refusal, "name"))
				? "stays as it is, for a change was refused"
				: "refused",
			size_at(refusal, "needed_bytes").text, size_at(refusal, "room_bytes").text);
	print_line("Kept areas take %s of the %s that they may.",
	           size_at(remote->json, "bytes").text, size_at(remote->json, "limit").text);
	if (has_text(remote->json, "disk", "none"))
		print_line("There is no --state-dir, so a restart loses them.");
	else if (has_text(remote->json, "disk", "failing"))
		print_line("Saving fails: %s", json_text_at(remote->json, "disk_error"));
	return EXIT_DONE;
}

int command_keep(int argc, char **argv)
{
	struct keep_options options = { .url = DEFAULT_URL, .max_zoom = UINT_MAX };
	struct texts words = { 0 };
	const struct flag flags[] = {
		{ "bbox", "W,S,E,N", "add: the area", FLAG_TEXT, &options.bbox },
		{ "layer", "LAYER", "add: only this layer; repeatable (all, later ones too)",
		  FLAG_TEXTS, &options.layers, .max = 16 },
		{ "max-zoom", "Z", "add: tiles only up to this zoom (all)", FLAG_COUNT,
		  &options.max_zoom, 0, TILE_MAX_ZOOM },
		{ "no-wait", NULL, "add: exit once the gateway has started", FLAG_SWITCH,
		  &options.no_wait },
		{ "json", NULL, "list: print all of /keep", FLAG_SWITCH, &options.as_json },
		{ "admin-token", "FILE", "the gateway's token, if it has one", FLAG_TEXT,
		  &options.token_path },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &options.url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "keep",
		.operand = "add NAME | list | remove NAME",
		.operands = &words,
		.about =
			"Keeps an area on a gateway for outages: it is never evicted, follows new\n"
			"versions, and with --state-dir survives restarts. 'add' waits until the\n"
			"area is whole and saved; the gateway goes on if it is stopped. It exits\n"
			"with 3 if the area does not fit.",
		.example = "cairn keep add camp --bbox 24.8,60.1,25.1,60.3",
		.flags = flags,
	};
	struct remote remote = { 0 };
	bool adds, lists;
	int status;

	options_parse(&line, argc, argv);
	adds = words.count && !strcmp(words.at[0], "add");
	lists = words.count && !strcmp(words.at[0], "list");
	if (words.count != (lists ? 1 : 2) || !(adds || lists || !strcmp(words.at[0], "remove")))
		options_refuse(&line, "give 'add NAME', 'list' or 'remove NAME'");
	if (adds && !options.bbox)
		options_refuse(&line, "--bbox W,S,E,N is required");
	if (!adds && (options.bbox || options.layers.count || options.no_wait ||
	              options.max_zoom != UINT_MAX))
		options_refuse(&line, "--bbox, --layer, --max-zoom and --no-wait are for 'add'");
	if (!lists && options.as_json)
		options_refuse(&line, "--json is for 'list'");
	options.name = words.at[1];
	if (!lists && !area_name_is_valid(bytes_of(options.name)))
		options_refuse(
			&line,
			"NAME has 1 to %d letters, digits, dots, dashes and underscores, and "
			"starts with a letter or a digit",
			AREA_NAME_MAX_BYTES);
	status = (adds ? add : lists ? list : remove_area)(&remote, &options);
	remote_free(&remote);
	return status;
}
