/*
 * The route tables. To add a kind of request, write its handler in a file that includes this one,
 * and add a line to a table; the line also declares the handler. A handler either ends the reply or
 * sets `session->task` (session.h).
 */
#pragma once

#include "api/parameters.h"
#include "api/session.h"
#include "routes/router.h"

/* Each line has a path, the parameters that it takes, whether it takes POST too, and a handler. */
#define TOP_ROUTES(ROUTE)                                                                          \
	ROUTE("", FOR_DOCUMENT, false, document_landing)                                           \
	ROUTE("/api", FOR_DOCUMENT, false, document_openapi)                                       \
	ROUTE("/collections", FOR_DOCUMENT, false, document_collections)                           \
	ROUTE("/conformance", FOR_DOCUMENT, false, document_conformance)                           \
	ROUTE("/coverage", FOR_AREA, false, coverage_answer)                                       \
	ROUTE("/edits", FOR_EDITS, false, document_edits)                                          \
	ROUTE("/join", FOR_JOIN, false, join_start)                                                \
	ROUTE("/keep", FOR_DOCUMENT, false, document_keep)                                         \
	ROUTE("/metrics", FOR_DOCUMENT, false, document_metrics)                                   \
	ROUTE("/seed", FOR_AREA, true, document_seed)                                              \
	ROUTE("/style.json", FOR_DOCUMENT, false, document_style)                                  \
	ROUTE("/status", FOR_DOCUMENT, false, document_status)                                     \
	ROUTE("/tiles", FOR_DOCUMENT, false, document_tiles)

/* GET and HEAD below /collections/{id}/. They are tried in order, so the busiest is first. */
#define LAYER_ROUTES(ROUTE)                                                                        \
	ROUTE("items", FOR_ITEMS, page_start)                                                      \
	ROUTE("", FOR_DOCUMENT, document_collection)                                               \
	ROUTE("changes", FOR_CHANGES, stream_changes)                                              \
	ROUTE("conflicts", FOR_CONFLICTS, conflicts_answer)                                        \
	ROUTE("feature-schema", FOR_DOCUMENT, document_feature_schema)                             \
	ROUTE("gdal-queryables", FOR_DOCUMENT, document_gdal_queryables)                           \
	ROUTE("queryables", FOR_DOCUMENT, document_queryables)                                     \
	ROUTE("schema", FOR_DOCUMENT, document_schema)                                             \
	ROUTE("sortables", FOR_DOCUMENT, document_sortables)

typedef void top_handler(struct session *session, const struct parameters *parameters,
                         uint64_t now_us);
typedef void layer_handler(struct session *session, const struct layer *layer,
                           const struct parameters *parameters, uint64_t now_us);

#define DECLARE_TOP(path, parameters, takes_post, handler) top_handler handler;
#define DECLARE_LAYER(path, parameters, handler) layer_handler handler;
TOP_ROUTES(DECLARE_TOP)
LAYER_ROUTES(DECLARE_LAYER)
