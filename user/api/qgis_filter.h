/* Rewrites the CQL2 that QGIS sends into what its user asked for. */
#pragma once

#include "base/buffer.h"

/*
 * QGIS sends its ILIKE as CASEI(a) LIKE CASEI(b), and does not check the rows. CASEI makes two
 * letters of some, such as the German sharp s, and QGIS does not, so this turns it back.
 */
void qgis_filter_translate(struct buffer *out, struct bytes rest);
