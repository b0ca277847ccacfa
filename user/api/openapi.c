/* The OpenAPI document. GDAL sends whatever parameter it declares, so it declares no others. */
#include "api/documents.h"
#include "api/reply.h"

#define LIMITS "\"minimum\":1,\"maximum\":%d,\"default\":%d"
#define NUMBERS "\"type\":\"array\",\"items\":{\"type\":\"number\"},"

static const struct {
	const char *name, *place, *description, *schema;
} parameters[] = {
	{ "collectionId", "path", "A layer", "\"type\":\"string\"" },
	{ "featureId", "path", "A feature's id", "\"type\":\"string\"" },
	{ "bbox", "query", "Only features whose geometry meets west,south,east,north",
	  NUMBERS "\"minItems\":4,\"maxItems\":6" },
	{ "near", "query", "Nearest to longitude,latitude first, each with its distance_m",
	  NUMBERS "\"minItems\":2,\"maxItems\":2" },
	{ "radius", "query", "With near: no farther than this many metres",
	  "\"type\":\"number\",\"minimum\":0" },
	{ "partial", "query", "With near: also cached features that are not proven nearest",
	  "\"type\":\"boolean\",\"default\":false" },
	{ "datetime", "query", "An RFC 3339 time or interval. Features have no time, so all match",
	  "\"type\":\"string\"" },
	{ "cursor", "query", "From a next link", "\"type\":\"string\"" },
};

static const struct {
	const char *path, *operation, *summary, *type, *parameters;
} paths[] = {
	{ "/", "getLandingPage", "Links to the rest", TYPE_JSON, "" },
	{ "/api", "getApi", "This document", TYPE_OPENAPI, "" },
	{ "/conformance", "getConformance", "The conformance classes", TYPE_JSON, "" },
	{ "/collections", "getCollections", "The layers", TYPE_JSON, "" },
	{ "/collections/{collectionId}", "describeCollection", "One layer", TYPE_JSON,
	  "collectionId" },
	{ "/collections/{collectionId}/schema", "getSchema", "A layer's fields", TYPE_SCHEMA,
	  "collectionId" },
	{ "/collections/{collectionId}/items", "getFeatures", "A page of features", TYPE_GEOJSON,
	  "collectionId limit bbox near radius partial datetime cursor" },
	{ "/collections/{collectionId}/items/{featureId}", "getFeature", "One feature",
	  TYPE_GEOJSON, "collectionId featureId" },
	{ "/status", "getStatus", "The state of this node", TYPE_JSON, "" },
};

static void put_path(struct buffer *body, size_t index)
{
	struct bytes names = bytes_of(paths[index].parameters);

	put_format(body,
	           "%s\"%s\":{\"get\":{\"operationId\":\"%s\",\"summary\":\"%s\",\"parameters\":[",
	           index ? "," : "", paths[index].path, paths[index].operation,
	           paths[index].summary);
	while (names.size) {
		struct bytes name = bytes_split(&names, ' ');

		put_format(body, "{\"$ref\":\"#/components/parameters/%.*s\"}%s", (int)name.size,
		           name.data, names.size ? "," : "");
	}
	put_format(body,
	           "],\"responses\":{\"200\":{\"description\":\"%s\",\"content\":{\"%s\":{}}},"
	           "\"default\":{\"description\":\"A problem\","
	           "\"content\":{\"application/problem+json\":{}}}}}}",
	           paths[index].summary, paths[index].type);
}

void document_openapi(struct session *session)
{
	struct buffer *body = &session->body;

	put_text(body, "{\"openapi\":\"3.0.3\",\"info\":{\"title\":\"Cairn\",\"version\":\"1\"},"
	               "\"servers\":[{\"url\":\"");
	reply_base_url(session);
	put_text(body, "\"}],\"paths\":{");
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		put_path(body, i);
	put_format(
		body,
		"},\"components\":{\"parameters\":{\"limit\":{\"name\":\"limit\",\"in\":\"query\","
		"\"description\":\"The size of a page\",\"required\":false,\"style\":\"form\","
		"\"explode\":false,\"schema\":{\"type\":\"integer\"," LIMITS "}}",
		PAGE_MAX_FEATURES, PAGE_DEFAULT_FEATURES);
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		put_format(body,
		           ",\"%s\":{\"name\":\"%s\",\"in\":\"%s\",\"description\":\"%s\",%s,"
		           "\"schema\":{%s}}",
		           parameters[i].name, parameters[i].name, parameters[i].place,
		           parameters[i].description,
		           strcmp(parameters[i].place, "path") != 0
		                   ? "\"required\":false,\"style\":\"form\",\"explode\":false"
		                   : "\"required\":true",
		           parameters[i].schema);
	put_text(body, "}}}\n");
	reply_end(session, 200, TYPE_OPENAPI, "");
}
