/* Chores that keep the disk and the memory cache in step. */
#pragma once

#include <stdint.h>

struct policies;

/*
 * Call once the saved heads are restored. Fills the memory cache from the disk, and starts to
 * verify the disk.
 */
void upkeep_start(struct policies *policies, uint64_t now_us);
