/* The fields of one of GDAL's features, as the properties of a row. */
#pragma once

#include <ogr_api.h>

#include "import/layer.h"

void fields_write(struct layer_writer *layer, OGRFeatureH feature);
