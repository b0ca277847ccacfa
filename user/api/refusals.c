/* Problems that several routes share. */
#include <stdio.h>

#include "api/reply.h"
#include "base/text.h"
#include "tile/set.h"

void reply_unknown_layers(struct session *session)
{
	reply_problem(session, 503, NULL,
	              "This gateway has not yet heard which layers there are; no origin has been "
	              "in reach.");
}

void reply_layers(struct session *session, unsigned status, const char *parameter,
                  struct bytes name, const char *complaint, bool only_namesakes)
{
	struct buffer detail = { 0 }, known = { 0 };

	put_u8(&detail, '\'');
	put_printable(&detail, BYTES(name.data, MIN(name.size, LAYER_NAME_MAX_BYTES)));
	put_format(&detail, "' %s; name one of:", complaint);
	catalog_for_each_shown(layer, mesh_catalog(session->api->mesh)) {
		if ((only_namesakes &&
		     !bytes_equal(bytes_of(layer->versions[0]->head.name), name)) ||
		    !session_may_read(session, layer->versions[0]->origin,
		                      layer->versions[0]->layer))
			continue;
		put_format(&detail, "%s %s", known.size ? "," : "", layer->id);
		put_text(&known, known.size ? "," : "");
		put_json_string(&known, bytes_of(layer->id));
	}
	reply_choices(session, status, parameter, &detail, &known);
}

const struct layer *reply_find_layer(struct session *session, const char *parameter,
                                     struct bytes text)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	struct bytes name = session_decode(session, text);
	const struct layer *layer = catalog_named(catalog, name);

	if (layer &&
	    session_may_read(session, layer->versions[0]->origin, layer->versions[0]->layer))
		return layer;
	if (layer)
		reply_forbidden(session);
	else if (catalog_has_clash(catalog, name))
		reply_layers(session, 400, parameter, name, "is a layer of several origins", true);
	else if (mesh_knows_layers(session->api->mesh) || !name.size)
		reply_layers(session, 400, parameter, name, "is not a layer", false);
	else
		reply_unknown_layers(session);
	return NULL;
}

void reply_not_features(struct session *session, unsigned status, const char *parameter,
                        const struct layer *layer)
{
	struct bytes culprit = bytes_of(parameter);

	reply_problem(session, status, &culprit,
	              "'%s' is a tile set, and has no features; /tiles tells where its tiles are.",
	              layer->id);
}

const struct layer *reply_find_features(struct session *session, const char *parameter,
                                        struct bytes text)
{
	const struct layer *layer = reply_find_layer(session, parameter, text);

	if (!layer || !layer_is_tile_set(layer))
		return layer;
	reply_not_features(session, 400, parameter, layer);
	return NULL;
}

void reply_choices(struct session *session, unsigned status, const char *parameter,
                   struct buffer *detail, struct buffer *known)
{
	put_u8(detail, 0);
	reply_open_problem(session, status, detail->failed ? "" : (const char *)detail->data);
	put_format(&session->body, ",\"parameter\":\"%s\",\"known\":[", parameter);
	put_bytes(&session->body, known->failed ? LITERAL("") : buffer_bytes(known));
	put_u8(&session->body, ']');
	reply_close_problem(session, status, "");
	buffer_free(detail);
	buffer_free(known);
}

void reply_bad_filter(struct session *session, const char *parameter,
                      const struct filter_error *error)
{
	char detail[sizeof(error->text) + 64];

	snprintf(detail, sizeof(detail), "Parameter '%s', character %zu, %s.", parameter,
	         error->character, error->text);
	reply_open_problem(session, 400, detail);
	put_format(&session->body, ",\"parameter\":\"%s\",\"character\":%zu", parameter,
	           error->character);
	reply_close_problem(session, 400, "");
}

void reply_forbidden(struct session *session)
{
	reply_problem(session, 403, NULL, "This token may not read this layer.");
}
