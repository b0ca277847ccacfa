/* GET /tiles, and each layer's TileJSON 3. A layer of features is described as a tile set is. */
#include "api/reply.h"
#include "base/text.h"
#include "routes/members.h"
#include "routes/routes.h"
#include "routes/tiles.h"
#include "search/overlay.h"
#include "tile/frame.h"

enum {
	CLOSEST_FIRST_VIEW = 14,
};

/* As a tile set has it. An extent that crosses the antimeridian is given as all longitudes. */
static struct rect bounds_of(struct rect extent)
{
	bool wraps = extent.west < -180 || extent.east > 180;

	if (rect_is_empty(extent))
		return tile_bounds((struct tile_address){ 0 });
	return (struct rect){ wraps ? -180 : extent.west,
		              CLAMP(extent.south, -TILE_MAX_LATITUDE, TILE_MAX_LATITUDE),
		              wraps ? 180 : extent.east,
		              CLAMP(extent.north, -TILE_MAX_LATITUDE, TILE_MAX_LATITUDE) };
}

/* False for a tile set that this program cannot serve. */
static bool describe(struct tile_set *set, const struct session *session, const struct layer *layer)
{
	struct rect extent;
	uint64_t count;
	double side;

	if (layer_is_tile_set(layer))
		return tile_set_decode(set, &layer->versions[0]->description);
	overlay_describe(searches_overlay(mesh_searches(session->api->mesh)), layer->versions[0],
	                 &count, &extent);
	extent = bounds_of(extent);
	side = fmax(extent.east - extent.west, extent.north - extent.south);
	*set = (struct tile_set){
		.max_zoom = FEATURES_MAX_ZOOM,
		.bounds = extent,
		.center = { (extent.west + extent.east) / 2, (extent.south + extent.north) / 2 },
		.center_zoom = (unsigned)fmin(log2(360 / fmax(side, 1e-9)), CLOSEST_FIRST_VIEW),
	};
	return true;
}

static void put_numbers(struct buffer *body, const char *name, const double *values, size_t count)
{
	put_key(body, name);
	for (size_t i = 0; i < count; i++) {
		put_u8(body, i ? ',' : '[');
		put_number(body, values[i]);
	}
	put_u8(body, ']');
}

/* The members that the list and TileJSON have in common. */
static void put_summary(struct buffer *body, const struct layer *layer, const struct tile_set *set)
{
	const struct rect *bounds = &set->bounds;

	put_string(body, "id", layer->id);
	put_string(body, "kind",
	           !layer_is_tile_set(layer) ? "features"
	           : set->format == TILE_MVT ? "vector"
	                                     : "raster");
	put_numbers(body, "bounds",
	            (double[]){ bounds->west, bounds->south, bounds->east, bounds->north }, 4);
	put_count(body, "minzoom", set->min_zoom);
	put_count(body, "maxzoom", set->max_zoom);
	put_key(body, "attribution");
	put_json_string(body, set->attribution);
}

void tilejson_put_url(struct buffer *out, const struct session *session, const struct layer *layer)
{
	reply_put_base_url(out, session);
	put_text(out, "/tiles/");
	put_url_encoded(out, bytes_of(layer->id));
}

void document_tiles(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	struct buffer *body = &session->body;
	size_t count = 0;

	if (!catalog->layers.count && !mesh_knows_layers(session->api->mesh)) {
		reply_unknown_layers(session);
		return;
	}
	put_text(body, "{\"tiles\":[");
	catalog_for_each_shown(layer, catalog) {
		const struct version *version = layer->versions[0];
		struct tile_set set;

		if (!session_may_read(session, version->origin, version->layer) ||
		    !describe(&set, session, layer))
			continue;
		put_text(body, count++ ? ",{" : "{");
		put_summary(body, layer, &set);
		put_raw(body, "url", "\"");
		tilejson_put_url(body, session, layer);
		put_text(body, "\"}");
	}
	put_text(body, "]}\n");
	reply_document(session, TYPE_JSON);
}

static void put_feature_layer(struct buffer *body, const struct layer *layer)
{
	put_text(body, "[{");
	put_string(body, "id", layer->id);
	put_raw(body, "fields", "{\"id\":\"The feature's id\"");
	vector_for_each(field, &layer->versions[0]->description.fields) {
		if (bytes_equal(field->name, LITERAL("id")))
			continue;
		put_u8(body, ',');
		put_json_string(body, field->name);
		put_text(body, field->type == FIELD_BOOLEAN ? ":\"Boolean\""
		               : field->type == FIELD_INTEGER || field->type == FIELD_NUMBER
		                       ? ":\"Number\""
		                       : ":\"String\"");
	}
	put_text(body, "}}]");
}

void document_tilejson(struct session *session, const struct layer *layer)
{
	struct buffer *body = &session->body;
	struct tile_set set;

	if (!describe(&set, session, layer)) {
		reply_problem(session, 404, &LITERAL("layer"),
		              "This tile set needs a newer release of Cairn.");
		return;
	}
	put_text(body, "{\"tilejson\":\"3.0.0\",\"scheme\":\"xyz\"");
	put_summary(body, layer, &set);
	put_key(body, "name");
	put_json_string(body, set.name.size ? set.name : bytes_of(layer->id));
	put_key(body, "description");
	put_json_string(body, set.about);
	put_string(body, "format", tile_format_extension(set.format));
	put_numbers(body, "center", (double[]){ set.center.lon, set.center.lat, set.center_zoom },
	            3);
	put_raw(body, "tiles", "[\"");
	tilejson_put_url(body, session, layer);
	put_format(body, "/{z}/{x}/{y}.%s\"]", tile_format_extension(set.format));
	if (set.format == TILE_MVT) {
		put_key(body, "vector_layers");
		if (layer_is_tile_set(layer))
			put_bytes(body, set.vector_layers.size ? set.vector_layers : LITERAL("[]"));
		else
			put_feature_layer(body, layer);
	}
	put_text(body, "}\n");
	reply_document(session, TYPE_JSON);
}
