/* The beacon program in the kernel, and its maps as the core's SAT. */
#pragma once

#include "base/fault.h"
#include "sat/sat.h"

struct xdp;

/* NULL on failure. */
struct xdp *xdp_load(const struct sat_identity *identity, uint32_t capacity, struct fault *fault);
/* Removes the pins too. */
void xdp_free(struct xdp *xdp);

struct sat *xdp_sat(struct xdp *xdp);

/* The descriptor of the program that takes packets. */
int xdp_program(const struct xdp *xdp);

/* Returns a link that detaches when it is closed, as it is in a crash; or a negative errno. */
int xdp_attach(struct xdp *xdp, uint32_t ifindex, bool native);

/* Pins the maps that operators read, in place of any that a gateway which has ended left. */
bool xdp_pin(struct xdp *xdp, const char *directory, struct fault *fault);

/* Readable when there is news. */
int xdp_news_fd(const struct xdp *xdp);
typedef void news_fn(void *context, const struct sat_news *news);
void xdp_take_news(struct xdp *xdp, news_fn *take, void *context);
