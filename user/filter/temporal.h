/* Parses T_AFTER and the other temporal functions, into comparisons of the ends of intervals. */
#pragma once

#include "filter/parser.h"

/* False, with nothing taken, unless one of them is next. */
bool temporal_parse(struct parser *parser, size_t *term);
