/* Checks features against the geometry type and the fields that `cairn layer create` declared. */
#pragma once

#include "base/fault.h"
#include "tree/description.h"

/*
 * Checks the fields in which two states of a feature differ, so that a value from before the rules
 * cannot block an edit of another field. The states are in the form of tree/feature.h; `before` is
 * empty for a creation, and `after` for a deletion. Null is always allowed. An imported layer takes
 * anything, and a dropped one nothing. The fault is for the client.
 */
bool rules_check(const struct description *description, struct bytes before, struct bytes after,
                 struct fault *fault);

/* The same for a row of an import, which unlike an edit may bring new fields. */
bool rules_check_row(const struct description *description, struct bytes feature,
                     struct fault *fault);
