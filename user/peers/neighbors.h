/* The one-hop neighbors. Each is a link, and the first MAX_NEIGHBORS have a slot in the SAT too. */
#pragma once

#include "link/link.h"

struct peers;

void neighbors_link_ready(struct peers *peers, struct link *link, uint64_t now_us);
void neighbors_link_gone(struct peers *peers, struct link *link, uint64_t now_us);
void neighbors_on_news(struct peers *peers, const struct sat_news *news, uint64_t now_us);

/* Reads a neighbor's routes and digests from the SAT, and asks for heads or a repair if needed. */
void neighbors_review(struct peers *peers, struct link *link, uint64_t now_us);

unsigned neighbors_count(const struct peers *peers);

/* When a neighbor with a slot was last heard, and by when it should be heard again. */
uint64_t neighbors_heard_us(struct peers *peers, const struct link *link);
uint64_t neighbors_overdue_us(struct peers *peers, const struct link *link);

/* Runs a command of the beacon parser about this neighbor. */
enum sat_outcome neighbors_command(struct peers *peers, struct link *link,
                                   enum sat_operation operation, struct bytes beacon,
                                   uint64_t now_us);
