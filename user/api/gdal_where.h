/*
 * GDAL sends `-where` as filter-lang=cql-text, and does not check the rows that come back. The text
 * looks like CQL2 but means what OGR SQL means: names are never quoted, a backslash is not special,
 * and texts compare without regard to case. This rewrites it as the CQL2 that gives GDAL's rows.
 */
#pragma once

#include "tree/description.h"

/* Whether GDAL is told that it may send comparisons on this field. It tests the others itself. */
bool gdal_where_takes(const struct field *field);

/*
 * False if `text` is not in the exact form that GDAL writes; `out` then holds nothing of use. If it
 * is, but GDAL may have meant something else by it, `complaint` is set. With
 * `negates_nulls`, a null passes NOT LIKE and NOT BETWEEN, as it does in an older GDAL.
 */
bool gdal_where_translate(struct buffer *out, struct bytes text,
                          const struct description *description, bool negates_nulls,
                          const char **complaint);
