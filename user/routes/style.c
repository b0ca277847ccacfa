/*
 * GET /style.json: a MapLibre style of the tile sets and the layers, made from user/web/styles.
 * streets.json says how each role, such as "water", looks; a schema's file says where its tiles
 * keep each role. features.json draws a layer, or a tile set of an unknown schema, in one color.
 */
#include <stdio.h>

#include "api/reply.h"
#include "base/json_write.h"
#include "base/text.h"
#include "routes/embed.h"
#include "routes/members.h"
#include "routes/routes.h"
#include "routes/tiles.h"
#include "tile/frame.h"
#include "tree/feature.h"

EMBED(streets_json, "streets.json");
EMBED(openmaptiles_json, "openmaptiles.json");
EMBED(protomaps_json, "protomaps.json");
EMBED(features_json, "features.json");

enum {
	/* A layer with no more features than this gets large dots, and labels from far out. */
	FEW_FEATURES = 300,
	MOST_SOURCE_LAYERS = 32, /* that are drawn of an unknown schema */
};

/* From the bottom of the map to its top. Reports are what people look for, so they are last. */
enum tier {
	TIER_VECTOR,
	TIER_RASTER,
	TIER_SHAPES,
	TIER_POINTS,
	TIER_CREATED,
	TIERS,
};

/* Each is dark enough for text. The first is kept for a created layer. */
static const char *const colors[] = { "#d1342f", "#6a4bc4", "#00796f", "#b85c00",
	                              "#b52d86", "#2160a8", "#3f444c", "#7a5238" };

struct style {
	struct session *session;
	struct buffer sources, layers, legend; /* members or elements, between commas */
	unsigned colors_taken;                 /* a bit for each */
	bool has_streets;
};

static void put_comma(struct buffer *out)
{
	if (out->size)
		put_u8(out, ',');
}

/* NULL if it is malformed, or there is no memory. */
static json_object *parse(struct bytes text)
{
	struct json_tokener *tokener = json_tokener_new();
	json_object *value;

	if (!tokener)
		return NULL;
	value = json_tokener_parse_ex(tokener, (const char *)text.data, (int)text.size);
	json_tokener_free(tokener);
	return value;
}

