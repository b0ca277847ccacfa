/* Starts every policy, and dispatches timer, neighbor and search events to their hooks. */
#pragma once

#include "policy/status.h"

struct disk;
struct calls;
struct peers;
struct policies;
struct searches;

/* Call before there is any link. NULL when memory has run out. */
struct policies *policies_new(struct peers *peers, struct disk *disk, struct searches *searches,
                              struct calls *calls);
/* Call after the links and the searches are freed, and before the calls are. */
void policies_free(struct policies *policies);

void policies_on_time(struct policies *policies, uint64_t now_us);
void policies_report(const struct policies *policies, struct policy_status *status);
