#include "api/browse.h"

#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "http/html.h"

#define IS(json, text) bytes_equal(json, LITERAL("\"" text "\""))

struct writer {
	struct session *session;
	struct buffer *out;
	struct buffer taken, scratch;
	struct bytes json; /* what was taken off the body */
};

/* What links are called. Those that are not here are called by their relation. */
static const struct {
	const char *relation, *label;
	bool has_page; /* it leads to a route that has HTML too */
} relations[] = {
	{ "self", "This page", true },
	{ "alternate", "As JSON" },
	{ "next", "Next page", true },
	{ "data", "Layers", true },
	{ "collection", "About this layer", true },
	{ "items", "Features", true },
	{ "conformance", "Standards", true },
	{ "preview", "Map" },
	{ "service-doc", "API" },
	{ "service-desc", "OpenAPI (JSON)" },
	{ "tiles", "Tiles (JSON)" },
	{ "status", "Status (JSON)" },
	{ OGC_RELATION("schema"), "Fields (JSON)" },
	{ OGC_RELATION("queryables"), "Queryables (JSON)" },
	{ OGC_RELATION("sortables"), "Sortables (JSON)" },
	{ "queryables", "Queryables for GDAL (JSON)" },
	{ "describedBy", "Fields for GDAL (JSON)" },
};

static struct writer take_json(struct session *session, size_t from)
{
	struct writer writer = { session, &session->body };
	struct bytes body = buffer_bytes(&session->body);

	put_bytes(&writer.taken, BYTES(body.data + from, body.size - from));
	writer.json = buffer_bytes(&writer.taken);
	session->body.size = from;
	return writer;
}

static void finish(struct writer *writer)
{
	writer->out->failed |= writer->taken.failed || writer->scratch.failed;
	buffer_free(&writer->taken);
	buffer_free(&writer->scratch);
}

/* A string's value, and the JSON of anything else. Valid until the next call. */
static struct bytes text_of(struct writer *writer, struct bytes json)
{
	return json.size && json.data[0] == '"' ? json_unquote(json, &writer->scratch) : json;
}

static void put_site_link(struct writer *writer, const char *path, const char *label)
{
	put_text(writer->out, "<a href=\"");
	reply_base_url(writer->session);
	put_format(writer->out, "%s\">%s</a> ", path, label);
}

static void begin(struct writer *writer, struct bytes title)
{
	html_begin(writer->out, title);
	html_open(writer->out, "nav");
	put_site_link(writer, "/map", "Map");
	put_site_link(writer, "/collections?f=html", "Layers");
	put_site_link(writer, "/?f=html", "About");
	html_close(writer->out, "nav");
}

static void put_url_in_format(struct buffer *out, struct bytes url, const char *format)
{
	html_text(out, bytes_split(&url, '?'));
	put_u8(out, '?');
	while (url.size) {
		struct bytes pair = bytes_split(&url, '&');

		if (reply_keeps_in_other_format(pair)) {
			html_text(out, pair);
			put_text(out, "&amp;");
		}
	}
	put_format(out, "f=%s", format);
}

/* `self` replaces the label of the link to the object itself, unless it is NULL. */
static void put_link(struct writer *writer, struct bytes link, const char *self)
{
	struct bytes relation = JSON_MEMBER(link, "rel"), url = JSON_MEMBER(link, "href");
	bool is_html = IS(JSON_MEMBER(link, "type"), TYPE_HTML);
	struct buffer *out = writer->out;
	size_t at = 0;

	while (at < ARRAY_SIZE(relations) &&
	       !bytes_equal(text_of(writer, relation), bytes_of(relations[at].relation)))
		at++;
	/* The features are linked once in each format. Here, one link does for both. */
	if (is_html && IS(relation, "items"))
		return;
	put_text(out, "<a rel=\"");
	html_text(out, text_of(writer, relation));
	put_text(out, "\" href=\"");
	if (IS(relation, "alternate"))
		put_url_in_format(out, text_of(writer, url), "json");
	else if (at < ARRAY_SIZE(relations) && relations[at].has_page)
		put_url_in_format(out, text_of(writer, url), "html");
	else
		html_text(out, text_of(writer, url));
	put_text(out, "\">");
	html_text(out, self && IS(relation, "self") ? bytes_of(self)
	               : at < ARRAY_SIZE(relations) ? bytes_of(relations[at].label)
	                                            : text_of(writer, relation));
	put_text(out, "</a> ");
}

