/* Parses S_INTERSECTS and S_DISJOINT, and the geometry in WKT or the BBOX that they take. */
#pragma once

#include "filter/parser.h"

/* False, with nothing taken, unless one of them is next. */
bool spatial_parse(struct parser *parser, size_t *term);
