#include "edit/submission.h"

#include "base/json_write.h"
#include "base/text.h"
#include "cairn_limits.h"
#include "geo/shape.h"
#include "tree/feature.h"

enum {
	MAX_DEPTH = 64
};

static bool parse(struct json_tokener *tokener, struct bytes body, json_object **value,
                  struct fault *fault)
{
	enum json_tokener_error error;

	if (!utf8_valid(body))
		return fail(fault, "The body is not UTF-8.");
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
	*value = json_tokener_parse_ex(tokener, (const char *)body.data, (int)body.size);
	error = json_tokener_get_error(tokener);
	if (error || json_tokener_get_parse_end(tokener) < body.size)
		return fail(fault, "The body is not JSON: at byte %zu, %s.",
		            json_tokener_get_parse_end(tokener),
		            error > json_tokener_continue ? json_tokener_error_desc(error)
		                                          : "it ends too soon");
	return json_keep_wide_integers(tokener, body, value) || fail(fault, "Memory has run out.");
}

static bool take_id(struct submission *submission, json_object *id, struct fault *fault)
{
	struct buffer text = { 0 };

	if (json_object_is_type(id, json_type_array) || json_object_is_type(id, json_type_object) ||
	    json_object_is_type(id, json_type_boolean))
		return fail(fault, "A feature's id is a string or a number.");
	json_write(&text, id);
	feature_put_id(&submission->id, buffer_bytes(&text));
	buffer_free(&text);
	return submission->id.size <= FEATURE_ID_MAX_BYTES ||
	       fail(fault, "The id is longer than %d bytes.", FEATURE_ID_MAX_BYTES);
}

static bool take_feature(struct submission *submission, json_object *feature, struct fault *fault)
{
	const char *type = json_object_get_string(json_object_object_get(feature, "type"));
	json_object *properties = json_object_object_get(feature, "properties"), *geometry;
	struct rect bounds;

	if (!type || strcmp(type, "Feature") != 0 ||
	    !json_object_object_get_ex(feature, "geometry", &geometry))
		return fail(
			fault,
			"The body must be one GeoJSON Feature, with a geometry that may be null.");
	if (properties && !json_object_is_type(properties, json_type_object))
		return fail(fault, "The feature's properties are not an object.");
	if (!properties)
		put_text(&submission->properties, "{}");
	else if (json_write(&submission->properties, properties))
		return fail(fault, "A property is NaN or infinite, which JSON cannot hold.");
	if (geometry)
		json_write_geometry(&submission->geometry, geometry);
	else
		put_text(&submission->geometry, "null");
	if (!shape_bounds(buffer_bytes(&submission->geometry), &bounds))
		return fail(fault, "The geometry is malformed, or is not in degrees with the "
		                   "longitude first.");
	return take_id(submission, json_object_object_get(feature, "id"), fault);
}

bool body_parse(struct bytes body, json_object **value, struct fault *fault)
{
	struct json_tokener *tokener = json_tokener_new_ex(MAX_DEPTH);
	bool is_parsed;

	if (!tokener)
		return fail(fault, "Memory has run out.");
	bytes_skip(&body, LITERAL("\xef\xbb\xbf"));
	is_parsed = parse(tokener, body, value, fault);
	json_tokener_free(tokener);
	return is_parsed;
}

bool submission_read(struct submission *submission, struct bytes body, struct fault *fault)
{
	json_object *feature = NULL;
	bool read = body_parse(body, &feature, fault) && take_feature(submission, feature, fault);

	json_object_put(feature);
	return read && (!(submission->id.failed || submission->geometry.failed ||
	                  submission->properties.failed) ||
	                fail(fault, "Memory has run out."));
}

void submission_free(struct submission *submission)
{
	buffer_free(&submission->id);
	buffer_free(&submission->geometry);
	buffer_free(&submission->properties);
}