static void put_links(struct writer *writer, struct bytes object, const char *self)
{
	struct bytes links = JSON_MEMBER(object, "links");

	put_text(writer->out, "\n<p class=\"links\">");
	for (struct bytes link; json_next_element(&links, &link);)
		put_link(writer, link, self);
	html_close(writer->out, "p");
}

static void put_fact(struct writer *writer, const char *label, struct bytes json)
{
	if (!json.size)
		return;
	html_element(writer->out, "dt", bytes_of(label));
	html_element(writer->out, "dd", text_of(writer, json));
}

/* The elements of an array, between commas. */
static void put_list_fact(struct writer *writer, const char *label, struct bytes array)
{
	const char *separator = "";

	if (array.size <= strlen("[]"))
		return;
	html_element(writer->out, "dt", bytes_of(label));
	html_open(writer->out, "dd");
	for (struct bytes each; json_next_element(&array, &each); separator = ", ") {
		put_text(writer->out, separator);
		html_text(writer->out, text_of(writer, each));
	}
	html_close(writer->out, "dd");
}

static struct bytes first_of(struct bytes array)
{
	struct bytes first;

	return json_next_element(&array, &first) ? first : LITERAL("");
}

static void put_collection(struct writer *writer, struct bytes collection)
{
	struct bytes extent = JSON_MEMBER(collection, "extent");

	html_open(writer->out, "dl");
	put_fact(writer, "Count", JSON_MEMBER(collection, "itemCount"));
	put_fact(writer, "Item type", JSON_MEMBER(collection, "itemType"));
	put_list_fact(writer, "West, south, east, north",
	              first_of(JSON_MEMBER(JSON_MEMBER(extent, "spatial"), "bbox")));
	put_list_fact(writer, "First and last time",
	              first_of(JSON_MEMBER(JSON_MEMBER(extent, "temporal"), "interval")));
	put_list_fact(writer, "Coordinates", JSON_MEMBER(collection, "crs"));
	html_close(writer->out, "dl");
}

void browse_document(struct session *session, struct bytes title)
{
	struct writer writer = take_json(session, 0);
	struct bytes collections = JSON_MEMBER(writer.json, "collections");
	struct bytes classes = JSON_MEMBER(writer.json, "conformsTo");
	struct bytes description = JSON_MEMBER(writer.json, "description");

	begin(&writer, title);
	if (description.size)
		html_element(writer.out, "p", text_of(&writer, description));
	if (JSON_MEMBER(writer.json, "id").size)
		put_collection(&writer, writer.json);
	if (bytes_equal(collections, LITERAL("[]")))
		html_element(writer.out, "p", LITERAL("There are no layers yet."));
	for (struct bytes each; json_next_element(&collections, &each);) {
		html_open(writer.out, "section");
		html_element(writer.out, "h2", text_of(&writer, JSON_MEMBER(each, "id")));
		put_collection(&writer, each);
		put_links(&writer, each, "About this layer");
		html_close(writer.out, "section");
	}
	if (classes.size) {
		html_open(writer.out, "ul");
		for (struct bytes each; json_next_element(&classes, &each);)
			html_element(writer.out, "li", text_of(&writer, each));
		html_close(writer.out, "ul");
	}
	put_links(&writer, writer.json, NULL);
	html_end(writer.out);
	finish(&writer);
}

/* The style shows a notice at the top, though a streamed page can only write it last. */
static void put_notice(struct writer *writer, struct bytes text)
{
	put_text(writer->out, "\n<p class=\"notice\">");
	html_text(writer->out, text);
	html_close(writer->out, "p");
}

void browse_problem(struct session *session)
{
	struct writer writer = take_json(session, 0);

	begin(&writer, text_of(&writer, JSON_MEMBER(writer.json, "title")));
	put_notice(&writer, text_of(&writer, JSON_MEMBER(writer.json, "detail")));
	html_end(writer.out);
	finish(&writer);
}

static struct bytes layer_name(const struct session *session)
{
	return bytes_of(reply_layer_id(session, session->page.layer));
}

void browse_begin_page(struct session *session)
{
	begin(&(struct writer){ session, &session->body }, layer_name(session));
}

