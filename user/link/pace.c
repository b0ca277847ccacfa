#include "link/pace.h"

#include "cairn_limits.h"

enum {
	LEAST_CREDIT_BYTES = 8 * KIB,
	FIRST_CREDIT_BYTES = 24 * KIB,
	MOST_CREDIT_BYTES = 2 * MIB,
	SLICES_A_CREDIT = 6,
	LEAST_SLICE_BYTES = 2 * KIB,
};

/* Above the delays of a busy receiver, so that a fast link is not held back by them. */
#define LEAST_TARGET_US (50 * MILLISECOND_US)
#define BASE_LIFE_US (60 * SECOND_US)
/* After a pause this long, what was learned of the link may no longer hold. */
#define IDLE_US (10 * SECOND_US)
/* A slice may leave this early, so that a fast link needs no timer and slow ones share theirs. */
#define TICK_US (20 * MILLISECOND_US)

void pace_init(struct pace *pace, uint64_t round_trip_us)
{
	*pace = (struct pace){ .credit_bytes = FIRST_CREDIT_BYTES, .base_us = round_trip_us };
}

static uint64_t target_us(const struct pace *pace)
{
	return MAX(pace->base_us / 3, LEAST_TARGET_US);
}

static void note_tracer(struct pace *pace, uint64_t now_us)
{
	pace->tracers[(pace->first_tracer + pace->tracer_count++) % PACE_MAX_TRACERS] =
		(struct pace_tracer){ now_us, (uint32_t)pace->untraced_bytes,
		                      pace->has_waited ||
		                              pace->flying_bytes >= pace->credit_bytes / 2,
		                      !pace->flying_bytes };
	pace->untraced_bytes = 0;
	pace->has_waited = false;
}

static void allow_for_pause(struct pace *pace, uint64_t now_us)
{
	if (pace->tracer_count || now_us < pace->sent_us + pace->base_us + target_us(pace))
		return;
	pace->flying_bytes = pace->untraced_bytes = 0;
	if (now_us >= pace->sent_us + IDLE_US) {
		pace->credit_bytes = MIN(pace->credit_bytes, (size_t)FIRST_CREDIT_BYTES);
		pace->base_until_us = 0;
	}
}

enum pace_step pace_next(struct pace *pace, uint64_t now_us)
{
	bool is_base_old;

	allow_for_pause(pace, now_us);
	/* The base can be measured only on an empty link, so an old one lets the link drain. */
	is_base_old = now_us >= pace->base_until_us;
	if (!is_base_old && pace->flying_bytes < pace->credit_bytes &&
	    pace->tracer_count < PACE_MAX_TRACERS) {
		if (pace->next_us <= now_us + TICK_US)
			return PACE_SEND;
		pace->has_waited = true;
		return PACE_WAIT_FOR_TIME;
	}
	if (pace->tracer_count)
		return PACE_WAIT_FOR_ECHO;
	if (!pace->flying_bytes)
		pace->base_until_us = now_us + BASE_LIFE_US;
	note_tracer(pace, now_us);
	return PACE_TRACER;
}

uint64_t pace_due_us(const struct pace *pace)
{
	return pace->next_us - pace->next_us % TICK_US;
}

size_t pace_slice_bytes(const struct pace *pace)
{
	return MAX(pace->credit_bytes / SLICES_A_CREDIT, (size_t)LEAST_SLICE_BYTES);
}

bool pace_note_slice(struct pace *pace, size_t bytes, uint64_t now_us)
{
	pace->flying_bytes += bytes;
	pace->untraced_bytes += bytes;
	pace->sent_us = now_us;
	/* A whole credit sent at once would be queued, so spread it over 4/5 of a round trip. */
	pace->next_us =
		MAX(pace->next_us, now_us) + pace->base_us * 4 / 5 * bytes / pace->credit_bytes;
	if (pace->untraced_bytes < pace_slice_bytes(pace) / 4 * 3)
		return false;
	note_tracer(pace, now_us);
	return true;
}

/*
 * Over one round trip, this doubles the credit if the queue is about empty. Otherwise it scales the
 * credit to what would have met the target.
 */
static void adapt_credit(struct pace *pace, const struct pace_tracer *tracer, uint64_t took_us)
{
	/* A tracer also waits behind its own slice, so allow for one that was larger than usual. */
	size_t excess = tracer->bytes - MIN((size_t)tracer->bytes, pace_slice_bytes(pace));
	double excess_us = MIN((double)took_us * (double)excess / (double)pace->credit_bytes,
	                       (double)target_us(pace));
	double queued = (double)(took_us - pace->base_us),
	       target = (double)target_us(pace) + excess_us;
	double gain = queued < target / 4 ? 1 : MIN((target - queued) / (double)took_us, 1.0);
	double credit = (double)pace->credit_bytes + gain * tracer->bytes;

	if (gain < 0 || tracer->was_in_demand)
		pace->credit_bytes = (size_t)CLAMP(credit, (double)LEAST_CREDIT_BYTES,
		                                   (double)MOST_CREDIT_BYTES);
}

uint8_t pace_last_tracer(const struct pace *pace)
{
	return (uint8_t)(pace->first_tracer + pace->tracer_count - 1);
}

void pace_note_echo(struct pace *pace, uint8_t serial, uint64_t now_us)
{
	const struct pace_tracer *tracer = &pace->tracers[serial % PACE_MAX_TRACERS];
	unsigned count = (uint8_t)(serial - pace->first_tracer) + 1U;
	uint64_t took_us = now_us - tracer->sent_us;

	if (count > pace->tracer_count)
		return;
	pace->tracer_count -= count;
	while (count--)
		pace->flying_bytes -= pace->tracers[pace->first_tracer++ % PACE_MAX_TRACERS].bytes;
	if (tracer->measures_base || took_us < pace->base_us)
		pace->base_us = took_us;
	if (took_us <= pace->base_us + target_us(pace) / 4)
		pace->base_until_us = now_us + BASE_LIFE_US;
	adapt_credit(pace, tracer, took_us);
}
