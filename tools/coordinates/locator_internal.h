/* Shared by the reading of a pair of columns (locator.c) and of one column (one_column.c). */
#pragma once

#include "coordinates/locator.h"

/* For "%.*s". */
#define SHOWN(text) (int)MIN((text).size, 60), (text).data

/* Each writes a GeoJSON point, or sets the fault. */
bool write_angles(struct locator *locator, struct angle angles[AXES], struct buffer *out);
bool write_utm(struct locator *locator, struct utm utm, struct buffer *out);
void put_lon_lat(struct buffer *out, const double position[AXES]);

bool one_column_begin(struct locator *locator, struct cells names, struct cells units);
void one_column_observe(struct locator *locator, struct cells row);
bool one_column_settle(struct locator *locator, struct cells names);
enum located one_column_write(struct locator *locator, struct bytes cell, struct buffer *out);
