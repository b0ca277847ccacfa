/* One blocking GET, for the commands that talk to a running gateway. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

/* `base` is http://HOST[:PORT][/PREFIX], and `target` starts with a slash. */
bool http_get(const char *base, struct bytes target, unsigned *status, struct buffer *body,
              struct fault *fault);
