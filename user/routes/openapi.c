/* The OpenAPI document. It declares only parameters that work, since GDAL sends any it finds. */
#include "api/reply.h"
#include "routes/access.h"
#include "routes/documents.h"
#include "routes/editing.h"
#include "routes/routes.h"

#define LIMITS "\"minimum\":1,\"maximum\":%d,\"default\":%d"
#define NUMBERS "\"type\":\"array\",\"items\":{\"type\":\"number\"},"

static const struct {
	const char *name, *place, *description, *schema;
} declared[] = {
	{ "collectionId", "path", "A layer", "\"type\":\"string\"" },
	{ "featureId", "path", "A feature's id", "\"type\":\"string\"" },
	{ "z", "path", "A tile's zoom", "\"type\":\"integer\",\"minimum\":0" },
	{ "x", "path", "Its column, from the west", "\"type\":\"integer\",\"minimum\":0" },
	{ "y", "path", "Its row, from the north", "\"type\":\"integer\",\"minimum\":0" },
	{ "f", "query", "html for a web page; anything else for JSON", "\"type\":\"string\"" },
	{ "bbox", "query", "Only features whose geometry meets west,south,east,north",
	  NUMBERS "\"minItems\":4,\"maxItems\":6" },
	{ "near", "query", "Nearest to longitude,latitude first, each with its distance_m",
	  NUMBERS "\"minItems\":2,\"maxItems\":2" },
	{ "radius", "query", "With near: no farther than this many metres",
	  "\"type\":\"number\",\"minimum\":0" },
	{ "partial", "query", "With near: also cached features that are not proven nearest",
	  "\"type\":\"boolean\",\"default\":false" },
	{ "show-source", "query", "Give each feature a source: local, peers or origin",
	  "\"type\":\"boolean\",\"default\":false" },
	{ "pending", "query", "Show the edits that have not reached the origin yet",
	  "\"type\":\"boolean\",\"default\":true" },
	{ "id", "query", "Only the edit with this id", "\"type\":\"string\"" },
	{ "author", "query", "Only edits by the token of this name", "\"type\":\"string\"" },
	{ "state", "query", "Only edits in this state",
	  "\"type\":\"string\",\"enum\":[\"pending\",\"applied\",\"conflict\",\"rejected\"]" },
	{ "layer", "query", "A layer", "\"type\":\"string\"" },
	{ "sortby", "query", "Fields to sort by, between commas; a minus before one reverses it",
	  "\"type\":\"string\"" },
	{ "datetime", "query",
	  "An RFC 3339 time or interval, for the layer's time field. A feature with no time "
	  "matches",
	  "\"type\":\"string\"" },
	{ "q", "query",
	  "Words that each start a word in a text field, whatever the case and accents",
	  "\"type\":\"string\"" },
	{ "properties", "query", "Give each feature only these fields",
	  "\"type\":\"array\",\"items\":{\"type\":\"string\"}" },
	{ "filter", "query", "Only features for which this CQL2 expression is true",
	  "\"type\":\"string\"" },
	{ "filter-lang", "query", "The language of the filter; cql-text is what GDAL writes",
	  "\"type\":\"string\",\"enum\":[\"cql2-text\",\"cql-text\"],\"default\":\"cql2-text\"" },
	{ "filter-crs", "query", "The system of the filter's coordinates",
	  "\"type\":\"string\",\"enum\":[\"" CRS84 "\"]" },
	{ "left", "query", "The layer whose geometries the pairs have", "\"type\":\"string\"" },
	{ "right", "query", "The other layer, or the same", "\"type\":\"string\"" },
	{ "within", "query",
	  "Pair features this many metres apart or less; 0 for those that intersect",
	  "\"type\":\"number\",\"minimum\":0" },
	{ "on", "query", "Pair features whose fields are equal: LEFT:RIGHT[,...]",
	  "\"type\":\"string\"" },
	{ "left-filter", "query", "CQL2 for the left layer", "\"type\":\"string\"" },
	{ "right-filter", "query", "CQL2 for the right layer", "\"type\":\"string\"" },
	{ "fields", "query", "Only these, as in left.name,right.code", "\"type\":\"string\"" },
	{ "plan", "query", "Join at the gateway, the right origin or the left origin",
	  "\"type\":\"string\",\"enum\":[\"P1\",\"P2\",\"P3\"]" },
	{ "explain", "query", "Say how the join was run",
	  "\"type\":\"boolean\",\"default\":false" },
	{ "cursor", "query", "From a next link", "\"type\":\"string\"" },
};

#define ITEMS "/collections/{collectionId}/items"

