/* The parts of documents that are called directly, not through the route tables. */
#pragma once

#include "api/session.h"

/* web.c: sends a file of the map page. False, with nothing sent, for any other path. */
bool document_web(struct session *session);

/* api_page.c: sends as HTML the OpenAPI document that is in the session's body. */
void document_api_page(struct session *session);

/* policies.c: writes the policies' members of /status. */
void document_policies(struct buffer *body, const struct mesh *mesh);

/* edits.c: writes the `edits` member of /status. */
void document_ledger(struct buffer *body, const struct mesh *mesh);
