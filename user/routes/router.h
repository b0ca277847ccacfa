/* The HTTP routes, as a driver sees them. */
#pragma once

#include "api/api.h"

route_fn route_request;

/* The body of /status. */
void api_write_status(const struct api *api, struct buffer *body, uint64_t now_us);
