/* GeoJSON: a collection, a lone feature or geometry, or a sequence of any of them. */
#include <ctype.h>

#include "base/json_write.h"
#include "import/geometry.h"
#include "import/text_file.h"

enum {
	MAX_DEPTH = 64,
	VALUE_MAX_BYTES = 64 * MIB,
	SMALL_VALUE_BYTES = 256 * KIB,  /* a larger one is measured before it is parsed */
	PREAMBLE_MAX_BYTES = 128 * KIB, /* besides comments */
};

struct geojson {
	struct layer_writer layer;
	struct bytes rest;
	const uint8_t *counted; /* `layer.place` is the line of this byte */
	struct json_tokener *tokener;
	OGRCoordinateTransformationH transform;
};

static struct bytes after(struct bytes text, size_t size)
{
	return BYTES(text.data + size, text.size - size);
}

/* Removes white space, comments and the `ignored` characters from the front. */
static void skip_filler(struct bytes *rest, const char *ignored)
{
	while (rest->size && rest->data[0]) {
		uint8_t c = rest->data[0];
		const uint8_t *end;

		if (isspace(c) || strchr(ignored, c)) {
			*rest = after(*rest, 1);
		} else if (c == '#' || bytes_skip(rest, LITERAL("//"))) {
			while (rest->size && rest->data[0] != '\n' && rest->data[0] != '\r')
				*rest = after(*rest, 1);
		} else if (c == '/' && rest->size > 2 && rest->data[1] == '*' &&
		           (end = memmem(rest->data + 2, rest->size - 2, "*/", 2))) {
			*rest = after(*rest, (size_t)(end + 2 - rest->data));
		} else {
			return;
		}
	}
}

static bool mentions(struct bytes text, const char *word)
{
	return memmem(text.data, MIN(text.size, 4 * KIB), word, strlen(word));
}

/* Whether `text`, which follows something else, is GeoJSON and not a table's cell that holds some.
 */
static bool opens_features(struct bytes text)
{
	struct bytes inner = text;

	skip_filler(&inner, "[");
	if (!bytes_skip(&inner, LITERAL("{")))
		return false;
	skip_filler(&inner, "");
	return bytes_skip(&inner, LITERAL("\"")) && !bytes_skip(&inner, LITERAL("\"")) &&
	       (mentions(text, "\"Feature") || mentions(text, "\"features\"") ||
	        mentions(text, "\"coordinates\"")) &&
	       !mentions(text, "}\t") && !mentions(text, "}|");
}

size_t geojson_start(struct bytes text)
{
	struct bytes rest = text;
	bool in_cell = false;
	size_t start;

	skip_filler(&rest, "\x1e");
	start = text.size - rest.size;
	if (rest.size && (rest.data[0] == '{' || (rest.data[0] == '[' && mentions(rest, "{"))) &&
	    (!memchr(text.data, '#', start) || opens_features(rest)))
		return start;
	/* A title, HTTP headers, `var wells = ` or `callback(`. */
	for (size_t at = start; at < MIN(text.size, start + PREAMBLE_MAX_BYTES); at++) {
		uint8_t c = text.data[at];

		if ((c == '{' || c == '[') && !in_cell &&
		    opens_features(BYTES(text.data + at, MIN(text.size - at, 4 * KIB))) &&
		    (mentions(after(text, at), "\"Feature") || !memchr(text.data, ',', at)))
			return at;
		if (c == '\n' || c == '\r')
			in_cell = false;
		else if (c && strchr(",;|\t\"{[", c))
			in_cell = true;
	}
	return SIZE_MAX;
}

/* Returns the next byte that is not filler, without taking it; 0 at the end. */
static uint8_t peek(struct geojson *reader, const char *ignored)
{
	skip_filler(&reader->rest, ignored);
	return reader->rest.size ? MAX(reader->rest.data[0], 1) : 0;
}

static bool take(struct geojson *reader, char c)
{
	return peek(reader, "") && bytes_skip(&reader->rest, BYTES(&c, 1));
}

static void mark_place(struct geojson *reader)
{
	reader->layer.place += text_count_lines(
		BYTES(reader->counted, (size_t)(reader->rest.data - reader->counted)));
	reader->counted = reader->rest.data;
}

static bool refuse(struct geojson *reader, const char *cause)
{
	mark_place(reader);
	return layer_fail(&reader->layer, "not valid GeoJSON: %s",
	                  reader->rest.size ? cause : "it ends too soon; was it cut short?");
}

