/* A settings file: lines of NAME = VALUE, blank lines, and comments that start with #. */
#pragma once

#include "base/fault.h"
#include "cairn_limits.h"

struct settings {
	const char *path;
	char text[SETTINGS_MAX_BYTES + 1]; /* cut into names and values as it is read */
	char original[SETTINGS_MAX_BYTES + 1];
	char *rest;
};

bool settings_open(struct settings *settings, const char *path, struct fault *fault);

/* False at the end. `*value` is NULL on a line with no equals sign. Both point into `settings`. */
bool settings_next(struct settings *settings, const char **name, const char **value);

/* The number of the line that `text` points into; 0 if it points elsewhere. */
unsigned settings_line_of(const struct settings *settings, const char *text);
