/*
 * What GDAL leaves as text in a Shapefile's table: logical fields, and dates in text fields, which
 * is where a DBF must keep any time of day.
 */
#pragma once

#include <gdal.h>

#include "values/typing.h"

/* All zeros is a table with nothing to respell. */
struct dbf_table {
	struct typing *fields;
	int count;
	const char *likely_encoding; /* if the declared or usual one seems wrong */
};

/* Reads ahead in a layer of a Shapefile, and rewinds it. Does nothing for other formats. */
void dbf_survey(struct dbf_table *table, GDALDatasetH dataset, OGRLayerH layer,
                const struct typing_flags *flags);
void dbf_free(struct dbf_table *table);

struct bytes dbf_name(OGRLayerH layer, int index);

/* Writes the field as JSON if it is respelled, and says whether it is. */
bool dbf_put(struct dbf_table *table, struct buffer *out, OGRFeatureH feature, int index);

void dbf_report(const struct dbf_table *table, OGRLayerH layer, struct buffer *summary);
