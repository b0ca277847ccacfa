/* Writes parsed JSON out again, compactly and with its numbers as they were spelled. */
#pragma once

#include <json-c/json.h>

#include "base/buffer.h"

/* What a lenient parser took, but is not JSON, is mended. Returns how many NaNs became null. */
size_t json_write(struct buffer *out, json_object *value);

/* A GeoJSON geometry with its type first and no other members, as geo/shape.h reads it. */
void json_write_geometry(struct buffer *out, json_object *geometry);

/* json-c clamps an integer past 64 bits. If `text` has one, this parses `*value` again to keep it.
 */
bool json_keep_wide_integers(struct json_tokener *tokener, struct bytes text, json_object **value);
