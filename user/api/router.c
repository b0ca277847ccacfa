/* From a request's method and path to the code that answers it. */
#include <ctype.h>

#include "api/documents.h"
#include "api/editing.h"
#include "api/join.h"
#include "api/reply.h"
#include "base/text.h"

enum {
	SHOWN_BYTES = 80
};

static int shown(struct bytes text)
{
	return (int)MIN(text.size, SHOWN_BYTES);
}

static bool is_made_of(struct bytes text, const char *marks)
{
	for (size_t i = 0; i < text.size; i++)
		if (!isalnum(text.data[i]) && (!text.data[i] || !strchr(marks, text.data[i])))
			return false;
	return true;
}

static bool host_is_valid(const struct request *request)
{
	return is_made_of(request_host(request), ".:-_[]%~") &&
	       !request->headers[HEADER_HOST].failed &&
	       !request->headers[HEADER_FORWARDED_HOST].failed;
}

static bool prefix_is_valid(const struct request *request)
{
	struct bytes prefix = request_prefix(request);

	return (!prefix.size || prefix.data[0] == '/') && is_made_of(prefix, "/.-_%~") &&
	       !request->headers[HEADER_FORWARDED_PREFIX].failed;
}

static bool is_reading(const struct session *session)
{
	return session->request.method == HTTP_GET || session->request.method == HTTP_HEAD;
}

static void split_target(struct request *request)
{
	struct bytes rest = buffer_bytes(&request->target);

	rest = bytes_split(&rest, '#');
	request->path = bytes_split(&rest, '?');
	request->query = rest;
	/* The form that clients use with a proxy. */
	if (bytes_skip(&request->path, LITERAL("http://"))) {
		const uint8_t *slash = memchr(request->path.data, '/', request->path.size);

		request->path = slash ? BYTES(slash, request->path.size -
		                                             (size_t)(slash - request->path.data))
		                      : LITERAL("/");
	}
}

static bool read_parameters(struct session *session, struct parameters *parameters,
                            enum parameters_for route)
{
	if (parameters_read(parameters, session->request.query, route, &session->api->scratch))
		return true;
	reply_problem(session, 400, &parameters->culprit, "Parameter '%.*s' %s.",
	              shown(parameters->culprit), parameters->culprit.data, parameters->complaint);
	return false;
}

/* Leaves the segment in the scratch buffer. */
static bool decode_segment(struct session *session, struct bytes segment, const char *what)
{
	struct bytes parameter = bytes_of(what);

	buffer_clear(&session->api->scratch);
	if (put_url_decoded(&session->api->scratch, segment, false))
		return true;
	reply_problem(session, 400, &parameter, "The %s in the path has a malformed %% escape.",
	              what);
	return false;
}

static void refuse_path(struct session *session)
{
	reply_problem(session, 404, NULL,
	              "There is no route '%.*s'; /api lists those that there are.",
	              shown(session->request.path), session->request.path.data);
}

static void route_feature(struct session *session, const struct layer *layer, struct bytes id,
                          uint64_t now_us)
{
	struct buffer name = { 0 };

	if (!decode_segment(session, id, "featureId"))
		return;
	put_json_string(&name, buffer_bytes(&session->api->scratch));
	if (name.size > FEATURE_ID_MAX_BYTES + 2 || name.failed)
		reply_problem(session, 404, &LITERAL("featureId"), "No feature has so long an id.");
	else if (is_reading(session))
		page_start_single(session, layer, buffer_bytes(&name), now_us);
	else
		editing_answer(session, layer, buffer_bytes(&name), now_us);
	buffer_free(&name);
}

