/* Makes fields of the OpenStreetMap tags that GDAL packs into `other_tags`. */
#pragma once

#include <ogr_api.h>

#include "import/layer.h"

/* Of one layer. All zeros is a new one. */
struct osm_tags {
	struct table spellings; /* by a hash of a key in lower case, the key that is a field */
	size_t name_bytes;
	uint64_t left; /* tags that are only in `other_tags` */
	struct buffer key, value, folded;
};

/* Adds the feature's tags to the row. */
void osm_tags_write(struct osm_tags *tags, struct layer_writer *layer, OGRFeatureH feature);

/* Notes in the summary what did not become a field, and frees `tags`. */
void osm_tags_end(struct osm_tags *tags, struct import *import);
