#include <stdio.h>

#include "base/text.h"
#include "cairn_limits.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "cli/remote.h"

static void print_feature(json_object *feature, int id_width)
{
	json_object *distance = json_at(feature, "distance_m");
	struct buffer summary = { 0 };
	char metres[32] = "";

	if (distance)
		snprintf(metres, sizeof(metres), "%10.0f m  ", json_object_get_double(distance));
	if (json_at(feature, "pending"))
		put_text(&summary, "(pending) ");
	put_summary(&summary, json_at(feature, "properties"));
	print_line("%s%-*s  %.*s", metres, id_width, json_text_at(feature, "id"), (int)summary.size,
	           buffer_bytes(&summary).data);
	buffer_free(&summary);
}

static void print_page(json_object *page, bool complete)
{
	json_object *features = json_at(page, "features");
	size_t count = json_length(features), id_width = 0;

	for (size_t i = 0; i < count; i++)
		id_width = MAX(id_width,
		               strlen(json_text_at(json_object_array_get_idx(features, i), "id")));
	for (size_t i = 0; i < count; i++)
		print_feature(json_object_array_get_idx(features, i), (int)id_width);
	print_line("%zu %s of version %llu%s: %llu local, %llu from peers, %llu from the origin%s",
	           count, count == 1 ? "feature" : "features", json_count_at(page, "cairn.version"),
	           json_object_get_boolean(json_at(page, "cairn.stale")) ? " (stale)" : "",
	           json_count_at(page, "cairn.from.local"), json_count_at(page, "cairn.from.peers"),
	           json_count_at(page, "cairn.from.origin"),
	           complete && !json_at(page, "numberMatched") ? "; a higher --limit may give more"
	                                                       : "");
}

int command_query(int argc, char **argv)
{
	const char *layer = NULL, *bbox = NULL, *near = NULL, *radius = NULL, *url = DEFAULT_URL;
	unsigned limit = PAGE_DEFAULT_FEATURES;
	const char *filter = NULL, *words = NULL, *datetime = NULL, *sortby = NULL,
		   *properties = NULL;
	bool as_json = false, partial = false;
	const struct flag flags[] = {
		{ "bbox", "W,S,E,N", "features that meet this window", FLAG_TEXT, &bbox },
		{ "near", "LON,LAT", "the features nearest to this place", FLAG_TEXT, &near },
		{ "radius", "M", "with --near: no farther than M metres", FLAG_TEXT, &radius },
		{ "partial", NULL, "with --near: also those not proven nearest", FLAG_SWITCH,
		  &partial },
		{ "filter", "CQL2", "only those for which this is true, as in \"depth > 10\"",
		  FLAG_TEXT, &filter },
		{ "search", "WORDS", "only those with words that start like these", FLAG_TEXT,
		  &words },
		{ "datetime", "TIME", "only those of this day or time, or of FROM/UNTIL", FLAG_TEXT,
		  &datetime },
		{ "sortby", "A,-B", "the fields to sort by; a minus reverses one", FLAG_TEXT,
		  &sortby },
		{ "properties", "A,B", "show only these fields", FLAG_TEXT, &properties },
		{ "limit", "N", "how many features (10; at most 10000 are given)", FLAG_COUNT,
		  &limit, 1, UINT32_MAX },
		{ "json", NULL, "print the GeoJSON", FLAG_SWITCH, &as_json },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "query",
		.operand = "LAYER",
		.operand_value = &layer,
		.about = "Asks a gateway for the features in a window (--bbox) or near a place "
			 "(--near).\n"
			 "Exits with 3 if the answer is incomplete.",
		.example = "cairn query airports --near 24.94,60.17 --limit 3",
		.flags = flags,
	};
	struct buffer target = { 0 };
	struct remote remote;
	int status;

	options_parse(&line, argc, argv);
	if (!bbox && !near && !filter && !words && !datetime && !sortby)
		options_refuse(
			&line,
			"give --bbox, --near or --filter, or --search, --datetime or --sortby");
	if (radius && !near)
		options_refuse(&line, "--radius needs --near");
	put_text(&target, "/collections/");
	put_url_encoded(&target, bytes_of(layer));
	put_format(&target, "/items?limit=%u", limit);
	remote_add_parameter(&target, "bbox", bbox);
	remote_add_parameter(&target, "near", near);
	remote_add_parameter(&target, "radius", radius);
	remote_add_parameter(&target, "filter", filter);
	remote_add_parameter(&target, "q", words);
	remote_add_parameter(&target, "datetime", datetime);
	remote_add_parameter(&target, "sortby", sortby);
	remote_add_parameter(&target, "properties", properties);
	remote_add_parameter(&target, "partial", partial ? "true" : NULL);
	status = remote_get(&remote, url, buffer_bytes(&target))
	                 ? remote_show_page(&remote, as_json, print_page)
	                 : EXIT_FAILED;
	remote_free(&remote);
	buffer_free(&target);
	return status;
}
