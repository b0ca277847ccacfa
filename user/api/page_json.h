/*
 * The GeoJSON of a page and its headers, from the state in `session->page`. For a browser, browse.h
 * turns each part into HTML as it is written.
 */
#pragma once

#include "api/session.h"

void page_json_begin(struct session *session);
/* Sends what there is so far, in chunks from now on. */
void page_json_send_part(struct session *session);
/* Whether the memory budget lets the page grow by `size` bytes. If not, the session now waits. */
bool page_json_take_room(struct session *session, size_t size);
/* Comes before each feature. */
void page_json_separate(struct session *session);
/* A nearest query's `key` is the feature's distance in millimetres. */
void page_json_feature(struct session *session, struct bytes text, const struct result *result);

/* Each of these ends the reply. `matched` is NEVER if it is not known. */
void page_json_end(struct session *session, bool has_next, uint64_t matched, bool stale);
void page_json_single(struct session *session, struct bytes text, bool stale);
/* For a page with no feature to give. */
void page_json_failure(struct session *session, bool stale);
