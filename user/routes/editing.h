/* POST, PUT and DELETE (OGC API - Features, part 4), and OPTIONS, which tells clients of them. */
#pragma once

#include "api/session.h"

#define TYPE_MERGE_PATCH "application/merge-patch+json"

/* Whether the origin of some layer is in reach and takes writes. */
bool editing_is_possible(struct session *session, uint64_t now_us);

/*
 * Answers any method but GET and HEAD. `layer` is NULL for a route that has no features; `name` is
 * an id as a JSON string, or empty for the layer's items.
 */
void editing_answer(struct session *session, const struct layer *layer, struct bytes name,
                    uint64_t now_us);

/* Whether some layer takes edits under a named token now, and so PATCH too. */
bool editing_takes_tokens(struct session *session);
