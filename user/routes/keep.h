/* The routes below /keep, and what other documents show of kept areas. */
#pragma once

#include "api/session.h"
#include "policy/keep.h"

/* Any method on /keep/{name}. `name` is still percent-encoded. */
void keep_answer(struct session *session, struct bytes name, uint64_t now_us);

/* Writes the object that GET /keep gives. */
void keep_write(struct buffer *body, const struct mesh *mesh, uint64_t now_us);
