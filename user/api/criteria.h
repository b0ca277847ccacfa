/*
 * Turns a request's `filter`, `q`, `datetime` and FIELD=VALUE into one CQL2 text. Selections,
 * geofences and the origin see only that text.
 */
#pragma once

#include "api/parameters.h"
#include "tree/description.h"

struct session;

/*
 * `text` is in the scratch buffer, and is empty if every feature matches. A `filter` that comes
 * alone is passed on as it is, and may be malformed. On failure it has sent a problem.
 */
bool criteria_compile(struct session *session, const struct description *description,
                      const struct parameters *parameters, struct bytes *text);

/* Lists the fields that `properties` names, in `kept`. On failure it has sent a problem. */
bool criteria_read_properties(struct session *session, const struct description *description,
                              const struct parameters *parameters, struct buffer *kept);
/* Appends a feature with only the fields in `kept`, and without its last brace. */
void criteria_put_trimmed(struct buffer *out, struct bytes feature, struct bytes kept);