static size_t length_of(const json_object *array)
{
	return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

static const char *text_at(const json_object *object, const char *key)
{
	return json_object_get_string(json_object_object_get(object, key)) ?: "";
}

/* The name picks the color, so that it seldom changes as other layers come and go. */
static const char *take_color(struct style *style, const struct layer *layer, enum tier tier)
{
	const size_t others = ARRAY_SIZE(colors) - 1;
	size_t index = 1 + (size_t)(feature_fingerprint(bytes_of(layer->id)) % others);

	if (tier == TIER_CREATED && !(style->colors_taken & 1))
		index = 0;
	for (size_t tried = 0; tried < others && style->colors_taken & BIT(index); tried++)
		index = 1 + index % others;
	style->colors_taken |= BIT(index);
	return colors[index];
}

/* Writes a style layer's own members, and then those of `look`. `number` keeps its id unique. */
static void put_layer(struct style *style, const struct layer *layer, json_object *look,
                      const char *source_layer, size_t number)
{
	struct buffer *out = &style->layers;
	char id[sizeof(layer->id) + 64];

	snprintf(id, sizeof(id), number ? "%s/%s.%zu" : "%s/%s", layer->id, text_at(look, "id"),
	         number);
	put_text(out, ",{");
	put_string(out, "id", id);
	put_string(out, "source", layer->id);
	put_string(out, "source-layer", source_layer);
	json_object_object_foreach(look, key, value)
	{
		if (!strcmp(key, "id"))
			continue;
		put_key(out, key);
		json_write(out, value);
	}
	put_u8(out, '}');
}

/* The values of the "$variables" in features.json, other than the color. */
struct emphasis {
	const char *radius, *min_zoom, *label_zoom, *unnamed_opacity;
};

/* OpenStreetMap's points include every tree and bollard, which would bury a street map. */
static struct emphasis emphasis_of(const struct style *style, const struct layer *layer)
{
	const struct description *description = &layer->versions[0]->description;

	if (!layer_is_tile_set(layer) &&
	    (description->count <= FEW_FEATURES || description->rules.geometry_kinds))
		return (struct emphasis){ "6.5", "0", "2", "1" };
	if (style->has_streets && description_field(description, LITERAL("osm_id")))
		return (struct emphasis){ "2.2", "16", "17", "0.2" };
	return (struct emphasis){ "2.2", "0", "7", "1" };
}

/* Draws one layer of the tiles by features.json. */
static void put_plain(struct style *style, const struct layer *layer, const char *source_layer,
                      size_t number, const char *color)
{
	struct emphasis emphasis = emphasis_of(style, layer);
	struct bytes rest = EMBEDDED(features_json);
	struct buffer text = { 0 };
	json_object *looks;

	for (put_bytes(&text, bytes_split(&rest, '$')); rest.size && !text.failed;
	     put_bytes(&text, bytes_split(&rest, '$'))) {
		struct bytes variable = bytes_split(&rest, '"');

		text.size--; /* the opening quote */
		if (bytes_equal(variable, LITERAL("color")))
			put_json_string(&text, bytes_of(color));
		else if (bytes_equal(variable, LITERAL("radius")))
			put_text(&text, emphasis.radius);
		else if (bytes_equal(variable, LITERAL("min_zoom")))
			put_text(&text, emphasis.min_zoom);
		else if (bytes_equal(variable, LITERAL("label_zoom")))
			put_text(&text, emphasis.label_zoom);
		else
			put_text(&text, emphasis.unnamed_opacity);
	}
	looks = parse(buffer_bytes(&text));
	style->layers.failed |= !looks;
	for (size_t i = 0; i < length_of(looks); i++)
		put_layer(style, layer, json_object_array_get_idx(looks, i), source_layer, number);
	json_object_put(looks);
	buffer_free(&text);
}

static bool has_source_layer(const json_object *vector_layers, const char *name)
{
	for (size_t i = 0; i < length_of(vector_layers); i++)
		if (!strcmp(text_at(json_object_array_get_idx(vector_layers, i), "id"), name))
			return true;
	return false;
}

static void put_streets(struct style *style, const struct layer *layer, struct bytes schema_text)
{
	json_object *looks = parse(EMBEDDED(streets_json)), *schema = parse(schema_text);

	style->layers.failed |= !looks || !schema;
	style->has_streets = true;
	for (size_t i = 0; i < length_of(looks); i++) {
		json_object *look = json_object_array_get_idx(looks, i), *place, *filter;
		const char *id = text_at(look, "id");
		char role[32];

		/* "minor.edge" is a second look of the role "minor". */
		snprintf(role, sizeof(role), "%.*s", (int)strcspn(id, "."), id);
		if (!json_object_object_get_ex(schema, role, &place))
			continue;
		if (json_object_object_get_ex(place, "filter", &filter) &&
		    json_object_object_add(look, "filter", json_object_get(filter)))
			json_object_put(filter);
		put_layer(style, layer, look, text_at(place, "source-layer"), 0);
	}
	json_object_put(schema);
	json_object_put(looks);
}

/* Returns the color, if the schema is unknown and so it has one. */
static const char *put_vector(struct style *style, const struct layer *layer,
                              const struct tile_set *set)
{
	json_object *parts = parse(set->vector_layers);
	const char *color = NULL;

	if (has_source_layer(parts, "transportation") || !length_of(parts)) {
		put_streets(style, layer, EMBEDDED(openmaptiles_json));
	} else if (has_source_layer(parts, "earth")) {
		put_streets(style, layer, EMBEDDED(protomaps_json));
	} else {
		color = take_color(style, layer, TIER_VECTOR);
		for (size_t i = 0; i < MIN(length_of(parts), MOST_SOURCE_LAYERS); i++) {
			const char *name = text_at(json_object_array_get_idx(parts, i), "id");

			if (*name)
				put_plain(style, layer, name, i, color);
		}
	}
	json_object_put(parts);
	return color;
}

static void put_raster(struct style *style, const struct layer *layer)
{
	char id[sizeof(layer->id) + 16];

	snprintf(id, sizeof(id), "%s/picture", layer->id);
	put_text(&style->layers, ",{\"type\":\"raster\"");
	put_string(&style->layers, "id", id);
	put_string(&style->layers, "source", layer->id);
	put_u8(&style->layers, '}');
}

/* A layer of features has no `set`, and gets no bounds: the next edit may lie outside them. */
static void put_source(struct style *style, const struct layer *layer, const struct tile_set *set)
{
	struct buffer *out = &style->sources;
	bool is_raster = set && set->format != TILE_MVT;

	put_comma(out);
	put_json_string(out, bytes_of(layer->id));
	put_text(out,
	         is_raster ? ":{\"type\":\"raster\",\"tileSize\":256" : ":{\"type\":\"vector\"");
	put_raw(out, "tiles", "[\"");
	tilejson_put_url(out, style->session, layer);
	put_text(out, "/{z}/{x}/{y}\"]");
	put_count(out, "maxzoom", set ? set->max_zoom : FEATURES_MAX_ZOOM);
	if (set) {
		put_count(out, "minzoom", set->min_zoom);
		put_key(out, "attribution");
		put_json_string(out, set->attribution);
	}
	if (set && set->bounds.west < set->bounds.east)
		put_format(out, ",\"bounds\":[%.7f,%.7f,%.7f,%.7f]", set->bounds.west,
		           set->bounds.south, set->bounds.east, set->bounds.north);
	put_u8(out, '}');
}

static enum tier tier_of(const struct description *description, const struct tile_set *set)
{
	if (set)
		return set->format == TILE_MVT ? TIER_VECTOR : TIER_RASTER;
	if (description->rules.geometry_kinds)
		return TIER_CREATED;
	return description->geometry_kinds & ~(GEOMETRY_POINT | GEOMETRY_MULTI_POINT) ? TIER_SHAPES
	                                                                              : TIER_POINTS;
}

static void add_if_in_tier(struct style *style, const struct layer *layer, enum tier tier)
{
	const struct version *version = layer->versions[0];
	struct tile_set decoded, *set = layer_is_tile_set(layer) ? &decoded : NULL;
	struct buffer *legend = &style->legend;
	const char *color = NULL;

	if (!session_may_read(style->session, version->origin, version->layer) ||
	    (set && !tile_set_decode(set, &version->description)) ||
	    tier_of(&version->description, set) != tier)
		return;
	put_source(style, layer, set);
	if (tier == TIER_VECTOR) {
		color = put_vector(style, layer, set);
	} else if (tier == TIER_RASTER) {
		put_raster(style, layer);
	} else {
		color = take_color(style, layer, tier);
		put_plain(style, layer, layer->id, 0, color);
	}
	put_comma(legend);
	put_u8(legend, '{');
	put_string(legend, "id", layer->id);
	put_string(legend, "kind", !set ? "features" : tier == TIER_VECTOR ? "vector" : "raster");
	if (color)
		put_string(legend, "color", color);
	put_flag(legend, "only_points", tier == TIER_POINTS);
	put_u8(legend, '}');
}

static void put_part(struct buffer *body, const char *before, struct buffer *part)
{
	put_text(body, before);
	put_bytes(body, buffer_bytes(part));
	body->failed |= part->failed;
	buffer_free(part);
}

void document_style(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	struct style style = { session };

	if (!catalog->layers.count && !mesh_knows_layers(session->api->mesh)) {
		reply_unknown_layers(session);
		return;
	}
	for (enum tier tier = 0; tier < TIERS; tier++)
		catalog_for_each_shown(layer, catalog)
			add_if_in_tier(&style, layer, tier);
	/* With no `glyphs`, MapLibre draws labels in the device's fonts, so any script works. */
	put_part(&session->body,
	         "{\"version\":8,\"name\":\"Cairn\",\"metadata\":{\"cairn:layers\":[",
	         &style.legend);
	put_part(&session->body, "]},\"sources\":{", &style.sources);
	put_part(&session->body,
	         "},\"layers\":[{\"id\":\"background\",\"type\":\"background\","
	         "\"paint\":{\"background-color\":\"#f5f3ee\"}}",
	         &style.layers);
	put_text(&session->body, "]}\n");
	reply_document(session, TYPE_JSON);
}