/* A path's operations are adjacent, GET first. A write has no `type`, as its reply has no body. */
static const struct operation {
	const char *path, *method, *name, *summary, *type, *parameters;
	bool has_html;
} operations[] = {
	{ "/", "get", "getLandingPage", "Links to the rest", TYPE_JSON, "f", true },
	{ "/api", "get", "getApi", "This document", TYPE_OPENAPI, "f", true },
	{ "/conformance", "get", "getConformance", "The conformance classes", TYPE_JSON, "f",
	  true },
	{ "/collections", "get", "getCollections", "The layers", TYPE_JSON, "f", true },
	{ "/collections/{collectionId}", "get", "describeCollection", "One layer", TYPE_JSON,
	  "collectionId f", true },
	{ "/collections/{collectionId}/schema", "get", "getSchema", "A layer's fields", TYPE_SCHEMA,
	  "collectionId" },
	{ "/collections/{collectionId}/feature-schema", "get", "getFeatureSchema",
	  "The same, as the schema of a GeoJSON feature", TYPE_SCHEMA, "collectionId" },
	{ "/collections/{collectionId}/queryables", "get", "getQueryables",
	  "What a filter can name", TYPE_SCHEMA, "collectionId" },
	{ "/collections/{collectionId}/gdal-queryables", "get", "getGdalQueryables",
	  "Those that GDAL may send, in the form that it reads", TYPE_JSON, "collectionId" },
	{ "/collections/{collectionId}/sortables", "get", "getSortables", "What sortby can name",
	  TYPE_SCHEMA, "collectionId" },
	{ "/collections/{collectionId}/conflicts", "get", "getConflicts",
	  "The edits that have lost, and to what", TYPE_JSON, "collectionId limit cursor" },
	{ ITEMS, "get", "getFeatures", "A page of features; FIELD=VALUE tests any queryable",
	  TYPE_GEOJSON,
	  "collectionId limit bbox near radius partial q sortby properties datetime filter "
	  "filter-lang filter-crs show-source pending cursor",
	  true },
	{ NULL, "post", "createFeature", "Add a feature", NULL, "collectionId" },
	{ ITEMS "/{featureId}", "get", "getFeature", "One feature", TYPE_GEOJSON,
	  "collectionId featureId pending f", true },
	{ NULL, "put", "replaceFeature", "Replace a feature", NULL, "collectionId featureId" },
	{ NULL, "patch", "updateFeature", "Change some of a feature, by a JSON merge patch", NULL,
	  "collectionId featureId" },
	{ NULL, "delete", "deleteFeature", "Remove a feature", NULL, "collectionId featureId" },
	{ "/collections/{collectionId}/changes", "get", "getChanges",
	  "Events as features enter, change in or leave an area or a filter", TYPE_EVENTS,
	  "collectionId bbox near radius q datetime filter filter-lang filter-crs" },
	{ "/join", "get", "getPairs", "A page of pairs of features", TYPE_GEOJSON,
	  "left right within on bbox left-filter right-filter fields plan explain limit cursor" },
	{ "/tiles", "get", "getTileSets", "The tile sets, and the layers as vector tiles",
	  TYPE_JSON, "" },
	{ "/tiles/{collectionId}", "get", "getTileJson", "One of them, as TileJSON", TYPE_JSON,
	  "collectionId" },
	{ "/tiles/{collectionId}/{z}/{x}/{y}", "get", "getTile", "A tile; 204 if it is empty",
	  "*/*", "collectionId z x y pending" },
	{ "/edits", "get", "getEdits", "The edits known here, and how each stands", TYPE_JSON,
	  "layer state id author limit" },
	{ "/coverage", "get", "getCoverage", "What can be answered offline", TYPE_JSON,
	  "layer bbox" },
	{ "/seed", "get", "getSeeding", "How far seeding has come", TYPE_JSON, "" },
	{ "/keep", "get", "getAreas", "The kept areas", TYPE_JSON, "" },
	{ "/map", "get", "getMap", "The map", TYPE_HTML, "" },
	{ "/style.json", "get", "getStyle", "A MapLibre style of all the tiles", TYPE_JSON, "" },
	{ "/metrics", "get", "getMetrics", "Counters, for Prometheus", TYPE_METRICS, "" },
	{ "/status", "get", "getStatus", "The state of this node", TYPE_JSON, "" },
};