/* Parsed JSON takes many times its size, so a value that cannot be a feature is not parsed. */
static bool is_too_large(struct bytes text)
{
	size_t solid = 0, depth = 0;
	bool in_string = false;

	for (size_t i = 0; i < MIN(text.size, VALUE_MAX_BYTES) && solid <= ROW_MAX_BYTES; i++) {
		uint8_t c = text.data[i];

		solid += in_string || c > ' ';
		if (in_string && c == '\\')
			i++;
		else if (c == '"')
			in_string = !in_string;
		else if (!in_string)
			depth += (size_t)((c == '{' || c == '[') - (c == '}' || c == ']'));
		if (!depth && !in_string)
			return false;
	}
	return solid > ROW_MAX_BYTES;
}

static enum json_tokener_error parse_value(struct geojson *reader, size_t max, json_object **value)
{
	json_tokener_reset(reader->tokener);
	*value = json_tokener_parse_ex(reader->tokener, (const char *)reader->rest.data,
	                               (int)MIN(reader->rest.size, max));
	return json_tokener_get_error(reader->tokener);
}

static bool take_value(struct geojson *reader, json_object **value)
{
	struct bytes *rest = &reader->rest;
	enum json_tokener_error error;
	struct bytes text;

	peek(reader, "");
	error = parse_value(reader, SMALL_VALUE_BYTES, value);
	if (error == json_tokener_continue && is_too_large(*rest))
		return layer_fail(&reader->layer, "one value takes over %d MiB, which is the limit",
		                  ROW_MAX_BYTES / MIB);
	if (error == json_tokener_continue)
		error = parse_value(reader, VALUE_MAX_BYTES, value);
	text = BYTES(rest->data, json_tokener_get_parse_end(reader->tokener));
	*rest = BYTES(rest->data + text.size, rest->size - text.size);
	if (error)
		return refuse(reader, error == json_tokener_continue
		                              ? "one value takes over 64 MiB"
		                              : json_tokener_error_desc(error));
	return json_keep_wide_integers(reader->tokener, text, value) ||
	       layer_fail(&reader->layer, "out of memory");
}

static const char *type_of(json_object *object)
{
	const char *type = json_object_get_string(json_object_object_get(object, "type"));

	return type ? type : "";
}

