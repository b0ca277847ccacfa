/*
 * Keeps every value of a KML file. GDAL replaces unusual characters in the names of fields, ignores
 * their case, and mixes them with a placemark's own, so it is given a copy in which such fields
 * have plain aliases. The real names are put back on the features that it returns.
 */
#pragma once

#include <ogr_api.h>

#include "base/vector.h"
#include "import/import.h"

struct kml_name {
	char *real, *given;      /* `given` is what GDAL sees */
	uint64_t last_placemark; /* that had it */
};

/* All zeros is a source that is not KML, whose features pass unchanged. */
struct kml {
	VECTOR(struct kml_name) names;
	char *copy; /* the path to open instead; NULL if the file will do as it is */

	/* Of the layer being read */
	OGRFeatureDefnH fields;
	int *places; /* where each of GDAL's fields goes among those; -1 for nowhere */
};

/* Reads the KML or KMZ file. Owes kml_close() even if it fails. */
bool kml_open(struct kml *kml, struct import *import, const char *path);
void kml_close(struct kml *kml);

/* Settles the layer's fields, which takes a pass over it. */
void kml_begin_layer(struct kml *kml, struct import *import, OGRLayerH layer);

/* Takes over `feature`, which may be NULL, and returns it with its fields' real names. */
OGRFeatureH kml_restore(const struct kml *kml, OGRFeatureH feature);
