/* A layer's fields as JSON Schema, in the shapes that clients look for. */
#include "api/gdal_where.h"
#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "routes/routes.h"
#include "tree/feature.h"

#define ANY_TYPE "\"type\":[\"string\",\"number\",\"boolean\",\"array\",\"object\"]"

static void open_schema(struct session *session, const struct version *version, const char *route)
{
	struct buffer *body = &session->body;

	put_text(body, "{\"$schema\":\"https://json-schema.org/draft/2020-12/schema\",\"$id\":\"");
	reply_base_url(session);
	put_text(body, "/collections/");
	put_url_encoded(body, bytes_of(reply_layer_id(session, version->layer)));
	put_format(body, "/%s\",\"type\":\"object\",\"title\":", route);
	put_json_string(body, bytes_of(reply_layer_id(session, version->layer)));
	put_text(body, ",\"properties\":{");
}

static void open_member(struct buffer *body, struct bytes name)
{
	if (body->size && body->data[body->size - 1] != '{')
		put_u8(body, ',');
	put_json_string(body, name);
	put_text(body, ":{");
}

/*
 * GDAL 3.6 takes any integer in a schema for 32 bits and any array for text, but gets both right
 * from the samples if the schema is silent. The samples show a wide integer if there is one.
 */
static bool misleads_gdal(const struct description *description, const struct field *field)
{
	struct buffer scratch = { 0 };
	bool misleads = field->type == FIELD_ARRAY;

	for (size_t i = 0; field->type == FIELD_INTEGER && i < description->samples.count; i++) {
		struct bytes rest = feature_properties(description->samples.at[i].text), name,
			     value;

		while (json_next_member(&rest, &name, &value))
			misleads |= value.size > NARROW_INTEGER_MAX_DIGITS &&
			            bytes_equal(json_unquote(name, &scratch), field->name);
	}
	buffer_free(&scratch);
	return misleads;
}

static void put_type(struct buffer *body, const struct field *field)
{
	static const char *const types[] = {
		[FIELD_ANY] = "",
		[FIELD_BOOLEAN] = "\"type\":\"boolean\"",
		[FIELD_INTEGER] = "\"type\":\"integer\"",
		[FIELD_NUMBER] = "\"type\":\"number\"",
		[FIELD_STRING] = "\"type\":\"string\"",
		[FIELD_DATE] = "\"type\":\"string\",\"format\":\"date\"",
		[FIELD_DATE_TIME] = "\"type\":\"string\",\"format\":\"date-time\"",
		[FIELD_ARRAY] = "\"type\":\"array\"",
		[FIELD_OBJECT] = "\"type\":\"object\"",
	};

	put_text(body, types[field->type]);
	if (field->type != FIELD_STRING || !field->choices.size)
		return;
	put_text(body, ",\"enum\":[");
	for (struct bytes rest = field->choices; rest.size;) {
		put_json_string(body, bytes_split(&rest, ','));
		put_u8(body, rest.size ? ',' : ']');
	}
}

/*
 * If the first field that GDAL finds in the features is `id`, it adds that and then every field of
 * the schema, so it would have `id` twice. It counts a feature's own id as a field unless that is a
 * whole number from 0 up.
 */
static bool gdal_repeats_id(const struct description *description)
{
	if (!description_field(description, LITERAL("id")))
		return false;
	vector_for_each(sample, &description->samples) {
		struct bytes rest = feature_properties(sample->text), id = feature_id(sample->text),
			     name, value;

		if (bytes_skip(&id, LITERAL("\"")) || bytes_skip(&id, LITERAL("-")) ||
		    (json_next_member(&rest, &name, &value) &&
		     bytes_equal(name, LITERAL("\"id\""))))
			return true;
	}
	return false;
}

enum field_choice {
	ALL_FIELDS,
	FIELDS_FOR_GDAL,
	FIELDS_FOR_GDAL_BUT_ID,
};

static void put_fields(struct buffer *body, const struct description *description,
                       enum field_choice choice)
{
	vector_for_each(field, &description->fields) {
		if ((choice != ALL_FIELDS && misleads_gdal(description, field)) ||
		    (choice == FIELDS_FOR_GDAL_BUT_ID && bytes_equal(field->name, LITERAL("id"))))
			continue;
		open_member(body, field->name);
		put_type(body, field);
		put_u8(body, '}');
	}
}

static bool has_field(const struct description *description, const char *name)
{
	return description_field(description, bytes_of(name));
}

/*
 * QGIS writes every geometry in the multiple form if the format names it. Lines and polygons need
 * that, to have parts; a point that is reported should stay a Point.
 */
static const char *geometry_format(const struct layer_rules *rules)
{
	return rules->geometry_kinds & GEOMETRY_POINT     ? "point"
	       : rules->geometry_kinds & GEOMETRY_LINE    ? "linestring-or-multilinestring"
	       : rules->geometry_kinds & GEOMETRY_POLYGON ? "polygon-or-multipolygon"
	                                                  : "any";
}

