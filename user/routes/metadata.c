/* The landing page, the conformance classes, and the descriptions of the layers. */
#include <time.h>

#include "api/browse.h"
#include "api/reply.h"
#include "base/datetime.h"
#include "base/text.h"
#include "routes/editing.h"
#include "routes/routes.h"
#include "search/overlay.h"
#include "tile/set.h"

#define CQL2_CLASS(name) "\"http://www.opengis.net/spec/cql2/1.0/conf/" name "\""
#define FEATURES_CLASS(part, name)                                                                 \
	"\"http://www.opengis.net/spec/ogcapi-features-" #part "/1.0/conf/" name "\""

/* `title` is for the HTML, which is made from the JSON. */
static void send_document(struct session *session, const struct parameters *parameters,
                          const char *end, const char *title)
{
	put_text(&session->body, end);
	if (reply_choose_format(session, parameters))
		browse_document(session, bytes_of(title));
	reply_document(session, TYPE_JSON);
}

void document_landing(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	/* Whoever types the gateway's address wants the map. A relative link holds behind a proxy.
	 */
	if (reply_choose_format(session, parameters) && !parameters->has_format) {
		reply_end(session, 302, NULL, "Location: map\r\n");
		return;
	}
	put_text(&session->body,
	         "{\"title\":\"Cairn\",\"description\":\"Map data from this gateway's "
	         "cache, its neighbors' and the origin\",\"links\":[");
	reply_link(session, "self", TYPE_JSON, NULL, "/");
	reply_link(session, "service-desc", TYPE_OPENAPI, NULL, "/api");
	reply_link(session, "service-doc", TYPE_HTML, NULL, "/api?f=html");
	reply_link(session, "conformance", TYPE_JSON, NULL, "/conformance");
	reply_link(session, "data", TYPE_JSON, NULL, "/collections");
	reply_link(session, "tiles", TYPE_JSON, NULL, "/tiles");
	reply_link(session, "status", TYPE_JSON, NULL, "/status");
	reply_link(session, "preview", TYPE_HTML, NULL, "/map");
	reply_link(session, "alternate", TYPE_HTML, NULL, "/?f=html");
	send_document(session, parameters, "]}\n", "Cairn");
}

/*
 * QGIS 3.44 can learn an empty layer's fields only from its schema, which it reads if the server
 * conforms to Part 5. It then prefers the schema to the first page for every layer.
 */
static bool has_created_layer(const struct session *session)
{
	vector_for_each(layer, &mesh_catalog(session->api->mesh)->layers)
		if (layer->versions[0]->description.rules.geometry_kinds)
			return true;
	return false;
}

/*
 * For an imported layer the first page tells QGIS more: the order of the fields, those of mixed
 * types, and ids that are text. It passes over a link whose type has a parameter.
 */
static const char *schema_link_type(const struct session *session, const struct version *version)
{
	return !version->description.rules.geometry_kinds && has_created_layer(session)
	               ? TYPE_SCHEMA ";charset=utf-8"
	               : TYPE_SCHEMA;
}

void document_conformance(struct session *session, const struct parameters *parameters,
                          uint64_t now_us)
{
	static const char *const classes[] = {
		FEATURES_CLASS(1, "core"),
		FEATURES_CLASS(1, "oas30"),
		FEATURES_CLASS(1, "geojson"),
		FEATURES_CLASS(1, "html"),
		FEATURES_CLASS(3, "queryables"),
		FEATURES_CLASS(3, "filter"),
		FEATURES_CLASS(3, "features-filter"),
		CQL2_CLASS("basic-cql2"),
		CQL2_CLASS("cql2-text"),
		CQL2_CLASS("advanced-comparison-operators"),
		CQL2_CLASS("case-insensitive-comparison"),
		CQL2_CLASS("accent-insensitive-comparison"),
		CQL2_CLASS("basic-spatial-functions"),
		CQL2_CLASS("basic-spatial-functions-plus"),
		CQL2_CLASS("temporal-functions"),
		CQL2_CLASS("arithmetic"),
	};

	for (size_t i = 0; i < ARRAY_SIZE(classes); i++)
		put_format(&session->body, "%s%s", i ? "," : "{\"conformsTo\":[", classes[i]);
	if (editing_is_possible(session, now_us))
		put_text(&session->body, "," FEATURES_CLASS(4, "create-replace-delete"));
	if (editing_takes_tokens(session))
		put_text(&session->body, "," FEATURES_CLASS(4, "update"));
	if (has_created_layer(session))
		put_text(&session->body, "," FEATURES_CLASS(5, "schemas"));
	put_text(&session->body, "],\"links\":[");
	reply_link(session, "self", TYPE_JSON, NULL, "/conformance");
	reply_link(session, "alternate", TYPE_HTML, NULL, "/conformance?f=html");
	send_document(session, parameters, "]}\n", "Conformance");
}

