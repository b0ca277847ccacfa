/*
 * How much bulk a link may have on its way. Bytes in the kernel or in a modem's queue can be
 * neither overtaken nor recalled, so the aim is the shortest queue that keeps the link busy.
 *
 * The sender puts *tracers* between its frames, and the receiver echoes them. A tracer's round
 * trip, less that of the empty link, is the time that it spent in queues. The credit grows while
 * that is below a target, and shrinks while it is above. TCP's own acknowledgments would not do,
 * since a proxy in a satellite modem sends them from the near side of the queue.
 */
#pragma once

#include "base/util.h"

enum {
	PACE_MAX_TRACERS = 16
};

struct pace_tracer {
	uint64_t sent_us;
	uint32_t bytes;     /* sent since the tracer before */
	bool was_in_demand; /* a larger credit would have been of use */
	bool measures_base; /* nothing was ahead of it */
};

/* Sizes are of sealed frames. */
struct pace {
	size_t credit_bytes;
	size_t flying_bytes;                          /* not yet known to have arrived */
	size_t untraced_bytes;                        /* those of them that no tracer follows */
	uint64_t base_us;                             /* the round trip of the empty link */
	uint64_t base_until_us;                       /* when to measure that again */
	uint64_t sent_us, next_us;                    /* of the last slice, and the next */
	struct pace_tracer tracers[PACE_MAX_TRACERS]; /* a ring of those not yet echoed */
	bool has_waited;                              /* for `next_us`, since the last tracer */
	uint8_t first_tracer;                         /* its serial number, which wraps around */
	unsigned tracer_count;
};

enum pace_step {
	PACE_SEND,   /* a slice, and then call pace_note_slice() */
	PACE_TRACER, /* send a tracer, which has been noted */
	PACE_WAIT_FOR_ECHO,
	PACE_WAIT_FOR_TIME, /* until pace_due_us() */
};

/* `round_trip_us` is a guess, for use until the first echo. */
void pace_init(struct pace *pace, uint64_t round_trip_us);

/* What a sender that has bulk waiting must do next. */
enum pace_step pace_next(struct pace *pace, uint64_t now_us);
uint64_t pace_due_us(const struct pace *pace);

/* The size to aim at for a slice. */
size_t pace_slice_bytes(const struct pace *pace);
/* Returns whether a tracer must follow the slice. */
bool pace_note_slice(struct pace *pace, size_t bytes, uint64_t now_us);
/* The serial number of the latest tracer. */
uint8_t pace_last_tracer(const struct pace *pace);
/* An echo also stands for the tracers before its own. One that is not awaited is ignored. */
void pace_note_echo(struct pace *pace, uint8_t serial, uint64_t now_us);