static void put_feature_heading(struct writer *writer, struct bytes feature)
{
	struct bytes name = JSON_MEMBER(JSON_MEMBER(feature, "properties"), "name");
	struct bytes id = JSON_MEMBER(feature, "id");
	bool has_name = name.size > strlen("\"\"") && name.data[0] == '"';
	struct buffer *out = writer->out;

	put_text(out, "<h2><a href=\"");
	reply_base_url(writer->session);
	put_text(out, "/collections/");
	put_url_encoded(out, layer_name(writer->session));
	put_text(out, "/items/");
	put_url_encoded(out, text_of(writer, id));
	put_text(out, "?f=html\">");
	html_text(out, text_of(writer, has_name ? name : id));
	put_text(out, "</a></h2>");
}

static void put_feature(struct writer *writer, struct bytes feature)
{
	struct bytes properties = JSON_MEMBER(feature, "properties");
	struct bytes geometry = JSON_MEMBER(feature, "geometry");
	struct bytes kind = JSON_MEMBER(geometry, "type");
	struct buffer *out = writer->out;

	put_text(out, "\n<section>");
	put_feature_heading(writer, feature);
	if (JSON_MEMBER(feature, "pending").size)
		put_text(out, "<p>It has an edit that has not reached the origin yet.</p>");
	html_open(out, "dl");
	put_fact(writer, "Id", JSON_MEMBER(feature, "id"));
	put_fact(writer, "Metres away", JSON_MEMBER(feature, "distance_m"));
	put_fact(writer, "Came from", JSON_MEMBER(feature, "source"));
	for (struct bytes name, value; json_next_member(&properties, &name, &value);) {
		html_element(out, "dt", text_of(writer, name));
		html_element(out, "dd",
		             bytes_equal(value, LITERAL("null")) ? LITERAL("")
		                                                 : text_of(writer, value));
	}
	html_close(out, "dl");
	if (kind.size) {
		html_open(out, "details");
		html_element(out, "summary", text_of(writer, kind));
		html_element(out, "code", geometry);
		html_close(out, "details");
	}
	html_close(out, "section");
}

void browse_feature(struct session *session, size_t from)
{
	struct writer writer = take_json(session, from);

	put_feature(&writer, writer.json);
	finish(&writer);
}

static void put_provenance(struct writer *writer, struct bytes cairn)
{
	struct bytes from = JSON_MEMBER(cairn, "from");

	put_text(writer->out, "<details><summary>About this answer</summary><dl>");
	put_fact(writer, "Version", JSON_MEMBER(cairn, "version"));
	put_fact(writer, "From this gateway", JSON_MEMBER(from, "local"));
	put_fact(writer, "From neighbors", JSON_MEMBER(from, "peers"));
	put_fact(writer, "From the origin", JSON_MEMBER(from, "origin"));
	put_fact(writer, "With pending edits", JSON_MEMBER(cairn, "pending"));
	put_list_fact(writer, "Areas not seen", JSON_MEMBER(cairn, "missing"));
	put_text(writer->out, "</dl></details>");
}

static void put_count(struct writer *writer)
{
	struct bytes matched = JSON_MEMBER(writer->json, "numberMatched");

	put_format(writer->out, "\n<p>Features on this page: %u", writer->session->page.count);
	if (matched.size) {
		put_text(writer->out, " of ");
		html_text(writer->out, matched);
	}
	put_text(writer->out, ".</p>");
}

void browse_end_page(struct session *session, size_t from)
{
	struct writer writer = take_json(session, from);
	const struct page *page = &session->page;
	struct bytes cairn;

	bytes_skip(&writer.json, LITERAL("]"));
	cairn = JSON_MEMBER(writer.json, "cairn");
	if (page->is_single) {
		begin(&writer, layer_name(session));
		put_feature(&writer, writer.json);
	} else {
		put_count(&writer);
	}
	if (page->incomplete || page->cursor.gap)
		put_notice(&writer, LITERAL("This list is incomplete: part of the layer is out of "
		                            "reach, so features may be missing. Try again later."));
	if (bytes_equal(JSON_MEMBER(cairn, "stale"), LITERAL("true")))
		put_notice(&writer, LITERAL("This may be out of date."));
	put_links(&writer, writer.json, NULL);
	put_provenance(&writer, cairn);
	html_end(writer.out);
	finish(&writer);
}
