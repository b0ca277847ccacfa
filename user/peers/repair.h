/* Repairs the SAT over a neighbor's link after lost beacons, and sheds records when it is full. */
#pragma once

#include "link/link.h"

struct peers;

/* Asks for all that changed after beacon `since`; with 0, for everything. */
void repair_ask(struct peers *peers, struct link *link, uint64_t since, uint64_t now_us);

/*
 * Requests a repair, now or when the rate limit allows, if the SAT's digest of the neighbor's
 * holdings differs from the digest in its beacons.
 */
void repair_review(struct peers *peers, struct link *link, const struct peer *peer,
                   uint64_t now_us);

bool repair_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool repair_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);

void repair_shed(struct peers *peers, uint64_t now_us);
