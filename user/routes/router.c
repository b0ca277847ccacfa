/* From a request's method and path to the code that answers it. */
#include <ctype.h>

#include "api/reply.h"
#include "base/text.h"
#include "routes/access.h"
#include "routes/documents.h"
#include "routes/editing.h"
#include "routes/keep.h"
#include "routes/routes.h"
#include "routes/tiles.h"

enum {
	SHOWN_BYTES = 80
};

struct top_route {
	struct bytes path;
	enum parameters_for parameters;
	bool takes_post;
	top_handler *answer;
};

struct layer_route {
	struct bytes path;
	enum parameters_for parameters;
	layer_handler *answer;
};

#define ROW(path, ...) { { (const uint8_t *)(path), sizeof(path) - 1 }, __VA_ARGS__ },
static const struct top_route top_routes[] = { TOP_ROUTES(ROW) };
static const struct layer_route layer_routes[] = { LAYER_ROUTES(ROW) };

static const struct top_route *find_top_route(struct bytes path)
{
	for (size_t i = 0; i < ARRAY_SIZE(top_routes); i++)
		if (bytes_equal(path, top_routes[i].path))
			return &top_routes[i];
	return NULL;
}

static const struct layer_route *find_layer_route(struct bytes path)
{
	for (size_t i = 0; i < ARRAY_SIZE(layer_routes); i++)
		if (bytes_equal(path, layer_routes[i].path))
			return &layer_routes[i];
	return NULL;
}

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
	/* A client that talks to a proxy sends an absolute URL; keep only its path. */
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

/* Percent-decodes a path segment into the scratch buffer. On failure it has sent a 400. */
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
                          const struct parameters *parameters, uint64_t now_us)
{
	struct buffer name = { 0 };

	if (is_reading(session))
		reply_choose_format(session, parameters);
	if (!decode_segment(session, id, "featureId"))
		return;
	put_json_string(&name, buffer_bytes(&session->api->scratch));
	if (name.size > FEATURE_ID_MAX_BYTES + 2 || name.failed)
		reply_problem(session, 404, &LITERAL("featureId"), "No feature has so long an id.");
	else if (is_reading(session))
		page_start_single(session, layer, buffer_bytes(&name), parameters->shows_pending,
		                  now_us);
	else
		editing_answer(session, layer, buffer_bytes(&name), now_us);
	buffer_free(&name);
}

static bool names_feature(struct bytes path)
{
	return bytes_skip(&path, LITERAL("items/"));
}

static void route_layer(struct session *session, struct bytes path, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	struct parameters parameters;
	const struct layer *layer;
	const struct layer_route *route;
	struct bytes name;

	if (!decode_segment(session, bytes_split(&path, '/'), "collectionId"))
		return;
	name = buffer_bytes(&session->api->scratch);
	layer = catalog_named(mesh_catalog(mesh), name);
	route = is_reading(session) ? find_layer_route(path) : NULL;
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
	                          route                                        ? route->parameters
	                          : is_reading(session) && names_feature(path) ? FOR_FEATURE
	                                                                       : FOR_DOCUMENT))
		return;
	else if (!layer)
		reply_unknown_layers(session);
	else if (!session_may_read(session, layer->versions[0]->origin, layer->versions[0]->layer))
		reply_forbidden(session);
	else if (layer_is_tile_set(layer))
		reply_not_features(session, 404, "collectionId", layer);
	else if (route)
		route->answer(session, layer, &parameters, now_us);
	else if (bytes_skip(&path, LITERAL("items/")))
		route_feature(session, layer, path, &parameters, now_us);
	else if (!is_reading(session))
		editing_answer(session, bytes_equal(path, LITERAL("items")) ? layer : NULL,
		               LITERAL(""), now_us);
	else
		refuse_path(session);
}

static void route_tiles(struct session *session, struct bytes path, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	struct parameters parameters;
	const struct layer *layer;
	struct bytes name;

	if (!decode_segment(session, bytes_split(&path, '/'), "layer"))
		return;
	name = buffer_bytes(&session->api->scratch);
	layer = catalog_named(mesh_catalog(mesh), name);
	if (!layer && catalog_has_clash(mesh_catalog(mesh), name))
		reply_layers(session, 409, "layer", name, "is a layer of several origins", true);
	else if (!layer && mesh_knows_layers(mesh))
		reply_problem(session, 404, &LITERAL("layer"),
		              "There is no layer '%.*s'; /tiles lists those that there are.",
		              shown(name), name.data);
	else if (!layer)
		reply_unknown_layers(session);
	else if (!session_may_read(session, layer->versions[0]->origin, layer->versions[0]->layer))
		reply_forbidden(session);
	else if (read_parameters(session, &parameters, path.size ? FOR_FEATURE : FOR_DOCUMENT))
		tiles_answer(session, layer, path, &parameters, now_us);
}

static void route_top(struct session *session, struct bytes path, uint64_t now_us)
{
	const struct top_route *route = find_top_route(path);
	bool takes_method = is_reading(session) ||
	                    (route && route->takes_post && session->request.method == HTTP_POST);
	struct parameters parameters;

	if (!takes_method)
		editing_answer(session, NULL, LITERAL(""), now_us);
	else if (document_web(session) ||
	         !read_parameters(session, &parameters, route ? route->parameters : FOR_DOCUMENT))
		return;
	else if (route)
		route->answer(session, &parameters, now_us);
	else
		refuse_path(session);
}

void route_request(struct session *session, uint64_t now_us)
{
	struct request *request = &session->request;
	struct bytes path;

	split_target(request);
	request_read_password(request);
	path = request->path;
	if (path.size && path.data[path.size - 1] == '/')
		path.size--;
	if (!host_is_valid(request))
		reply_problem(session, 400, &LITERAL("Host"),
		              "The Host header is not a host name.");
	else if (!prefix_is_valid(request))
		reply_problem(session, 400, &LITERAL("X-Forwarded-Prefix"),
		              "The X-Forwarded-Prefix header is not a path.");
	else if (!access_may_read(session, path, now_us))
		return;
	else if (bytes_skip(&path, LITERAL("/collections/")))
		route_layer(session, path, now_us);
	else if (is_reading(session) && bytes_skip(&path, LITERAL("/tiles/")))
		route_tiles(session, path, now_us);
	else if (bytes_skip(&path, LITERAL("/keep/")))
		keep_answer(session, path, now_us);
	else
		route_top(session, path, now_us);
}
