/*
 * A thread that computes the replies to calls that may take long. Each computation runs for a slice
 * of time and then goes to the back of the queue, so a long one never holds up a short one.
 */
#pragma once

#include "io/worker.h"
#include "search/calls.h"

/* Set the first two, and leave the rest zeros. The thread starts with the first call. */
struct computer {
	struct loop *loop;
	struct calls *calls;
	struct worker *worker;
	unsigned count, long_count; /* of computations under way */
};

/* A service embeds this as the first member of its own state, which starts as zeros. */
struct computation {
	struct list member;
	struct computing_service *service;
	struct buffer request, reply;
	uint64_t arrived_us;
	unsigned slices;
	bool is_late, must_end;
	bool has_replied;           /* written by the thread */
	bool is_done, is_abandoned; /* for the loop alone */
};

struct computing_service {
	size_t state_size;
	uint8_t busy_reply; /* the whole reply when too many are under way */
	/*
	 * On the thread. Works until computer_clock_us() passes `until_us`, and returns whether the
	 * reply is written. With `is_late`, a part of the answer is better than waiting. With
	 * `must_end` it has to reply: the caller is about to give up, or too many are taking long.
	 */
	bool (*run)(struct computation *computation, uint64_t until_us);
	/* On the loop's thread, while the other may be running another computation. */
	void (*clear)(struct computation *computation);

	struct computer *computer;
	struct call_service calls;
};

/* Answers the calls that start with `subject`, until the mesh is freed. */
void computer_add_service(struct computer *computer, struct computing_service *service,
                          uint8_t subject);
uint64_t computer_clock_us(void);
/* Free the mesh first. */
void computer_close(struct computer *computer);
