/* Simulated time, and what is due to happen in it. */
#pragma once

#include "base/vector.h"

/* All zeros, with `fire` set, is one that is not due. */
struct timer {
	void (*fire)(struct timer *timer);
	uint64_t due_us, order;
	size_t position; /* in the heap, from 1 */
};

struct agenda {
	uint64_t now_us, orders;
	VECTOR(struct timer *) heap;
};

/* Timers that are due together fire in the order in which they were set. NEVER cancels. */
void agenda_set(struct agenda *agenda, struct timer *timer, uint64_t due_us);

/* Fires the next timer; false if there is none. */
bool agenda_step(struct agenda *agenda);

/* A simulation has no use for running on without memory. */
void must(bool had_memory);
void *must_allocate(size_t count, size_t size);

static inline uint64_t microseconds(double seconds)
{
	return (uint64_t)(seconds * 1e6);
}
