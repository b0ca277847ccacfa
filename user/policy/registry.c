#include "policy/registry.h"

#include "policy/policy.h"
#include "tile/set.h"

/* One line per policy. Hooks run in this order; pulls are last, as the others queue pulls. */
#define POLICIES(X)                                                                                \
	X(policy_offers)                                                                           \
	X(policy_handover)                                                                         \
	X(policy_top_up)                                                                           \
	X(policy_prefetch)                                                                         \
	X(policy_group)                                                                            \
	X(policy_regions)                                                                          \
	X(policy_old_heads)                                                                        \
	X(policy_own_writes)                                                                       \
	X(policy_seed)                                                                             \
	X(policy_upkeep)                                                                           \
	X(policy_keep)                                                                             \
	X(policy_keep_fetch)                                                                       \
	X(policy_overviews)                                                                        \
	X(policy_pulls)

#define DECLARE(name) extern const struct policy name;
#define ADDRESS(name) &(name),

POLICIES(DECLARE)
static const struct policy *const registry[] = { POLICIES(ADDRESS) };

_Static_assert(ARRAY_SIZE(registry) <= MAX_POLICIES, "raise MAX_POLICIES");
_Static_assert(MAX_POLICIES + 10 <= MAX_LINK_USERS, "each policy attaches to the links");

static void on_neighbor(void *listener, unsigned slot, enum neighbor_event event, uint64_t now_us)
{
	struct policies *policies = listener;

	policies_for_each(at, policies, on_neighbor)
		at->policy->on_neighbor(policies, slot, event, now_us);
}

/* A tile set's boxes are not places on the Earth, so they must not teach or trigger any policy. */
static bool is_geographic(const struct policies *policies, const struct search_report *report)
{
	const struct layer *layer = catalog_tagged(policies->catalog, report->task->layer);

	return !layer || !layer_is_tile_set(layer);
}

static void on_used(void *owner, const struct search_report *report, const struct walk *walk,
                    uint64_t now_us)
{
	struct policies *policies = owner;

	if (!is_geographic(policies, report))
		return;
	policies_for_each(at, policies, on_used)
		at->policy->on_used(policies, report, walk, now_us);
}

static void add_riders(void *owner, const struct search_report *report, const struct walk *walk,
                       uint64_t now_us)
{
	struct policies *policies = owner;

	if (!is_geographic(policies, report))
		return;
	policies_for_each(at, policies, add_riders)
		at->policy->add_riders(policies, report, walk, now_us);
}

static struct riders_wanted riders_wanted(void *owner)
{
	struct policies *policies = owner;
	struct riders_wanted wanted = { 0 };

	policies_for_each(at, policies, riders_wanted)
		wanted = wanted.bytes ? wanted : at->policy->riders_wanted(policies);
	return wanted;
}

static bool last_helpers(void *owner, signature_t usable, signature_t *slots)
{
	struct policies *policies = owner;
	bool are_known = false;

	policies_for_each(at, policies, last_helpers)
		are_known = are_known || at->policy->last_helpers(policies, usable, slots);
	return are_known;
}

static const struct search_hooks search_hooks = { on_used, add_riders, riders_wanted,
	                                          last_helpers };

/* The policies' states follow `struct policies` in one allocation, so each must be aligned. */
static size_t aligned(size_t bytes)
{
	return (bytes + sizeof(uint64_t) - 1) / sizeof(uint64_t) * sizeof(uint64_t);
}

struct policies *policies_new(struct peers *peers, struct disk *disk, struct searches *searches,
                              struct calls *calls)
{
	size_t offsets[ARRAY_SIZE(registry) + 1] = { aligned(sizeof(struct policies)) };
	struct policies *policies;

	for (size_t i = 0; i < ARRAY_SIZE(registry); i++)
		offsets[i + 1] = offsets[i] + aligned(registry[i]->state_bytes);
	policies = calloc(1, offsets[ARRAY_SIZE(registry)]);
	if (!policies)
		return NULL;
	*policies = (struct policies){ peers->context, peers,    peers->catalog, disk->cache,
		                       disk,           searches, calls };
	for (size_t i = 0; i < ARRAY_SIZE(registry); i++)
		policies->running[policies->count++] =
			(struct running_policy){ registry[i], (char *)policies + offsets[i],
			                         links_attach(peers->links, &registry[i]->link,
			                                      policies) };
	peers_listen(peers, on_neighbor, policies);
	searches_set_hooks(searches, &search_hooks, policies);
	policies_for_each(at, policies, start)
		at->policy->start(policies);
	return policies;
}

void policies_free(struct policies *policies)
{
	if (!policies)
		return;
	policies_for_each(at, policies, stop)
		at->policy->stop(policies);
	free(policies);
}

void policies_on_time(struct policies *policies, uint64_t now_us)
{
	policies_for_each(at, policies, on_time)
		at->policy->on_time(policies, now_us);
}

void policies_report(const struct policies *policies, struct policy_status *status)
{
	*status = (struct policy_status){ 0 };
	policies_for_each(at, policies, report)
		at->policy->report(policies, status);
}
