#include <stdio.h>

#include "cairn_limits.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/remote.h"

enum {
	SHOWN_FIELD_BYTES = 40 /* of each side */
};

static void put_some_fields(struct buffer *line, json_object *properties, const char *prefix)
{
	size_t start = line->size;
	struct json_object_iter field;

	if (!json_object_is_type(properties, json_type_object))
		return;
	json_object_object_foreachC(properties, field) {
		const char *value = json_object_get_string(field.val);

		if (!value || !*value || strncmp(field.key, prefix, strlen(prefix)) != 0)
			continue;
		if (line->size > start + SHOWN_FIELD_BYTES) {
			put_text(line, "  ...");
			return;
		}
		put_format(line, "  %s=%s", field.key, value);
	}
}

static void print_explanation(json_object *explain)
{
	static const char *const places[] = { "the gateway", "the right origin",
		                              "the left origin" };
	json_object *estimates = json_at(explain, "estimates");

	for (unsigned i = 0; estimates && i < ARRAY_SIZE(places); i++) {
		const char name[] = { 'P', (char)('1' + i), 0 };

		print_line("%s, at %s: %s%s", name, places[i],
		           json_at(estimates, name) ? json_text_at(estimates, name)
		                                    : "not possible",
		           json_at(estimates, name) ? " bytes times hops, estimated" : "");
	}
	if (explain)
		print_line("ran %s, which moved %llu bytes times hops",
		           json_text_at(explain, "plan"), json_count_at(explain, "bytes_moved"));
}

static void print_pairs(json_object *page, bool complete)
{
	json_object *pairs = json_at(page, "features");
	size_t count = json_length(pairs);
	bool is_all =
		json_at(page, "numberMatched") && json_count_at(page, "numberMatched") == count;

	for (size_t i = 0; i < count; i++) {
		json_object *properties =
			json_at(json_object_array_get_idx(pairs, i), "properties");
		struct buffer line = { 0 };

		put_some_fields(&line, properties, "left.");
		put_some_fields(&line, properties, "right.");
		print_line("%s  %s%.*s", json_text_at(properties, "left_id"),
		           json_text_at(properties, "right_id"), (int)line.size,
		           buffer_bytes(&line).data);
		buffer_free(&line);
	}
	print_line("%zu %s%s%s", count, count == 1 ? "pair" : "pairs",
	           json_object_get_boolean(json_at(page, "cairn.stale")) ? " (stale)" : "",
	           complete && !is_all ? "; a higher --limit may give more" : "");
	print_explanation(json_at(page, "explain"));
}

int command_join(int argc, char **argv)
{
	const char *url = DEFAULT_URL, *texts[9] = { NULL };
	unsigned limit = PAGE_DEFAULT_FEATURES;
	bool as_json = false, explain = false;
	struct texts layers = { 0 };
	/* The first are the parameters of the same names. */
	const struct flag flags[] = {
		{ "left", "LAYER", "the same as the first operand", FLAG_TEXT, &texts[0] },
		{ "right", "LAYER", "the same as the second", FLAG_TEXT, &texts[1] },
		{ "within", "M", "pairs no more than M metres apart; 0: that intersect", FLAG_TEXT,
		  &texts[2] },
		{ "on", "FIELD:FIELD,...", "pairs whose left and right fields are equal", FLAG_TEXT,
		  &texts[3] },
		{ "bbox", "W,S,E,N", "only left features that meet this window", FLAG_TEXT,
		  &texts[4] },
		{ "left-filter", "CQL2", "only left features for which this is true", FLAG_TEXT,
		  &texts[5] },
		{ "right-filter", "CQL2", "the same for the right", FLAG_TEXT, &texts[6] },
		{ "fields", "NAME,...", "only these, as in left.name,right.code", FLAG_TEXT,
		  &texts[7] },
		{ "plan", "P1|P2|P3", "join at the gateway, the right origin or the left",
		  FLAG_TEXT, &texts[8] },
		{ "explain", NULL, "say how the join was run", FLAG_SWITCH, &explain },
		{ "limit", "N", "how many pairs (10; at most 10000 are given)", FLAG_COUNT, &limit,
		  1, UINT32_MAX },
		{ "json", NULL, "print the GeoJSON", FLAG_SWITCH, &as_json },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "join",
		.operand = "LEFT RIGHT",
		.operands = &layers,
		.about = "Pairs the features of two layers, or of one with itself.\n"
			 "Exits with 3 if the answer is incomplete.",
		.example = "cairn join airports runways --on icao:airport_ident --bbox 24,60,26,61",
		.flags = flags,
	};
	struct buffer target = { 0 };
	struct remote remote;
	int status;

	options_parse(&line, argc, argv);
	if (layers.count + !!texts[0] + !!texts[1] != 2)
		options_refuse(&line, "give two layers, LEFT and RIGHT");
	for (unsigned side = 0, next = 0; side < 2; side++)
		texts[side] = texts[side] ? texts[side] : layers.at[next++];
	if (!texts[2] && !texts[3])
		options_refuse(&line, "give --within or --on");
	put_format(&target, "/join?limit=%u", limit);
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		remote_add_parameter(&target, flags[i].name, texts[i]);
	remote_add_parameter(&target, "explain", explain ? "true" : NULL);
	status = remote_get(&remote, url, buffer_bytes(&target))
	                 ? remote_show_page(&remote, as_json, print_pairs)
	                 : EXIT_FAILED;
	remote_free(&remote);
	buffer_free(&target);
	return status;
}