static size_t length_of(json_object *array)
{
	return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

static double coordinate(json_object *position, size_t axis)
{
	return axis < length_of(position)
	               ? json_object_get_double(json_object_array_get_idx(position, axis))
	               : 0;
}

/* The rings are `depth` arrays down. Returns whether any was open. */
static bool close_rings(json_object *array, unsigned depth)
{
	size_t count = length_of(array);
	json_object *first, *last;
	bool was_open = false;

	for (size_t i = 0; depth && i < count; i++)
		was_open |= close_rings(json_object_array_get_idx(array, i), depth - 1);
	if (depth || !count)
		return was_open;
	first = json_object_array_get_idx(array, 0);
	last = json_object_array_get_idx(array, count - 1);
	if (coordinate(first, 0) == coordinate(last, 0) &&
	    coordinate(first, 1) == coordinate(last, 1))
		return false;
	if (json_object_array_add(array, json_object_get(first)))
		json_object_put(first);
	return true;
}

static bool close_geometry(json_object *geometry)
{
	const char *type = type_of(geometry);
	json_object *parts;
	bool was_open = false;

	if (!strcmp(type, "Polygon") || !strcmp(type, "MultiPolygon"))
		return close_rings(json_object_object_get(geometry, "coordinates"),
		                   type[0] == 'M' ? 2 : 1);
	parts = type[0] == 'G' ? json_object_object_get(geometry, "geometries") : NULL;
	for (size_t i = 0; i < length_of(parts); i++)
		was_open |= close_geometry(json_object_array_get_idx(parts, i));
	return was_open;
}

static bool add_geometry(struct geojson *reader, json_object *geometry)
{
	struct layer_writer *layer = &reader->layer;
	OGRGeometryH parsed;

	if (!geometry)
		return true;
	if (close_geometry(geometry))
		layer_tally(layer, &layer->unclosed);
	json_write_geometry(&layer->geometry, geometry);
	if (!reader->transform)
		return true;
	put_u8(&layer->geometry, 0);
	parsed = layer->geometry.failed
	                 ? NULL
	                 : OGR_G_CreateGeometryFromJson((const char *)layer->geometry.data);
	return parsed ? geometry_write(layer, parsed, reader->transform)
	              : layer_fail(layer, "its geometry is malformed");
}

static bool add_feature(struct geojson *reader, json_object *feature)
{
	json_object *properties = json_object_object_get(feature, "properties");
	json_object *id = json_object_object_get(feature, "id");
	struct layer_writer *layer = &reader->layer;
	struct json_object_iter member;

	if (json_object_object_get(feature, "coordinates") ||
	    json_object_object_get(feature, "geometries"))
		return add_geometry(reader, feature) && layer_add_row(layer);
	if (strcmp(type_of(feature), "Feature") != 0 &&
	    !json_object_object_get_ex(feature, "geometry", NULL))
		return layer_fail(layer,
		                  "not GeoJSON: this is not a feature, a geometry or a collection");
	if (id)
		json_write(&layer->own_id, id);
	layer->saw_id_field |= id && layer->import->id && !strcmp(layer->import->id, "id");
	if (json_object_is_type(properties, json_type_object)) {
		json_object_object_foreachC(properties, member) {
			if (json_write(layer_begin_property(layer, bytes_of(member.key)),
			               member.val))
				layer_tally(layer, &layer->not_finite);
			layer_end_property(layer);
		}
	} else if (properties && strcmp(json_object_get_string(properties), "[ ]") != 0) {
		return layer_fail(layer, "its properties are not an object");
	}
	if (layer->import->id && !strcmp(layer->import->id, "id") && !layer->field_id.size)
		put_bytes(&layer->field_id, buffer_bytes(&layer->own_id));
	return add_geometry(reader, json_object_object_get(feature, "geometry")) &&
	       layer_add_row(layer);
}

/* One feature at a time, so that a collection need not fit in memory. */
static bool take_features(struct geojson *reader)
{
	if (!take(reader, '['))
		return refuse(reader, "'features' is not an array");
	while (peek(reader, ",") != ']') {
		json_object *feature;
		bool added;

		mark_place(reader);
		if (!take_value(reader, &feature))
			return false;
		added = add_feature(reader, feature);
		json_object_put(feature);
		if (!added)
			return false;
	}
	return take(reader, ']');
}

/* The member that GeoJSON had before RFC 7946. */
static bool use_crs(struct geojson *reader, json_object *crs, bool too_late)
{
	json_object *properties = json_object_object_get(crs, "properties");
	const char *name = json_object_get_string(json_object_object_get(properties, "name"));
	const char *code = json_object_get_string(json_object_object_get(properties, "code"));
	char spelled[64];

	if (reader->layer.import->crs || (!name && !code))
		return true;
	snprintf(spelled, sizeof(spelled), "EPSG:%s", code ? code : "");
	OCTDestroyCoordinateTransformation(reader->transform);
	if (!geometry_transform_named(&reader->layer, name ? name : spelled, &reader->transform))
		return false;
	return !reader->transform || !too_late ||
	       layer_fail(&reader->layer,
	                  "its crs member comes after the features; give it as --crs");
}

static bool take_member(struct geojson *reader, json_object *object, bool *is_collection)
{
	json_object *key, *value;
	const char *name;
	bool taken;

	if (peek(reader, "") != '"')
		return refuse(reader, "a quoted name was expected");
	if (!take_value(reader, &key))
		return false;
	name = json_object_get_string(key);
	if (!take(reader, ':')) {
		taken = refuse(reader, "a colon was expected");
	} else if (!strcmp(name, "features")) {
		*is_collection = true;
		taken = take_features(reader);
	} else {
		taken = take_value(reader, &value) &&
		        !json_object_object_add(object, name, value) &&
		        (strcmp(name, "crs") != 0 || use_crs(reader, value, *is_collection));
	}
	json_object_put(key);
	return taken;
}

static bool take_object(struct geojson *reader)
{
	json_object *object = json_object_new_object();
	bool is_collection = false, taken;

	mark_place(reader);
	taken = take(reader, '{') || refuse(reader, "an object was expected");
	while (taken && peek(reader, ",") != '}')
		taken = take_member(reader, object, &is_collection);
	taken = taken && take(reader, '}') && (is_collection || add_feature(reader, object));
	json_object_put(object);
	return taken;
}

bool import_geojson(struct import *import, struct bytes text)
{
	size_t start = MIN(geojson_start(text), text.size);
	struct bytes preamble = bytes_trim(BYTES(text.data, start));
	struct geojson reader = { .rest = after(text, start), .counted = text.data };
	bool going = layer_begin(&reader.layer, import, import->stem, "line") &&
	             geometry_transform(&reader.layer, NULL, &reader.transform);

	reader.layer.crs_is_known = true;
	reader.layer.place = 1;
	reader.tokener = json_tokener_new_ex(MAX_DEPTH);
	if (going && import->place.lon)
		going = fail(&import->fault,
		             "%s: it is GeoJSON, and --lon and --lat are for tables",
		             import->shown);
	going = going && (reader.tokener || fail(&import->fault, "out of memory"));
	for (uint8_t next; going && (next = peek(&reader, preamble.size ? ",\x1e);" : ",\x1e"));)
		going = next == '[' ? take_features(&reader) : take_object(&reader);
	going = going && layer_end(&reader.layer);
	if (going && preamble.size > 1)
		put_format(&import->summary, "  %zu bytes before the GeoJSON, and skipped\n",
		           start);
	if (reader.tokener)
		json_tokener_free(reader.tokener);
	OCTDestroyCoordinateTransformation(reader.transform);
	layer_free(&reader.layer);
	return going;
}
