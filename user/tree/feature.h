/*
 * A feature is the GeoJSON text that clients get, with its members in a fixed order and no white
 * space before the properties:
 *
 *	{"type":"Feature","id":ID,"geometry":GEOMETRY,"properties":{...}}
 *
 * ID is a JSON integer, or a string as put_json_string() writes it. shape.h describes GEOMETRY.
 */
#pragma once

#include "base/buffer.h"

/* Writes a feature's text from the JSON texts of its parts. */
void feature_write(struct buffer *out, struct bytes id, struct bytes geometry,
                   struct bytes properties);

/* The JSON text of the id; empty if the feature is malformed. */
struct bytes feature_id(struct bytes feature);

/* The text from the start of the geometry on; empty if the feature is malformed. */
struct bytes feature_geometry(struct bytes feature);

/* Orders two ids: integers by value, then strings by code point. */
int feature_id_compare(struct bytes a, struct bytes b);

/* Whether `id` is the JSON string `name`, or the integer that `name` spells. */
bool feature_id_matches(struct bytes id, struct bytes name);
