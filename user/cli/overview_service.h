/* An origin's answers to gateways that ask for the overview of a tile. See tile/overview.h. */
#pragma once

#include "base/fault.h"
#include "cli/computer.h"

struct overview_service;

/* NULL on failure. */
struct overview_service *overview_service_new(struct computer *computer, const char *store_path,
                                              struct fault *fault);
/* Close the computer first. Takes NULL. */
void overview_service_free(struct overview_service *service);
