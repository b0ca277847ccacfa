/* The one-hop neighbors. Each is a link, and the first MAX_NEIGHBORS have a slot in the SAT too. */
#pragma once

#include "mesh/link.h"

void neighbors_link_ready(struct link *link, uint64_t now_us);
void neighbors_link_gone(struct link *link, uint64_t now_us);
void neighbors_on_news(struct mesh *mesh, const struct sat_news *news, uint64_t now_us);

/* Takes in what the SAT knows of a neighbor: its routes, its heads, and whether it is in step. */
void neighbors_review(struct link *link, uint64_t now_us);

unsigned neighbors_count(const struct mesh *mesh);

/* When a neighbor with a slot was last heard, and by when it should be heard again. */
uint64_t neighbors_heard_us(const struct link *link);
uint64_t neighbors_overdue_us(const struct link *link);

/* As "fe80::1%wlan0". */
void neighbors_format(const struct mesh *mesh, const struct peer_key *peer, char *text,
                      size_t size);

/* Runs a command of the beacon parser about this neighbor. */
enum sat_outcome neighbors_command(struct link *link, enum sat_operation operation,
                                   struct bytes beacon, uint64_t now_us);
