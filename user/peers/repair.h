/* Mends the SAT after lost beacons, over the neighbor's link, and sheds it when it is full. */
#pragma once

#include "link/link.h"

struct peers;

/* Asks for all that changed after beacon `since`; with 0, for everything. */
void repair_ask(struct peers *peers, struct link *link, uint64_t since, uint64_t now_us);

/* Asks if the digests differ, now or when the rate allows. */
void repair_review(struct peers *peers, struct link *link, const struct peer *peer,
                   uint64_t now_us);

bool repair_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool repair_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);

void repair_shed(struct peers *peers, uint64_t now_us);