static void put_operation(struct buffer *body, const struct operation *operation)
{
	struct bytes names = bytes_of(operation->parameters);

	put_format(body, "\"%s\":{\"operationId\":\"%s\",\"summary\":\"%s\",\"parameters\":[",
	           operation->method, operation->name, operation->summary);
	while (names.size) {
		struct bytes name = bytes_split(&names, ' ');

		put_format(body, "{\"$ref\":\"#/components/parameters/%.*s\"}%s", (int)name.size,
		           name.data, names.size ? "," : "");
	}
	put_text(body, "],");
	if (operation->method[0] == 'p')
		put_format(body, "\"requestBody\":{\"required\":true,\"content\":{\"%s\":{}}},",
		           strcmp(operation->method, "patch") != 0 ? TYPE_GEOJSON
		                                                   : TYPE_MERGE_PATCH);
	if (operation->path &&
	    access_is_public(bytes_of(operation->path[1] ? operation->path : "")))
		put_text(body, "\"security\":[],");
	if (operation->type)
		put_format(body,
		           "\"responses\":{\"200\":{\"description\":\"%s\",\"content\":{\"%s\":{}%"
		           "s}},",
		           operation->summary, operation->type,
		           operation->has_html ? ",\"text/html\":{}" : "");
	else
		put_format(body,
		           "\"security\":[{\"token\":[]}],\"responses\":{\"%d\":{\"description\":"
		           "\"It is on the origin's disk\"},\"202\":{\"description\":\"Only the "
		           "mesh has it so far\"},",
		           strcmp(operation->method, "post") != 0 ? 204 : 201);
	put_text(body, "\"default\":{\"description\":\"A "
	               "problem\",\"content\":{\"application/problem+json\":{}}}}}");
}

/* These need no origin that takes writes, and `layer` is a list here. */
static void put_area_path(struct buffer *body)
{
	put_text(body,
	         ",\"/keep/{name}\":{\"parameters\":[{\"name\":\"name\",\"in\":\"path\","
	         "\"required\":true,\"schema\":{\"type\":\"string\"}}],"
	         "\"get\":{\"operationId\":\"getArea\",\"summary\":\"One kept area\","
	         "\"responses\":{\"200\":{\"description\":\"The area\"}}},"
	         "\"put\":{\"operationId\":\"keepArea\",\"summary\":\"Keep an area\","
	         "\"parameters\":[{\"$ref\":\"#/components/parameters/bbox\"},"
	         "{\"name\":\"max-zoom\",\"in\":\"query\",\"schema\":{\"type\":\"integer\"}},"
	         "{\"name\":\"layer\",\"in\":\"query\",\"explode\":true,"
	         "\"schema\":{\"type\":\"array\",\"items\":{\"type\":\"string\"}}}],"
	         "\"security\":[{\"token\":[]},{}],"
	         "\"responses\":{\"200\":{\"description\":\"The area, as far as it has come\"}}},"
	         "\"delete\":{\"operationId\":\"removeArea\",\"summary\":\"Stop keeping it\","
	         "\"security\":[{\"token\":[]},{}],"
	         "\"responses\":{\"204\":{\"description\":\"It is removed\"}}}}");
}

static void put_paths(struct buffer *body, bool writable)
{
	for (const struct operation *at = operations; at < operations + ARRAY_SIZE(operations);
	     at++) {
		if (at->path)
			put_format(body, "%s\"%s\":{", at == operations ? "" : "},", at->path);
		else if (writable)
			put_u8(body, ',');
		if (at->path || writable)
			put_operation(body, at);
	}
	put_u8(body, '}');
}

void document_openapi(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	bool writable = editing_is_possible(session, now_us);
	struct buffer *body = &session->body;

	put_text(body, "{\"openapi\":\"3.0.3\",\"info\":{\"title\":\"Cairn\",\"version\":\"1\"},"
	               "\"servers\":[{\"url\":\"");
	reply_base_url(session);
	put_format(body, "\"}],\"security\":[%s],\"paths\":{",
	           session->api->host->requires_token ? "{\"token\":[]}" : "");
	put_paths(body, writable);
	put_area_path(body);
	put_format(
		body,
		"},\"components\":{\"parameters\":{\"limit\":{\"name\":\"limit\",\"in\":\"query\","
		"\"description\":\"The size of a page\",\"required\":false,\"style\":\"form\","
		"\"explode\":false,\"schema\":{\"type\":\"integer\"," LIMITS "}}",
		PAGE_MAX_FEATURES, PAGE_DEFAULT_FEATURES);
	for (size_t i = 0; i < ARRAY_SIZE(declared); i++)
		put_format(body,
		           ",\"%s\":{\"name\":\"%s\",\"in\":\"%s\",\"description\":\"%s\",%s,"
		           "\"schema\":{%s}}",
		           declared[i].name, declared[i].name, declared[i].place,
		           declared[i].description,
		           strcmp(declared[i].place, "path") != 0
		                   ? "\"required\":false,\"style\":\"form\",\"explode\":false"
		                   : "\"required\":true",
		           declared[i].schema);
	put_text(body,
	         "},\"securitySchemes\":{\"token\":{\"type\":\"http\",\"scheme\":\"bearer\"}}}}\n");
	if (reply_choose_format(session, parameters))
		document_api_page(session);
	else
		reply_document(session, TYPE_OPENAPI);
}
