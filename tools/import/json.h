/* Writes parsed JSON out again, compactly and with its numbers as they were spelled. */
#pragma once

#include <json-c/json.h>

#include "import/layer.h"

/* What a lenient parser took, but is not JSON, is mended; NaN becomes null. */
void json_write(struct layer_writer *layer, struct buffer *out, json_object *value);

/* json-c clamps an integer past 64 bits. If `text` has one, this parses `*value` again to keep it.
 */
bool json_keep_wide_integers(struct json_tokener *tokener, struct bytes text, json_object **value);
