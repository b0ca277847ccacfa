/* A layer's fields as JSON Schema, in the three shapes that clients look for. */
#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "routes/routes.h"
#include "tree/feature.h"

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

static void put_member(struct buffer *body, struct bytes name, const char *schema)
{
	if (body->size && body->data[body->size - 1] != '{')
		put_u8(body, ',');
	put_json_string(body, name);
	put_format(body, ":{%s}", schema);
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

static void put_fields(struct buffer *body, const struct description *description, bool for_gdal)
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

	vector_for_each(field, &description->fields)
		if (!for_gdal || !misleads_gdal(description, field))
			put_member(body, field->name, types[field->type]);
}

void document_schema(struct session *session, const struct layer *layer,
                     const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];

	open_schema(session, version, "schema");
	put_fields(&session->body, &version->description, false);
	put_text(&session->body, "}}\n");
	reply_document(session, TYPE_SCHEMA);
}

void document_feature_schema(struct session *session, const struct layer *layer,
                             const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];

	open_schema(session, version, "feature-schema");
	put_text(&session->body,
	         "\"type\":{\"const\":\"Feature\"},\"id\":{\"type\":[\"string\",\"integer\"]},"
	         "\"geometry\":{\"type\":[\"object\",\"null\"]},\"properties\":{\"type\":"
	         "\"object\",\"properties\":{");
	put_fields(&session->body, &version->description, true);
	put_text(&session->body, "}}}}\n");
	reply_document(session, TYPE_SCHEMA);
}

static void put_unless_field(struct buffer *body, const struct description *description,
                             const char *name, const char *schema)
{
	vector_for_each(field, &description->fields)
		if (bytes_equal(field->name, bytes_of(name)))
			return;
	put_member(body, bytes_of(name), schema);
}

void document_queryables(struct session *session, const struct layer *layer,
                         const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];
	const struct description *description = &version->description;
	struct buffer *body = &session->body;

	open_schema(session, version, "queryables");
	put_fields(body, description, false);
	put_unless_field(body, description, "id", "\"title\":\"The feature's id\"");
	put_unless_field(body, description, "geometry", "\"format\":\"geometry-any\"");
	put_format(body, "},\"additionalProperties\":%s}\n",
	           description->fields.count == DESCRIPTION_MAX_FIELDS ? "true" : "false");
	reply_document(session, TYPE_SCHEMA);
}