static void put_time(struct buffer *body, int64_t us)
{
	struct instant epoch;
	struct tm parts = { 0 };
	time_t seconds;

	instant_parse(&epoch, LITERAL("1970-01-01"));
	seconds = (time_t)(us / (int64_t)SECOND_US - epoch.us / (int64_t)SECOND_US);
	gmtime_r(&seconds, &parts);
	put_format(body, "\"%04d-%02d-%02dT%02d:%02d:%02dZ\"", parts.tm_year + 1900,
	           parts.tm_mon + 1, parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec);
}

static void put_time_span(struct buffer *body, struct time_span span)
{
	put_text(body, ",\"temporal\":{\"interval\":[[");
	put_time(body, span.first_us);
	put_u8(body, ',');
	put_time(body, span.last_us + (int64_t)SECOND_US - 1);
	put_text(body, "]]}");
}

/* An extent that crosses the antimeridian is given as all longitudes. */
static void put_extent(struct buffer *body, struct rect extent, struct time_span span)
{
	bool wraps = extent.west < -180.000001 || extent.east > 180.000001;
	const double sides[] = { wraps ? -180 : MAX(extent.west, -180), MAX(extent.south, -90),
		                 wraps ? 180 : MIN(extent.east, 180), MIN(extent.north, 90) };

	put_text(body, ",\"extent\":{\"spatial\":{\"bbox\":[");
	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		put_u8(body, i ? ',' : '[');
		put_number(body, sides[i]);
	}
	put_text(body, "]],\"crs\":\"" CRS84 "\"}");
	if (span.last_us)
		put_time_span(body, span);
	put_u8(body, '}');
}

static void put_collection(struct session *session, const struct version *version)
{
	const char *name = reply_layer_id(session, version->layer);
	struct buffer *body = &session->body;
	struct rect extent;
	uint64_t count;

	overlay_describe(searches_overlay(mesh_searches(session->api->mesh)), version, &count,
	                 &extent);
	put_text(body, "{\"id\":");
	put_json_string(body, bytes_of(name));
	put_text(body, ",\"title\":");
	put_json_string(body, bytes_of(name));
	put_text(body, ",\"itemType\":\"feature\",\"crs\":[\"" CRS84 "\"],\"itemCount\":");
	put_unsigned(body, count);
	if (!rect_is_empty(extent))
		put_extent(body, extent, version->description.time_span);
	put_text(body, ",\"links\":[");
	reply_link(session, "self", TYPE_JSON, name, "");
	reply_link(session, "items", TYPE_GEOJSON, name, "/items");
	reply_link(session, OGC_RELATION("schema"), schema_link_type(session, version), name,
	           "/schema");
	reply_link(session, OGC_RELATION("queryables"), TYPE_SCHEMA, name, "/queryables");
	reply_link(session, OGC_RELATION("sortables"), TYPE_SCHEMA, name, "/sortables");
	reply_link(session, "queryables", TYPE_JSON, name, "/gdal-queryables");
	/* GDAL 3.6 knows only this spelling; relations are not case-sensitive. */
	reply_link(session, "describedBy", TYPE_SCHEMA, name, "/feature-schema");
	reply_link(session, "items", TYPE_HTML, name, "/items?f=html");
	reply_link(session, "alternate", TYPE_HTML, name, "?f=html");
	put_text(body, "]}");
}

void document_collections(struct session *session, const struct parameters *parameters,
                          uint64_t now_us)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	size_t count = 0;

	reply_choose_format(session, parameters);
	if (!catalog->layers.count && !mesh_knows_layers(session->api->mesh)) {
		reply_unknown_layers(session);
		return;
	}
	put_text(&session->body, "{\"collections\":[");
	catalog_for_each_shown(layer, catalog) {
		if (layer_is_tile_set(layer) ||
		    !session_may_read(session, layer->versions[0]->origin,
		                      layer->versions[0]->layer))
			continue;
		put_text(&session->body, count++ ? "," : "");
		put_collection(session, layer->versions[0]);
	}
	put_text(&session->body, "],\"links\":[");
	reply_link(session, "self", TYPE_JSON, NULL, "/collections");
	reply_link(session, "alternate", TYPE_HTML, NULL, "/collections?f=html");
	send_document(session, parameters, "]}\n", "Layers");
}

void document_collection(struct session *session, const struct layer *layer,
                         const struct parameters *parameters, uint64_t now_us)
{
	put_collection(session, layer->versions[0]);
	send_document(session, parameters, "\n", layer->id);
}
