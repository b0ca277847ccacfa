/*
 * Counts the forged data that each neighbor or origin has sent, and stops using one that keeps at
 * it. The count outlasts the link, so reconnecting does not clear it.
 */
#pragma once

#include "link/link.h"

enum {
	MAX_OFFENDERS = 16
};

struct offender {
	struct peer_key who; /* for an uplink, no interface and its index as the address */
	unsigned strikes;    /* since it was last set aside */
	uint64_t rejected;   /* 0 in a record that is unused */
	uint64_t struck_us, aside_until_us;
};

/* Counts something that the link sent and that failed verification. */
void offenders_strike(struct link *link, uint64_t now_us);

/* Sets a new link aside if the last one from there still is. */
void offenders_link_ready(struct link *link, uint64_t now_us);

/* How many times it has been struck. */
uint64_t offenders_rejected(const struct link *link);
