/*
 * A policy decides what a gateway fetches, keeps or gives away when no user has asked. Each is one
 * `struct policy`, listed in registry.c, and acts through the pulls and offers of background.h.
 */
#pragma once

#include "cache/disk.h"
#include "peers/peers.h"
#include "policy/background.h"
#include "policy/status.h"
#include "search/calls.h"
#include "search/hooks.h"

enum {
	MAX_POLICIES = 16
};

/* Any hook may be NULL. Hooks are called in an origin too, and even when the settings turn the
 * policy off. */
struct policy {
	size_t state_bytes; /* see policy_state() */
	void (*start)(struct policies *policies);
	void (*stop)(struct policies *policies);

	/* Runs whenever any timer is due, and all are then cleared: call context_wake_at() on every
	 * run until your time has come. */
	void (*on_time)(struct policies *policies, uint64_t now_us);
	/* After NEIGHBOR_LEFT the slot is already empty. `link.on_gone` still has the link. */
	void (*on_neighbor)(struct policies *policies, unsigned slot, enum neighbor_event event,
	                    uint64_t now_us);

	/* See search/hooks.h for these four. For the last two, the first policy to answer wins. */
	void (*on_used)(struct policies *policies, const struct search_report *report,
	                const struct walk *walk, uint64_t now_us);
	void (*add_riders)(struct policies *policies, const struct search_report *report,
	                   const struct walk *walk, uint64_t now_us);
	struct riders_wanted (*riders_wanted)(struct policies *policies);
	bool (*last_helpers)(struct policies *policies, signature_t usable, signature_t *slots);

	/* Whether to accept this box of a regional offer. Any policy can refuse it. */
	bool (*takes_in)(struct policies *policies, struct box box);

	void (*report)(const struct policies *policies, struct policy_status *status);

	/* The policy's frames and per-link state. The hooks' `owner` is the `struct policies`. */
	struct link_hooks link;
};

struct running_policy {
	const struct policy *policy;
	void *state;
	size_t link_offset;
};

/* The policies of one gateway, and the parts below that they work on. */
struct policies {
	struct context *context;
	struct peers *peers;
	struct catalog *catalog;
	struct cache *cache;
	struct disk *disk;
	struct searches *searches;
	struct calls *calls;

	struct background background;
	struct running_policy running[MAX_POLICIES];
	unsigned count;
};

/* Visits the policies that have this hook, in the order of the registry. */
#define policies_for_each(at, policies, hook)                                                      \
	for (const struct running_policy *at = (policies)->running;                                \
	     at < (policies)->running + (policies)->count; at++)                                   \
		if (at->policy->hook)

static inline const struct running_policy *policy_running(const struct policies *policies,
                                                          const struct policy *policy)
{
	const struct running_policy *at = policies->running;

	while (at->policy != policy)
		at++;
	return at;
}

/* A registered policy's private state: `state_bytes` long, and zeroed at first. */
static inline void *policy_state(const struct policies *policies, const struct policy *policy)
{
	return policy_running(policies, policy)->state;
}

/* A policy's private state for one link, `link.state_bytes` long. */
static inline void *policy_link_state(const struct policies *policies, const struct policy *policy,
                                      const struct link *link)
{
	return link_state_at(link, policy_running(policies, policy)->link_offset);
}
