/*
 * The API's replies as linked HTML, for browsers. Each function replaces JSON that has just been
 * written to the session's body, so the two forms always say the same.
 */
#pragma once

#include "api/session.h"

/* The whole body: the landing page, the conformance classes, the layers or one layer. */
void browse_document(struct session *session, struct bytes title);
void browse_problem(struct session *session);

/* A page of features goes in parts, so that it can be streamed. The JSON starts at `from`. */
void browse_begin_page(struct session *session);
void browse_feature(struct session *session, size_t from);
/* From the end of the list of features; or for a single feature, the whole body. */
void browse_end_page(struct session *session, size_t from);
