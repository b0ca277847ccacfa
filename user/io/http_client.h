/* One blocking request with no body, for the commands that talk to a running gateway. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

/* `base` is http://HOST[:PORT][/PREFIX], and `target` starts with a slash. A bearer
 * `token` is sent unless it is empty. */
bool http_ask(const char *method, const char *base, struct bytes target, struct bytes token,
              unsigned *status, struct buffer *body, struct fault *fault);