/* As in Part 5. QGIS sorts fields that have no number by name, and omits those with no type. */
static void put_created_layer(struct buffer *body, const struct description *description)
{
	size_t place = 0;

	vector_for_each(field, &description->fields) {
		open_member(body, field->name);
		if (field->type == FIELD_ANY)
			put_text(body, ANY_TYPE);
		put_type(body, field);
		put_format(body, ",\"x-ogc-propertySeq\":%zu}", ++place);
	}
	open_member(body,
	            bytes_of(has_field(description, "geometry") ? "cairn:geometry" : "geometry"));
	put_format(body, "\"x-ogc-role\":\"primary-geometry\",\"format\":\"geometry-%s\"}",
	           geometry_format(&description->rules));
}

/* The schema of a GeoJSON feature's member `geometry`. */
static void put_geometry_member(struct buffer *body, uint8_t kinds)
{
	open_member(body, LITERAL("geometry"));
	put_text(body, "\"type\":[\"object\",\"null\"]");
	if (kinds)
		put_text(body, ",\"properties\":{\"type\":{\"enum\":[");
	while (kinds) {
		put_json_string(body, bytes_of(geometry_kind_name(kinds)));
		kinds &= (uint8_t)(kinds - 1);
		put_text(body, kinds ? "," : "]}}");
	}
	put_u8(body, '}');
}

void document_schema(struct session *session, const struct layer *layer,
                     const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];

	open_schema(session, version, "schema");
	if (version->description.rules.geometry_kinds)
		put_created_layer(&session->body, &version->description);
	else
		put_fields(&session->body, &version->description, ALL_FIELDS);
	put_text(&session->body, version->description.rules.declared_fields
	                                 ? "},\"additionalProperties\":false}\n"
	                                 : "}}\n");
	reply_document(session, TYPE_SCHEMA);
}

void document_feature_schema(struct session *session, const struct layer *layer,
                             const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];

	open_schema(session, version, "feature-schema");
	put_text(&session->body,
	         "\"type\":{\"const\":\"Feature\"},\"id\":{\"type\":[\"string\",\"integer\"]}");
	put_geometry_member(&session->body, version->description.rules.geometry_kinds);
	put_text(&session->body, ",\"properties\":{\"type\":\"object\",\"properties\":{");
	put_fields(&session->body, &version->description, FIELDS_FOR_GDAL);
	/* GDAL reads `allOf` in place of `properties`. To any other reader it adds nothing. */
	if (gdal_repeats_id(&version->description)) {
		put_text(&session->body, "},\"allOf\":[{\"type\":\"object\",\"properties\":{");
		put_fields(&session->body, &version->description, FIELDS_FOR_GDAL_BUT_ID);
		put_text(&session->body, "}}]}}}\n");
	} else {
		put_text(&session->body, "}}}}\n");
	}
	reply_document(session, TYPE_SCHEMA);
}

void document_queryables(struct session *session, const struct layer *layer,
                         const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];
	const struct description *description = &version->description;
	struct buffer *body = &session->body;

	open_schema(session, version, "queryables");
	/* Part 3 has each give a type. QGIS passes over those that have several. */
	vector_for_each(field, &description->fields) {
		open_member(body, field->name);
		put_type(body, field);
		put_text(body, field->type == FIELD_ANY ? ANY_TYPE "}" : "}");
	}
	if (!has_field(description, "id")) {
		open_member(body, LITERAL("id"));
		put_text(body, "\"title\":\"The feature's id\",\"type\":[\"string\",\"integer\"]}");
	}
	if (!has_field(description, "geometry")) {
		open_member(body, LITERAL("geometry"));
		put_format(body, "\"format\":\"geometry-%s\"}",
		           geometry_format(&description->rules));
	}
	put_format(body, "},\"additionalProperties\":%s}\n",
	           description->fields.count == DESCRIPTION_MAX_FIELDS ? "true" : "false");
	reply_document(session, TYPE_SCHEMA);
}

void document_sortables(struct session *session, const struct layer *layer,
                        const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];
	struct buffer *body = &session->body;

	open_schema(session, version, "sortables");
	vector_for_each(field, &version->description.fields) {
		if (field->type == FIELD_ARRAY || field->type == FIELD_OBJECT)
			continue;
		open_member(body, field->name);
		put_type(body, field);
		put_u8(body, '}');
	}
	if (!has_field(&version->description, "id")) {
		open_member(body, LITERAL("id"));
		put_text(body, "\"title\":\"The feature's id\",\"type\":[\"string\",\"integer\"]}");
	}
	put_text(body, "},\"additionalProperties\":false}\n");
	reply_document(session, TYPE_SCHEMA);
}

/* GDAL reads this form, from a draft of the standard, to learn which comparisons it may send. */
void document_gdal_queryables(struct session *session, const struct layer *layer,
                              const struct parameters *parameters, uint64_t now_us)
{
	struct buffer *body = &session->body;
	size_t count = 0;

	put_text(body, "{\"queryables\":[");
	vector_for_each(field, &layer->versions[0]->description.fields) {
		if (!gdal_where_takes(field))
			continue;
		put_text(body, count++ ? ",{\"id\":" : "{\"id\":");
		put_json_string(body, field->name);
		put_u8(body, '}');
	}
	put_text(body, "]}\n");
	reply_document(session, TYPE_JSON);
}
