/* Offers cached data to neighbors before this gateway leaves a region or stops. */
#pragma once

#include "policy/background.h"

/* Starts to hand over what is cached of an area that this gateway has left. */
void handover_add(struct policies *policies, struct rect area, uint64_t now_us);

/* Starts to hand over everything, because the gateway is about to stop. */
void handover_leave(struct policies *policies, uint64_t now_us);
bool handover_has_left(const struct policies *policies);

/*
 * The chance with which each of `hearers` neighbors should adopt an item, so that at least one does
 * in 99 cases out of 100.
 */
double jettison_chance(unsigned hearers);
