/* The addresses of an origin, looked up in the background: with the uplink down, DNS hangs. */
#pragma once

#include "io/address.h"

struct resolver;

/* Waits a moment for the first answer. NULL when memory has run out. */
struct resolver *resolver_new(const struct endpoint *endpoint);
void resolver_free(struct resolver *resolver);

/* Moves on to the address to try next, and looks the name up again; NULL while it has none. */
const struct address *resolver_next(struct resolver *resolver);
const struct address *resolver_current(const struct resolver *resolver);

/* Why there is no address, the first time that this is asked after it changes; otherwise NULL. */
const char *resolver_take_error(struct resolver *resolver);
