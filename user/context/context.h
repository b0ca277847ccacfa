/*
 * State shared by every part of one gateway or origin: settings, the driver, counters, the next
 * deadline and scratch buffers. It depends on none of those parts.
 */
#pragma once

#include "context/counters.h"
#include "context/driver.h"
#include "context/settings.h"

struct context {
	struct mesh_settings settings;
	struct mesh_driver *driver;
	struct mesh_counters counters;
	uint32_t origins[MAX_ORIGINS];                    /* the tag of each trusted key */
	struct mesh_interface interfaces[MAX_INTERFACES]; /* ifindex 0: not usable */
	uint64_t deadline_us;
	uint64_t draws;
	uint64_t wall_s, wall_read_us;
	struct buffer composed; /* scratch: the frame being written */
	struct buffer loaded;   /* scratch: an item's body */
};

void context_init(struct context *context, const struct mesh_settings *settings,
                  struct mesh_driver *driver, uint64_t now_us);
void context_free(struct context *context);

static inline bool context_is_origin(const struct context *context)
{
	return context->driver->store;
}

/* Whether this program is the origin with the given tag. */
static inline bool context_serves(const struct context *context, uint32_t origin)
{
	return context_is_origin(context) && context->origins[0] == origin;
}

bool context_trusts(const struct context *context, uint32_t origin);

/* Schedules a run of every part's timers, at `due_us` or earlier. */
static inline void context_wake_at(struct context *context, uint64_t due_us)
{
	context->deadline_us = MIN(context->deadline_us, due_us);
}

/* How long to wait on a silent origin: 90 % of the timeout, leaving time to return an answer. */
static inline uint64_t context_patience_us(const struct context *context)
{
	return context->settings.origin_timeout_us / 10 * 9;
}

/* A pseudorandom number below `bound`. It is derived from the boot id, so is not for secrets. */
static inline unsigned context_draw(struct context *context, unsigned bound)
{
	return (unsigned)(mix64(context->settings.boot - ++context->draws) % bound);
}

/* Unix time. A gateway's clock may be far off. */
static inline uint64_t context_wall_s(const struct context *context, uint64_t now_us)
{
	return context->wall_s + (now_us - context->wall_read_us) / SECOND_US;
}

/* Starts the payload of a frame, for link_send_composed(). */
static inline struct buffer *context_compose(struct context *context)
{
	buffer_clear(&context->composed);
	return &context->composed;
}

/* The mesh interface with this ifindex, or NULL if there is none that can send. */
const struct mesh_interface *context_interface(const struct context *context, uint32_t ifindex);

/* Writes a neighbor's address as "fe80::1%wlan0". */
void context_format_peer(const struct context *context, const struct peer_key *peer, char *text,
                         size_t size);

void context_log(struct context *context, const char *format, ...) PRINTF_LIKE(2);
