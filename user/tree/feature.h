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

/* Without what follows it. */
struct bytes feature_geometry_alone(struct bytes feature);

/* The text from the start of the properties on; empty if the feature is malformed. */
struct bytes feature_properties(struct bytes feature);

/* Changes whenever the feature does. */
uint64_t feature_fingerprint(struct bytes feature);

/* Appends the id that a JSON value stands for; false if it stands for none. */
bool feature_put_id(struct buffer *id, struct bytes value);

/* Appends an id as a JSON string, which is how a URL names it. */
void feature_put_name(struct buffer *name, struct bytes id);

/* An id that Cairn makes up is within this, since JavaScript keeps integers whole only to 2^53. */
#define MADE_ID_MASK ((UINT64_C(1) << 52) - 1)

/* Orders two ids: integers by value, then strings by code point. */
int feature_id_compare(struct bytes a, struct bytes b);

/* Whether `id` is the JSON string `name`, or the integer that `name` spells. */
bool feature_id_matches(struct bytes id, struct bytes name);