static void route_layer(struct session *session, struct bytes path, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	struct parameters parameters;
	const struct layer *layer;
	struct bytes name;
	bool for_items;

	if (!decode_segment(session, bytes_split(&path, '/'), "collectionId"))
		return;
	name = buffer_bytes(&session->api->scratch);
	layer = catalog_named(mesh_catalog(mesh), name);
	for_items = bytes_equal(path, LITERAL("items"));
	if (!layer && session->request.method == HTTP_OPTIONS)
		editing_answer(session, NULL, LITERAL(""), now_us);
	else if (!layer && catalog_has_clash(mesh_catalog(mesh), name))
		reply_layers(session, 409, "collectionId", name, "is a layer of several origins",
		             true);
	else if (!layer && mesh_knows_layers(mesh))
		reply_problem(session, 404, &LITERAL("collectionId"),
		              "There is no layer '%.*s'; /collections lists those that there are.",
		              shown(name), name.data);
	else if (session->request.method != HTTP_OPTIONS &&
	         !read_parameters(session, &parameters,
	                          for_items && is_reading(session) ? FOR_ITEMS : FOR_DOCUMENT))
		return;
	else if (!layer)
		reply_unknown_layers(session);
	else if (bytes_skip(&path, LITERAL("items/")))
		route_feature(session, layer, path, now_us);
	else if (!is_reading(session))
		editing_answer(session, for_items ? layer : NULL, LITERAL(""), now_us);
	else if (for_items)
		page_start(session, layer, &parameters, now_us);
	else if (!path.size)
		document_collection(session, layer->versions[0]);
	else if (bytes_equal(path, LITERAL("schema")))
		document_schema(session, layer->versions[0]);
	else if (bytes_equal(path, LITERAL("feature-schema")))
		document_feature_schema(session, layer->versions[0]);
	else if (bytes_equal(path, LITERAL("queryables")))
		document_queryables(session, layer->versions[0]);
	else
		refuse_path(session);
}

static void route_top(struct session *session, struct bytes path, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	bool collections = bytes_equal(path, LITERAL("/collections"));
	struct parameters parameters;

	bool is_join = bytes_equal(path, LITERAL("/join"));
	bool is_coverage = bytes_equal(path, LITERAL("/coverage"));

	if (document_web(session) || !read_parameters(session, &parameters,
	                                              is_join       ? FOR_JOIN
	                                              : is_coverage ? FOR_AREA
	                                                            : FOR_DOCUMENT))
		return;
	if (is_join)
		join_start(session, &parameters, now_us);
	else if (is_coverage)
		coverage_answer(session, &parameters, now_us);
	else if (bytes_equal(path, LITERAL("/metrics")))
		document_metrics(session, now_us);
	else if (!path.size)
		document_landing(session);
	else if (bytes_equal(path, LITERAL("/api")))
		document_openapi(session, editing_is_possible(session, now_us));
	else if (bytes_equal(path, LITERAL("/conformance")))
		document_conformance(session, editing_is_possible(session, now_us));
	else if (bytes_equal(path, LITERAL("/status")))
		document_status(session, now_us);
	else if (collections && (mesh_catalog(mesh)->layers.count || mesh_knows_layers(mesh)))
		document_collections(session);
	else if (collections)
		reply_unknown_layers(session);
	else
		refuse_path(session);
}

static void route_seed(struct session *session, uint64_t now_us)
{
	struct parameters parameters;

	if (read_parameters(session, &parameters, FOR_AREA))
		document_seed(session, &parameters, now_us);
}

void route_request(struct session *session, uint64_t now_us)
{
	struct request *request = &session->request;
	struct bytes path;

	split_target(request);
	path = request->path;
	if (path.size && path.data[path.size - 1] == '/')
		path.size--;
	if (!host_is_valid(request))
		reply_problem(session, 400, &LITERAL("Host"),
		              "The Host header is not a host name.");
	else if (!prefix_is_valid(request))
		reply_problem(session, 400, &LITERAL("X-Forwarded-Prefix"),
		              "The X-Forwarded-Prefix header is not a path.");
	else if (bytes_skip(&path, LITERAL("/collections/")))
		route_layer(session, path, now_us);
	else if (bytes_equal(path, LITERAL("/seed")) &&
	         (is_reading(session) || request->method == HTTP_POST))
		route_seed(session, now_us);
	else if (is_reading(session))
		route_top(session, path, now_us);
	else
		editing_answer(session, NULL, LITERAL(""), now_us);
}
