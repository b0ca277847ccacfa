/* Who may do what: the admin token, and with --require-token, who may read. */
#pragma once

#include "api/session.h"

/* Each returns false after sending a refusal. */
/* With no --admin-token, anyone passes. */
bool admin_token_is_met(struct session *session);
/* With no --admin-token, only a program on this host passes. */
bool access_may_administer(struct session *session);

/*
 * Sets `session->reader`. Also returns false if the session must wait for a newer roster, after
 * which the request is routed again. `path` has no slash at its end.
 */
bool access_may_read(struct session *session, struct bytes path, uint64_t now_us);

/* Whether a path, with no slash at its end, needs no token even under --require-token. */
bool access_is_public(struct bytes path);
