/* Writes replies: the head, a body sent whole or in chunks, problems and links. */
#pragma once

#include "api/session.h"

#define TYPE_JSON "application/json"
#define TYPE_GEOJSON "application/geo+json"
#define TYPE_EVENTS "text/event-stream"
#define TYPE_HTML "text/html; charset=utf-8"
#define TYPE_METRICS "text/plain; version=0.0.4; charset=utf-8"
#define TYPE_SCHEMA "application/schema+json"
#define TYPE_OPENAPI "application/vnd.oai.openapi+json;version=3.0"

#define OGC_RELATION(name) "http://www.opengis.net/def/rel/ogc/1.0/" name

#define READING_METHODS "GET, HEAD, OPTIONS"

/* Gives the session an empty body to write. */
void reply_begin(struct session *session);

/*
 * For a route that has both JSON and HTML: chooses by `f`, or else by Accept. Returns true for
 * HTML, and then the reply is sent as that type whatever type is given, and so are its problems.
 */
bool reply_choose_format(struct session *session, const struct parameters *parameters);

/* Whether a NAME=VALUE of a URL belongs in the link to its other format: any but `f`. */
static inline bool reply_keeps_in_other_format(struct bytes pair)
{
	return pair.size && !(pair.data[0] == 'f' && (pair.size == 1 || pair.data[1] == '='));
}

/* Sends the body so far, after a head if this is the first part. `headers` are whole lines. */
void reply_part(struct session *session, const char *type, const char *headers);
/* Sends the rest. Once a part has gone, only the body counts. */
void reply_end(struct session *session, unsigned status, const char *type, const char *headers);
/* Sends a whole 200 without compressing it, since it is an image or `is_gzip` already. */
void reply_end_as_is(struct session *session, const char *type, const char *headers, bool is_gzip);

/* Gives the reply this ETag. If the client has it already, that is a 304, which is sent. */
bool reply_is_known(struct session *session, uint64_t tag);

/* Refuses a write whose conditions cannot be read in full, and then returns false. */
bool reply_check_condition(struct session *session);

/* Sends the body as a 200, with an ETag made from it. */
void reply_document(struct session *session, const char *type);

/* Replaces the body with a problem (RFC 9457) and sends it. `parameter` may be NULL. */
void reply_problem(struct session *session, unsigned status, const struct bytes *parameter,
                   const char *format, ...) PRINTF_LIKE(4);
void reply_too_large(struct session *session);
/* For a layer that the session may not read. */
void reply_forbidden(struct session *session);
void reply_unknown_layers(struct session *session);
/* A problem with the layer `name`, which lists the layers of that name, or all. */
void reply_layers(struct session *session, unsigned status, const char *parameter,
                  struct bytes name, const char *complaint, bool only_namesakes);
/* The layer that a parameter names. If there is none, it has sent the problem. */
const struct layer *reply_find_layer(struct session *session, const char *parameter,
                                     struct bytes text);
/* The same, but it also refuses a tile set. */
const struct layer *reply_find_features(struct session *session, const char *parameter,
                                        struct bytes text);
/* For a tile set that was named where only a layer of features will do. */
void reply_not_features(struct session *session, unsigned status, const char *parameter,
                        const struct layer *layer);
/* A problem with the member `known`, whose JSON strings are given. It frees both buffers. */
void reply_choices(struct session *session, unsigned status, const char *parameter,
                   struct buffer *detail, struct buffer *known);
/* A 400 for a filter. */
void reply_bad_filter(struct session *session, const char *parameter,
                      const struct filter_error *error);
/* The same in two steps, so that more members can go between. */
void reply_open_problem(struct session *session, unsigned status, const char *detail);
void reply_close_problem(struct session *session, unsigned status, const char *headers);

/* Writes a link up to the end of the host in its URL. The path that follows must be URL-encoded. */
void reply_open_link(struct session *session, const char *relation, const char *type);
static inline void reply_close_link(struct session *session)
{
	put_text(&session->body, "\"}");
}

/* A whole link to `path`, below the layer's collection if `layer` is not NULL. */
void reply_link(struct session *session, const char *relation, const char *type, const char *layer,
                const char *path);

/* What clients call the layer with this tag. */
static inline const char *reply_layer_id(const struct session *session, uint32_t tag)
{
	return catalog_tagged(mesh_catalog(session->api->mesh), tag)->id;
}

/* The scheme, the host and a proxy's prefix, as the client used them. They need no escaping. */
void reply_put_base_url(struct buffer *out, const struct session *session);
static inline void reply_base_url(struct session *session)
{
	reply_put_base_url(&session->body, session);
}
